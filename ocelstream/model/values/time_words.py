"""Dates with the English name of a month and a year of four digits. They leave no doubt."""

import re
from datetime import date
from functools import cache

from ocelstream.model.values.time_patterns import (
    MONTHS,
    WEEKDAYS,
    TimeFields,
    hour_of_day,
    month_number,
    offset_in,
)


def _any_of(names: str, *short: str) -> str:
    return "|".join([*names.split(), *short, *(name[:3] for name in names.split())])


_MONTH = rf"(?P<month>{_any_of(MONTHS, 'sept')})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4})"
_GAP = r"(?:,?\s+|[-/.,]|\.\s)"
_WEEKDAY = rf"(?:(?:{_any_of(WEEKDAYS, 'tues', 'thur', 'thurs')})\.?,?\s+)?"
_CLOCK = r"""(?P<hour>\d\d?) (?: (?P<colon>[:.])(?P<minute>\d\d)
    (?: (?P=colon)(?P<second>\d\d) (?:[.,](?P<fraction>\d{1,100}) | :(?P<thousandths>\d{3}))? )?
    | (?=\s*[ap]\.?m\b) )  (?:\s*(?P<half>[ap])\.?m\b\.?)?"""
_ZONE = r"""(?:\s*(?: (?:Z|UTC|GMT)?\s*(?P<sign>[-+\u2212])(?P<zone_hour>\d\d?)
    (?::?(?P<zone_minute>[0-5]\d)(?::00)?)?
    | (?P<zone>Z|UT|[a-z]{2,4}T|UTC|MSK|[a-z]+/[a-z/_-]+) ))?"""
_REMARK = r"(?:(?<=\d{4})\s\([^()]*\))?"  # JavaScript adds the name of the zone
_AFTER_THE_DAY = rf"(?:(?:,?\s+(?:at\s+)?|[T:]){_CLOCK}|(?=\s|$)){_ZONE}{_REMARK}"
_SPELLINGS = (
    rf"{_DAY}(?:\s+of)?{_GAP}?{_MONTH}{_GAP}?{_YEAR}{_AFTER_THE_DAY}",
    rf"{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}{_AFTER_THE_DAY}",
    rf"{_YEAR}{_GAP}?{_MONTH}{_GAP}?{_DAY}{_AFTER_THE_DAY}",
    rf"{_MONTH}\s+{_DAY}\s+{_CLOCK}{_ZONE}\s+{_YEAR}",  # as C and Java write it
)


@cache
def _expressions() -> list[re.Pattern[str]]:
    """Compiling these would slow the start of every command."""
    return [re.compile(_WEEKDAY + spelling, re.IGNORECASE | re.VERBOSE) for spelling in _SPELLINGS]


def fields_in_words(text: str) -> TimeFields | None:
    """Raises ValueError for such a date that is not on the calendar."""
    found = next(filter(None, (spelling.fullmatch(text) for spelling in _expressions())), None)
    if found is None:
        return None
    given = found.groupdict("")
    day = date(int(given["year"]), month_number(given["month"]), int(given["day"]))
    hour = hour_of_day(int(given["hour"] or 0), given["half"])
    minute, second = int(given["minute"] or 0), int(given["second"] or 0)
    offset = None
    if given["sign"]:
        sign = "+" if given["sign"] == "+" else "-"
        offset = offset_in(f"{sign}{given['zone_hour']:0>2}{given['zone_minute']}")
    fraction = given["fraction"] or given["thousandths"] or None
    return TimeFields(day, hour, minute, second, fraction, offset, given["zone"] or None)
