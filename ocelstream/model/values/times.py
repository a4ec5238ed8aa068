"""Times as values: aware datetimes, with room for nanoseconds, and their one written form."""

import operator
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from struct import Struct
from typing import Self, SupportsIndex

import orjson

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
KEY_OF_1970 = 2**40  # in seconds, so that no key is negative

_KEY = Struct(">QI")
TIME_SIZE = _KEY.size
_EARLIEST, _LATEST = (time.replace(tzinfo=UTC) - EPOCH for time in (datetime.min, datetime.max))
_HOUR, _MINUTE = timedelta(hours=1), timedelta(minutes=1)


def instant(time: datetime) -> int:
    """Nanoseconds since 1970: the key by which times compare."""
    since = time - EPOCH
    whole = (since.days * 86_400 + since.seconds) * 1_000_000 + since.microseconds
    return whole * 1000 + getattr(time, "nanosecond", 0)


def time_key(time: datetime) -> bytes:
    """Sorts by instant, which text does not across offsets."""
    since = time - EPOCH
    seconds = KEY_OF_1970 + since.days * 86_400 + since.seconds
    return _KEY.pack(seconds, since.microseconds * 1000 + getattr(time, "nanosecond", 0))


def _comparison(name: str) -> Callable[[datetime, object], bool]:
    compare, inherited = getattr(operator, name), getattr(datetime, name)

    def method(self: datetime, other: object) -> bool:
        if isinstance(other, datetime) and self.tzinfo and other.tzinfo:
            return bool(compare(instant(self), instant(other)))
        result: bool = inherited(self, other)
        return result

    return method


class NanoTime(datetime):
    """A datetime whose digits 7 to 9 of a second are not zero. Arithmetic drops them."""

    nanosecond = 0

    __eq__ = _comparison("__eq__")
    __ne__ = _comparison("__ne__")
    __lt__ = _comparison("__lt__")
    __le__ = _comparison("__le__")
    __gt__ = _comparison("__gt__")
    __ge__ = _comparison("__ge__")
    __hash__ = datetime.__hash__

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return with_nanoseconds, (_rebuilt(self, datetime, self.tzinfo), self.nanosecond)

    def __repr__(self) -> str:
        return f"NanoTime({self.isoformat()!r})"

    def isoformat(self, sep: str = "T", timespec: str = "auto") -> str:
        if timespec != "auto":
            return super().isoformat(sep, timespec)
        text = super().isoformat(sep, "microseconds")
        return f"{text[:26]}{self.nanosecond:03d}{text[26:]}"

    def astimezone(self, tz: tzinfo | None = None) -> Self:
        moved = _rebuilt(self, datetime, self.tzinfo).astimezone(tz)
        return with_nanoseconds(moved, self.nanosecond)  # type: ignore[return-value]


def with_nanoseconds(time: datetime, nanosecond: int) -> datetime:
    if not nanosecond:
        return time
    precise = _rebuilt(time, NanoTime, time.tzinfo)
    precise.__dict__["nanosecond"] = nanosecond
    return precise


def plain_time(time: datetime) -> datetime:
    """Another library's subclass as a datetime of ours, with its zone or without one."""
    if type(time) is datetime or type(time) is NanoTime:
        return time
    return with_nanoseconds(_rebuilt(time, datetime, time.tzinfo), getattr(time, "nanosecond", 0))


def time_at(nanoseconds: int) -> datetime:
    """The inverse of `instant`. Raises OverflowError beyond the years 1 to 9999.

    It is in UTC, unless only an offset keeps it within those years. Placeholder dates such as
    9999-12-31T23:59:59-05:00 are like that.
    """
    since = timedelta(microseconds=nanoseconds // 1000)
    offset = timedelta()
    if since < _EARLIEST:
        offset = -((since - _EARLIEST) // _HOUR) * _HOUR
    elif since > _LATEST:
        offset = (_LATEST - since) // _HOUR * _HOUR
    if abs(offset) >= 24 * _HOUR:
        offset = timedelta(hours=23, minutes=59) * (1 if offset > timedelta() else -1)
    time = (EPOCH + (since + offset)).replace(tzinfo=timezone(offset))
    return with_nanoseconds(time, nanoseconds % 1000)


def with_fixed_offset(time: datetime) -> datetime:
    """Any aware datetime (zoneinfo, pandas) as one that RFC 3339 can spell."""
    if time.tzinfo is UTC and type(time) is datetime:
        return time
    offset = time.utcoffset()
    if offset is None:
        raise ValueError("the time has no zone")
    plain = _rebuilt(time, datetime, timezone(offset))
    if offset.seconds % 60 or offset.microseconds:  # local mean time, before zones were standard
        # UTC may lie outside the calendar, so the clock moves a little, away from the nearer end.
        rounded = offset // _MINUTE * _MINUTE
        rounded += _MINUTE if time.year < datetime.max.year else timedelta()
        plain = (plain + (rounded - offset)).replace(tzinfo=timezone(rounded))
    return with_nanoseconds(plain, getattr(time, "nanosecond", 0))


def format_time(time: datetime) -> str:
    """RFC 3339, with `Z` for UTC and no fraction when it is zero."""
    if type(time) is datetime:
        # Several times as fast as isoformat().
        return orjson.dumps(time, None, orjson.OPT_UTC_Z)[1:-1].decode()
    return time.isoformat().replace("+00:00", "Z")


def format_times(times: list[datetime]) -> list[str]:
    """`format_time` for each, in one call."""
    return orjson.dumps(times, format_time, orjson.OPT_UTC_Z).decode().split('"')[1::2]


def _rebuilt(time: datetime, cls: type[datetime], zone: tzinfo | None) -> datetime:
    clock = (time.hour, time.minute, time.second, time.microsecond)
    fold = 0 if type(zone) is timezone else time.fold
    return cls(time.year, time.month, time.day, *clock, zone, fold=fold)
