"""Times as text: every spelling whose meaning is plain, and no guess at the others.

`datetime.fromisoformat` is fast, but misreads some input (1701101200000 as a day in 1701, 10.5
hours as ten hours and half a second). It only gets text whose shape has been checked.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache

from ocelstream.model import twins
from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.values.time_hints import (
    explain_decimal_hour,
    explain_two_readings,
    explain_unread_time,
)
from ocelstream.model.values.time_patterns import TimeFields, TimePattern, pattern_for
from ocelstream.model.values.time_words import fields_in_words
from ocelstream.model.values.times import (
    EPOCH,
    format_time,
    instant,
    time_at,
    with_fixed_offset,
    with_nanoseconds,
)

_COMMON = re.compile(
    r"\d\d\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(Z|[+-]\d\d:[0-5]\d)?", re.ASCII
).fullmatch
_BARE_DAY = re.compile(r"\d\d\d\d-\d\d-\d\d", re.ASCII).fullmatch
_ZONE = r"""\s*(?P<zone>
    (?:Z|UTC|GMT)?\s*(?P<sign>[-+\u2212])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>[0-5]\d)(?::00)?)?
    |Z|UTC|GMT)?"""
_ISO = re.compile(
    r"""(?P<year>\d{4})
    (?: (?P<dash>[-/])(?P<month>\d\d?)(?P=dash)(?P<day>\d\d?) | (?P<month_day>\d{4})
      | -?W(?P<week>\d\d)-?(?P<weekday>\d) | -?(?P<ordinal>\d{3}) )
    (?: (?:T|\s+)(?P<hour>\d\d|\d(?=:))(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?
        (?:[.,](?P<fraction>\d{1,100}))? )?"""
    + _ZONE
    + r"(?:(?<=[\dZ])\[[\w/+-]+\])?",  # RFC 9557, as Java writes it: +01:00[Europe/Berlin]
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_NUMBER = re.compile(r"([+-]?)(\d{1,30})(?:\.(\d{0,100}))?", re.ASCII)
_SECOND = 10**9
_DAY = 86_400 * _SECOND
EPOCH_UNITS = {"epoch-s": _SECOND, "epoch-ms": 10**6, "epoch-us": 1000, "epoch-ns": 1}
_NUMBER_FORMATS = (*EPOCH_UNITS, "excel", "excel-1904")
_UTC_NAMES = ("Z", "UT", "UTC", "GMT")
# A placeholder such as 9999-12-31T23:59:59-05:00 falls on one of these once a tool moves it to UTC.
_BEYOND_THE_CALENDAR = re.compile(r"(0000-12-31|\+?10000-01-01)(?=[T ])")
_LONGEST = 400
_from_iso = datetime.fromisoformat


class BadTimeError(ValueError):
    """The message completes the sentence "the time ..."."""


class AdjustedTimeError(ValueError):
    """The time can be read only nearly, or with a doubt: `time` is the result, the message why."""

    def __init__(self, code: str, reason: str, time: datetime) -> None:
        super().__init__(reason)
        self.code, self.time = code, time
        self.other: datetime | None = None  # that another format would make of it


class TimeParser:
    """Reads times under the user's `--timezone` and `--time-format`.

    The first format that fits a text wins, and ISO 8601 comes after them all.
    """

    def __init__(self, zone: str | tzinfo | None = None, formats: Sequence[str] = ()) -> None:
        self._zone = zone if isinstance(zone, tzinfo) else UTC if zone is None else find_zone(zone)
        self.has_zone = zone is not None
        self.is_in_utc = self._zone is UTC
        self._has_standard_zone = type(self._zone).__module__ in ("datetime", "zoneinfo")
        self.formats = tuple(formats)
        self._patterns = {name: _pattern(name) for name in formats if name not in _NUMBER_FORMATS}
        self.has_patterns = bool(self._patterns)  # one of which may fit what looks like ISO 8601
        self._only_pattern = self._patterns.get(formats[0]) if len(formats) == 1 else None

    def parse(self, raw: object) -> datetime:
        if type(raw) is str and not self.has_patterns and (common := _COMMON(raw)):
            try:
                if common.lastindex:  # it has a zone
                    return _from_iso(raw)
                if self.is_in_utc:
                    return _from_iso(raw + "Z")  # faster than replace()
                naive = _from_iso(raw)
            except ValueError:
                return self._parse_unusual(raw)
            return self._localize(naive)
        if type(raw) is str and (iso := self._without_zone(raw)):
            try:
                naive = _from_iso(iso)
            except ValueError:
                return self._parse_unusual(raw)
            return self._localize(naive)
        return self._parse_unusual(raw)

    def respelt(self, texts: Sequence[str]) -> list[str | None]:
        """Each time in our own spelling, or None where `parse` has something to say."""
        if twins.compiled:
            from ocelstream.model.values import _times  # which needs the records, as they need this

            return _times.respelt(self, texts)
        found: list[str | None] = []
        for text in texts:
            try:
                found.append(format_time(self.parse(str(text))))
            except ValueError:
                found.append(None)
        return found

    def _without_zone(self, text: str) -> str | None:
        """As ISO 8601, if it is a bare day, or in the usual spelling of the one pattern."""
        if self._only_pattern is not None:
            return self._only_pattern.as_iso(text)
        return text if not self.has_patterns and _BARE_DAY(text) else None

    def _parse_unusual(self, raw: object) -> datetime:
        if isinstance(raw, date):
            return self._from_python(raw)
        if isinstance(raw, bool) or not isinstance(raw, (str, int, float, Decimal)):
            raise BadTimeError("is not a time")
        text = str(raw).strip()
        try:
            return self._parse_text(text, numeric=not isinstance(raw, str))
        except (AdjustedTimeError, BadTimeError):
            raise
        except (ValueError, OverflowError) as cause:
            raise BadTimeError(f"is not on the calendar ({cause})") from None

    def _parse_text(self, text: str, *, numeric: bool) -> datetime:
        if len(text) > _LONGEST:
            raise BadTimeError("is not a time")
        if beyond := _BEYOND_THE_CALENDAR.match(text):
            return self._from_beyond_the_calendar(beyond[0], text[beyond.end() :])
        number = _NUMBER.fullmatch(text)
        if number and not float(number[0]):
            return EPOCH
        if time := self._by_formats(text):
            return time
        # Of the bare numbers, only eight digits in quotes are taken for an ISO 8601 date.
        if not number or (len(text) == 8 and not numeric and not self.formats):
            match = _ISO.fullmatch(text)
            if match and not (number and not _is_basic_date(text)):
                return self._from_iso_fields(text, match.groupdict())
        if not number and (fields := fields_in_words(text)):
            return self._from_fields(fields, _SECOND)
        raise BadTimeError(explain_unread_time(text, self.formats, is_number=bool(number)))

    def _by_formats(self, text: str) -> datetime | None:
        for name in self.formats:
            if name in self._patterns:
                if fields := self._patterns[name].read(text):
                    return self._checked(self._from_fields(fields, _SECOND), fields, name, text)
            elif name in EPOCH_UNITS:
                if number := _NUMBER.fullmatch(text):
                    return _from_epoch(number, EPOCH_UNITS[name])
            elif number := _NUMBER.fullmatch(text.replace(",", ".")):
                try:
                    return self._localize(_from_serial_date(number, from_1904=name != "excel"))
                except OverflowError:  # as for 20250303, which a later format may fit
                    if name == self.formats[-1]:
                        raise
        return None

    def _checked(self, time: datetime, fields: TimeFields, name: str, text: str) -> datetime:
        """Formats with both orders of day and month would swap some dates, and not others."""
        order = self._patterns[name].order
        for other, pattern in self._patterns.items():
            swapped = pattern.read(text) if pattern.order != order else None
            if swapped and swapped.day != fields.day:
                doubt = AdjustedTimeError("ambiguous-date", explain_two_readings(name, other), time)
                doubt.other = time + (swapped.day - fields.day)
                raise doubt
        return time

    def _from_beyond_the_calendar(self, day: str, rest: str) -> datetime:
        neighbour, step = ("0001-01-01", -_DAY) if day[0] == "0" else ("9999-12-31", _DAY)
        return time_at(instant(self._parse_text(neighbour + rest, numeric=False)) + step)

    def _from_python(self, value: date) -> datetime:
        if not isinstance(value, datetime):
            value = datetime(value.year, value.month, value.day)
        return self._localize(value) if value.utcoffset() is None else with_fixed_offset(value)

    def _from_iso_fields(self, text: str, fields: dict[str, str | None]) -> datetime:
        hour, minute, second = (int(fields[name] or 0) for name in ("hour", "minute", "second"))
        fraction = fields["fraction"]
        # A fraction belongs to the last field that is given.
        unit = _SECOND * (1 if fields["second"] else 60 if fields["minute"] else 3600)
        found = TimeFields(_day(fields), hour, minute, second, fraction, _offset(fields))
        time = self._from_fields(found, unit)
        if fraction and not fields["minute"] and int(fraction):
            raise AdjustedTimeError("decimal-hour", explain_decimal_hour(text), time)
        return time

    def _from_fields(self, fields: TimeFields, unit: int) -> datetime:
        """`unit` is what the fraction is a fraction of, in nanoseconds."""
        day, hour, minute, second, digits, offset, zone_name = fields
        fraction, rest = _scale(digits, unit)
        if minute > 59 or second > 60 or (hour, minute, second, fraction) > (24, 0, 0, 0):
            raise ValueError("no such time of day")
        clock = timedelta(0, 3600 * hour + 60 * minute + second, fraction // 1000)
        local = datetime(day.year, day.month, day.day) + clock
        if offset is None and zone_name is not None:
            offset = self._zone_called(zone_name, local)
        time = with_nanoseconds(local.replace(tzinfo=offset), fraction % 1000)
        time = self._localize(time) if offset is None else with_fixed_offset(time)
        if second == 60:
            raise AdjustedTimeError("adjusted-time", "is a leap second", time)
        if rest:
            raise AdjustedTimeError("adjusted-time", "is finer than a nanosecond", time)
        return time

    def _zone_called(self, name: str, local: datetime) -> tzinfo:
        """An abbreviation such as CST has several meanings, so it must be one of `--timezone`."""
        if name.upper() in _UTC_NAMES:
            return UTC
        if "/" in name:
            with suppress(OcelError):
                return find_zone(name)
        for reading in self.readings(local):
            if (reading.tzname() or "").upper() == name.upper():
                return timezone(reading.utcoffset() or timedelta())
        message = f"has the zone {show(name)}, which is not what the clocks of {self._zone} are "
        raise BadTimeError(message + "called on that day; name its region with --timezone")

    def readings(self, naive: datetime) -> tuple[datetime, datetime]:
        """The two differ where the clocks skip or repeat the time."""
        if hasattr(self._zone, "localize"):  # with `replace`, pytz's zones give their oldest offset
            return self._zone.localize(naive, is_dst=True), self._zone.localize(naive, is_dst=False)
        return naive.replace(tzinfo=self._zone, fold=0), naive.replace(tzinfo=self._zone, fold=1)

    def _localize(self, naive: datetime) -> datetime:
        if type(naive) is datetime and self._has_standard_zone and not naive.fold:
            offset = self._zone.utcoffset(naive)
            if offset == self._zone.utcoffset(naive.replace(fold=1)) and (zone := _fixed(offset)):
                return datetime.combine(naive, naive.time(), zone)  # faster than replace()
        first, second = self.readings(naive)
        time = with_fixed_offset(second if naive.fold else first)
        time = with_nanoseconds(time, getattr(naive, "nanosecond", 0))
        if first.utcoffset() != second.utcoffset() and not naive.fold:
            reason = f"is skipped or repeated by the clocks of {self._zone}"
            raise AdjustedTimeError("adjusted-time", reason, time)
        return time


def find_zone(name: str) -> tzinfo:
    """A zone from its IANA name or its offset."""
    try:
        match = re.fullmatch(_ZONE, name, re.ASCII | re.IGNORECASE | re.VERBOSE)
        if match and (offset := _offset(match.groupdict())):
            return offset
        from zoneinfo import ZoneInfo

        return ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        hint = "give a name such as Europe/Berlin or an offset such as +01:00"
        raise error("usage", f"unknown time zone {show(name)}; {hint}") from None


@lru_cache(256)
def _fixed(offset: timedelta) -> tzinfo | None:
    """None for an offset with seconds, which RFC 3339 cannot spell."""
    return None if offset % timedelta(minutes=1) else timezone(offset)


def _pattern(pattern: str) -> TimePattern:
    try:
        return pattern_for(pattern)
    except ValueError as cause:
        hint = f"give {', '.join(_NUMBER_FORMATS)}, or a strptime pattern such as '%d/%m/%Y %H:%M'"
        message = f"cannot use the time format {show(pattern)}, since {cause}; {hint}"
        raise error("usage", message) from None


def _is_basic_date(text: str) -> bool:
    try:
        date.fromisoformat(text)
    except ValueError:
        return False
    return True


def _scale(digits: str | None, unit: int) -> tuple[int, int]:
    """A decimal fraction of `unit` as whole nanoseconds, and what is left over."""
    return divmod(int(digits) * unit, 10 ** len(digits)) if digits else (0, 0)


def _from_epoch(number: re.Match[str], unit: int) -> datetime:
    fraction, rest = _scale(number[3], unit)
    total = (int(number[2]) * unit + fraction) * (-1 if number[1] == "-" else 1)
    time = time_at(total)
    if rest:
        raise AdjustedTimeError("adjusted-time", "is finer than a nanosecond", time)
    return time


def _from_serial_date(number: re.Match[str], *, from_1904: bool) -> datetime:
    """A spreadsheet's count of days. It keeps milliseconds at best, and saves only some digits."""
    days, digits = int(number[2]), number[3] or ""
    # Excel counts a 29 February 1900, which there never was.
    if number[1] == "-" or (days in (0, 60) and not from_1904):
        raise ValueError("a spreadsheet has no such day")
    nanoseconds = _scale(digits, _DAY)[0]
    doubt = _DAY // 10 ** len(digits) // 2
    unit = _SECOND if abs(nanoseconds - round(nanoseconds, -9)) <= doubt else _SECOND // 1000
    clock = timedelta(microseconds=(nanoseconds + unit // 2) // unit * unit // 1000)
    if from_1904:
        return datetime(1904, 1, 1) + timedelta(days) + clock
    return datetime(1899, 12, 31 if days < 60 else 30) + timedelta(days) + clock


def _day(fields: dict[str, str | None]) -> date:
    def number(name: str) -> int:
        return int(fields[name] or 0)

    year = number("year")
    if fields["week"]:
        return date.fromisocalendar(year, number("week"), number("weekday"))
    if fields["ordinal"]:
        day = date(year, 1, 1) + timedelta(days=number("ordinal") - 1)
        if day.year != year:
            raise ValueError("no such day of the year")
        return day
    if fields["month_day"]:
        return date(year, *divmod(number("month_day"), 100))
    return date(year, number("month"), number("day"))


def _offset(fields: dict[str, str | None]) -> tzinfo | None:
    if not fields["zone"]:
        return None
    size = timedelta(hours=int(fields["zone_hour"] or 0), minutes=int(fields["zone_minute"] or 0))
    return timezone(size if fields["sign"] == "+" else -size)
