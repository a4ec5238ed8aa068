"""What a night asks of a database. It may give more rows than that, but never fewer.

So its SQL leaves out only a row whose cursor is plainly old, and whose id is plainly none of those
that are wanted. Whatever it cannot judge as we would, it gives.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ocelstream.building.tables.chunks import Chunk
from ocelstream.model.values.time_parsing import EPOCH_UNITS
from ocelstream.model.values.times import instant
from ocelstream.model.values.types import SURROGATE

# By column of an id, the texts that its cell may have. Any one of these columns finds the rows.
Key = dict[str, set[str]]

SAMPLE_ROWS = 1000
DAYS_IN_DIGITS = ("%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
# All that `str.strip` removes.
BLANKS = "\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
LAST_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)

DOUBLE_ROUNDING = Fraction(1, 10**13)  # more than its text can differ from a float, relatively
_LOST_SECONDS = timedelta(minutes=1)
_EXCEL_DAY_ZERO, _FIRST_TRUE_SERIAL = date(1899, 12, 30), 61
_FITS_DIGITS = re.compile(r"(%[^FDTRXxc]|\d)+|epoch-\w+|excel.*")


class NarrowedRows(NamedTuple):
    chunks: Callable[[], Iterator[Chunk]]
    is_in_order: bool  # that of the whole table


@dataclass(frozen=True)
class Narrowing:
    """The rows from `since` on, those whose cursor is blank or unreadable, and those of `keys`."""

    cursor: str
    since: datetime | Decimal
    zone: tzinfo | None  # of the cursor's times
    formats: tuple[str, ...]
    keys: list[Key] = field(default_factory=list)
    needs_order: bool = False

    @property
    def earliest_instant(self) -> datetime:
        """In UTC. It leaves room for a cell that has lost its seconds."""
        assert isinstance(self.since, datetime)
        return (self.since - _LOST_SECONDS).astimezone(UTC).replace(microsecond=0)

    @property
    def earliest_clock(self) -> datetime:
        """Without a zone. It also leaves room for the hour that clocks skip or repeat."""
        earliest = self.earliest_instant
        days = (earliest - timedelta(days=1), earliest, earliest + timedelta(days=1))
        offsets = [day.astimezone(self.zone or UTC).utcoffset() for day in days]
        return earliest.replace(tzinfo=None) + min(offset or timedelta() for offset in offsets)

    def old_range(self, rounding: Fraction = DOUBLE_ROUNDING) -> tuple[int, int] | None:
        """A number is old from the first of these on, and below the second, if it is so simple."""
        formats = formats_of_digits(self.formats)
        if isinstance(self.since, Decimal):
            first, end = 1, Fraction(self.since)
        elif formats == ["excel"]:
            first = _FIRST_TRUE_SERIAL
            end = Fraction((self.earliest_clock.date() - _EXCEL_DAY_ZERO).days)
        elif len(formats) == 1 and formats[0] in EPOCH_UNITS:
            first, end = 1, Fraction(instant(self.earliest_instant), EPOCH_UNITS[formats[0]])
        else:
            return None
        return first, math.floor(end - abs(end) * rounding)

    def is_old_day(self, number: str) -> str | None:
        """SQL for whether a number such as 20250301 is on the calendar, and is old."""
        formats = formats_of_digits(self.formats) if self.formats else [DAYS_IN_DIGITS[0]]
        if not formats or not set(formats) <= set(DAYS_IN_DIGITS):
            return None
        return " OR ".join(_is_old_day(number, self.earliest_clock, name) for name in formats)


def formats_of_digits(formats: Sequence[str]) -> list[str]:
    """Those that a bare number may fit."""
    return [name for name in formats if _FITS_DIGITS.fullmatch(name)]


def by_selectivity(key: Key) -> list[str]:
    """A column in which the wanted ids differ much is likely to leave out the most rows."""
    return sorted(key, key=lambda column: -sum(map(len, key[column])))


def storable(texts: set[str]) -> list[str]:
    """A lone surrogate can be in a program's rows, but in no database."""
    return sorted(text for text in texts if not SURROGATE.search(text))


def _is_old_day(number: str, clock: datetime, format: str) -> str:
    end = clock.strftime(format)
    day = 10 ** (len(end) - 8)  # by how much the number grows from one day to the next
    months = " OR ".join(
        f"{number} % {10_000 * day} BETWEEN {(100 * month + 1) * day} "
        f"AND {(100 * month + last + 1) * day - 1}"
        for month, last in enumerate(LAST_DAYS, 1)
    )
    terms = [f"{number} >= {10_000_000 * day}", f"{number} < {end}", f"{number} = round({number})"]
    if day > 1:
        terms += [f"{number} % {day} < {day * 24 // 100}", f"{number} % 100 < 60"]
    if day > 10_000:
        terms.append(f"{number} % 10000 < 6000")
    return f"({' AND '.join(terms)} AND ({months}))"
