"""The periods of a timeline, as the clocks of one zone show them. Times are seconds since 1970."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

from ocelstream.model.values.times import EPOCH, with_fixed_offset

HOUR, DAY = 3600, 86_400
YEAR = 31_556_952

_FIRST_MONDAY = 4 * DAY
_SECOND = timedelta(seconds=1)
_EARLIEST, _LATEST = (
    (time.replace(tzinfo=UTC) - EPOCH) // _SECOND for time in (datetime.min, datetime.max)
)


class Period(NamedTuple):
    name: str
    seconds: int  # on average
    months: int = 0


PERIODS = (
    Period("second", 1),
    Period("10 seconds", 10),
    Period("minute", 60),
    Period("10 minutes", 600),
    Period("hour", HOUR),
    Period("6 hours", 6 * HOUR),
    Period("day", DAY),
    WEEK := Period("week", 7 * DAY),
    Period("month", YEAR // 12, 1),
    Period("quarter", YEAR // 4, 3),
    Period("year", YEAR, 12),
    Period("decade", 10 * YEAR, 120),
    Period("century", 100 * YEAR, 1200),
    Period("millennium", 1000 * YEAR, 12_000),
)


def start_of(period: Period, second: int, zone: tzinfo) -> int:
    """Of the period in which that second lies."""
    offset = _offset_at(second, zone)
    if period.months:
        clock = _clock(second + offset)
        months = (clock.year * 12 + clock.month - 1) // period.months * period.months
        year, month = divmod(max(months, 12), 12)
        start = (datetime(year, month + 1, 1, tzinfo=UTC) - EPOCH) // _SECOND
    else:
        first = _FIRST_MONDAY if period == WEEK else 0
        start = second + offset - (second + offset - first) % period.seconds
    if period.seconds > HOUR:  # so the clocks may have been changed since it began
        offset = (_clock(start).replace(tzinfo=zone).utcoffset() or timedelta()) // _SECOND
    return start - offset


def start_after(period: Period, start: int, zone: tzinfo) -> int:
    """No period is a quarter longer than the average. The calendar's last has no successor."""
    return start_of(period, start + period.seconds * 5 // 4, zone)


def time_at(second: int, zone: tzinfo) -> datetime:
    offset = _offset_at(second, zone)
    time = _clock(second + offset).replace(tzinfo=timezone(offset * _SECOND))
    return with_fixed_offset(time)


def _offset_at(second: int, zone: tzinfo) -> int:
    if zone is UTC:
        return 0
    inside = _clock(min(max(second, _EARLIEST + DAY), _LATEST - DAY))
    return (inside.astimezone(zone).utcoffset() or timedelta()) // _SECOND


def _clock(second: int) -> datetime:
    return EPOCH + timedelta(seconds=min(max(second, _EARLIEST), _LATEST))
