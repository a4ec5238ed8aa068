"""The cells of a cursor, as times or as numbers.

A cell may have several readings, such as 02:30 on the day that clocks change, or 1.000 in a table
that does not name its decimal mark. So each has a least and a greatest value.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from decimal import MAX_PREC, Context, Decimal
from typing import Any, NamedTuple

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.tables.chunks import (
    Bits,
    Cell,
    Chunk,
    Nested,
    TimeText,
    id_text,
    is_json,
    time_text,
)
from ocelstream.building.tables.narrowing import DAYS_IN_DIGITS, formats_of_digits
from ocelstream.building.tables.table import Table
from ocelstream.building.times import TimeReader, common_zone, is_no_time
from ocelstream.model.problems import Reporter
from ocelstream.model.settings import Settings
from ocelstream.model.values.numbers import EXACT_INTEGERS, exact_number, plain_notation, tidied

EXACT = Context(prec=MAX_PREC)  # the default would round a number of more than 28 digits
HEXADECIMAL = re.compile(r"(0x|\\x)?([0-9a-f]+)", re.IGNORECASE)

_LONGEST_NUMBER = 400
_LARGEST_EXPONENT = 400
_YEAR_FIRST = re.compile(r"%[Yy](?!%d)|epoch|excel")
_FIRST_LIKELY_YEAR = 1973  # before that, a count of seconds or days may as well be a serial number


class Bounds(NamedTuple):
    """For each row. Both values are None if its text is blank, or cannot be read."""

    texts: list[str]
    least: list[Any]
    greatest: list[Any]


class CursorCells:
    def __init__(self, table: Table, column: str, blocks: list[Block]) -> None:
        """`blocks` are those of the table."""
        self.column, self.now = column, datetime.now(UTC)
        self._style, top = table.style(column), table.context.reading.settings
        timed = [block for block in blocks if block.time and block.time.columns == (column,)]
        zones = [block.settings.timezone or top.timezone for block in timed or blocks]
        self.zone = common_zone(zones) or top.timezone
        of_column = _formats_of_column(column, blocks, top)
        self._is_a_blocks_time = bool(of_column)
        of_blocks = [block.settings.time_formats for block in blocks]
        choices = of_column or [*of_blocks, top.time_formats]
        choices = [*dict.fromkeys(filter(None, choices))] or [()]
        self.formats = tuple(dict.fromkeys(name for formats in choices for name in formats))
        self._readers = [*map(self.reader_for, choices)]
        self._of_days = self.reader_for(DAYS_IN_DIGITS)
        self._has_binary = False

    def reader_for(self, formats: tuple[str, ...]) -> TimeReader:
        """What there is to say of a time is said by the block that reads it."""
        return TimeReader(self.zone, formats, self._style, Reporter(lambda problem: None))

    @property
    def digits_sort_like_times(self) -> bool:
        formats = formats_of_digits(self.formats)
        return len(formats) <= 1 and all(map(_YEAR_FIRST.match, formats))

    def texts(self, chunk: Chunk) -> list[str]:
        """A blank is empty. Zero is one too, since it stands for "not yet" in many tables."""
        cells = chunk.cells(self.column)
        self._has_binary = self._has_binary or Nested in map(type, cells)
        texts = [cell.strip() if type(cell) is str else _text_of(cell) for cell in cells]
        return ["" if not "1" <= text < ":" and is_no_time(text) else text for text in texts]

    def are_times(self, texts: list[str], chunk: Chunk) -> bool | None:
        """What most of these are. Digits are a time only by a format. None if none can be read."""
        times = numbers = 0
        for text in set(filter(None, texts)):
            found = self.times_in(text, chunk)
            if not self.numbers_in(text):
                times += bool(found)
            elif self.formats and found and (self._is_a_blocks_time or self._is_likely(found[0])):
                times += 1
            else:
                numbers += 1
        return times >= numbers if times or numbers else None

    def bounds(self, texts: list[str], chunk: Chunk, *, as_times: bool) -> Bounds:
        if as_times and len(self._readers) == 1:
            with suppress(ValueError):  # a cell that is no time, or is one with a doubt
                found = iter(self._readers[0].read_plain([*filter(None, texts)], chunk))
                times = [next(found) if text else None for text in texts]
                return Bounds(texts, times, times)
        least: list[Any] = []
        greatest: list[Any] = []
        for text in texts:
            readings = self.times_in(text, chunk) if as_times else self.numbers_in(text)
            least.append(readings[0] if readings else None)
            greatest.append(readings[-1] if readings else None)
        return Bounds(texts, least, greatest)

    def times_in(self, text: str, chunk: Chunk) -> list[datetime]:
        """The readings of a text, in order."""
        readers = self._readers if text else ()
        return sorted(time for reader in readers for time in reader.readings(text, chunk))

    def numbers_in(self, text: str) -> list[Decimal]:
        """The readings of a text, in order."""
        if isinstance(text, TimeText) or len(text) > _LONGEST_NUMBER:
            return []
        if text.isascii() and text.isdigit() and not self._has_binary:
            return [Decimal(text)]
        if digits := HEXADECIMAL.fullmatch(text):  # without its prefix, 07e5 could mean anything
            return [Decimal(int(digits[2], 16))] if digits[1] else []
        if self._has_binary:  # these bytes only happen to spell text
            return []
        marks = self._style.decimal or ("" if self._style.delimiter == "," else ".,")
        spellings = [plain_notation(tidied(text), mark) for mark in marks] or [tidied(text)]
        return sorted(number for plain in filter(None, spellings) for number in _unrounded(plain))

    def day_spelt_by(self, number: Decimal, chunk: Chunk) -> datetime | None:
        """For a cursor that is compared as a number, but may be a day such as 20250301."""
        text = f"{number:f}"
        past = [*filter(self._is_likely, self.times_in(text, chunk))] if self.formats else []
        return next(iter(past or self._of_days.readings(text, chunk)), None)

    def _is_likely(self, time: datetime) -> bool:
        return time.year >= _FIRST_LIKELY_YEAR and time <= self.now


def _formats_of_column(column: str, blocks: list[Block], top: Settings) -> list[tuple[str, ...]]:
    """One entry for each time that a block reads from that column."""
    found = []
    for block in blocks:
        formats = block.settings.time_formats or top.time_formats
        if block.time and block.time.columns == (column,):
            found.append(formats)
        for attribute in block.attributes:
            if attribute.column == column and attribute.type == "time":
                found.append(attribute.time_formats or formats)
    return found


def _text_of(cell: Cell) -> str:
    if isinstance(cell, TimeText):
        return TimeText(time_text(cell))
    if type(cell) is Nested and not is_json(cell):
        return f"0x{cell}"
    if type(cell) is float and abs(cell) >= EXACT_INTEGERS:
        return f"{cell:.14e}"  # the digits that it surely has
    return str(int(cell.number)) if type(cell) is Bits else id_text(cell)


def _unrounded(plain: str) -> list[Decimal]:
    """A number with an exponent, such as 4.89E+15, has most likely lost its other digits."""
    number = exact_number(plain)
    if number is None or abs(number.adjusted()) > _LARGEST_EXPONENT:
        return []
    if "e" not in plain.lower():
        return [number]
    last_digit = Decimal(1).scaleb(int(number.as_tuple().exponent))
    return [EXACT.subtract(number, last_digit), EXACT.add(number, last_digit)]
