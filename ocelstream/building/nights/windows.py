"""A table's cursor: which of its rows a night reads, and how far it gets."""

import heapq
from contextlib import suppress
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.nights.cursor_cells import EXACT, HEXADECIMAL, Bounds, CursorCells
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.narrowing import Narrowing
from ocelstream.building.tables.options import Cursor
from ocelstream.formats.sqlite.append.places import CursorPlace
from ocelstream.model.problems import Problem, Reporter, show
from ocelstream.model.values.numbers import exact_number

_DAY = timedelta(days=1)
_DIGITS_OF_A_DAY = 8
_MOST_TYPOS = 10  # among days in digits; more show that these are only numbers


class Window:
    """A row whose cursor is blank, or cannot be read, is always chosen."""

    def __init__(self, cells: CursorCells, cursor: Cursor, start: CursorPlace | None) -> None:
        self.cells, self.column, self.start = cells, cells.column, start
        self.since = None if start is None else _less(start, cursor.lookback)
        self._cursor = cursor
        known = cursor.lookback if start is None else start
        self._is_time = None if known is None else not isinstance(known, Decimal)
        self.has_read_any = self._has_met_start = False
        self._largest: list[Any] = []  # a few values that are not known to lie in the future
        self._latest_chunk: Chunk | None = None
        self._first_unread: tuple[str, str] | None = None
        self._unread = self._unread_numbers = 0

    def narrowing(self) -> Narrowing | None:
        if self.since is None:
            return None
        return Narrowing(self.column, self.since, self.cells.zone, self.cells.formats)

    def see(self, chunk: Chunk) -> list[bool]:
        """Like `chooses`, for rows that are new to this run. The place follows from these."""
        texts = self.cells.texts(chunk)
        if self.start is None and not self.has_read_any:
            self._settle_kind(texts, chunk)
        bounds = self.cells.bounds(texts, chunk, as_times=bool(self._is_time))
        self._note_values(bounds, chunk)
        for row, value in enumerate(bounds.least):
            if value is None and texts[row]:
                self._first_unread = self._first_unread or (texts[row], chunk.position(row))
                self._unread += 1
                self._unread_numbers += exact_number(texts[row]) is not None
        return _from(self.since, bounds)

    def chooses(self, chunk: Chunk) -> list[bool]:
        texts = self.cells.texts(chunk)
        return _from(self.since, self.cells.bounds(texts, chunk, as_times=bool(self._is_time)))

    def after(self, place: CursorPlace | None, chunk: Chunk) -> list[bool]:
        """Which rows may have changed since a run reached that place."""
        texts, is_time = self.cells.texts(chunk), bool(self._is_time)
        values = self.cells.bounds(texts, chunk, as_times=is_time).greatest
        if place is None or isinstance(place, datetime) != is_time:
            return [value is None for value in values]
        return [value is None or value > place for value in values]

    @property
    def reached(self) -> CursorPlace | None:
        """The largest cursor so far that can be trusted."""
        return self._trusted(self._largest if self.start is None else [self.start, *self._largest])

    @property
    def has_come_to_start(self) -> bool:
        """Whether the table's own cursors go as far as the place in the log."""
        largest_trusted: Any = self._trusted(self._largest)
        return (
            self.start is None
            or self._has_met_start
            or (largest_trusted is not None and largest_trusted >= self.start)
        )

    def finish(self, reporter: Reporter) -> None:
        if self._first_unread is None:
            return
        text, position = self._first_unread
        wanted = {None: "a time or a number", True: "a time", False: "a number"}[self._is_time]
        message = f"{show(text)} in {show(self.column)} is not {wanted}"
        is_hexadecimal = not self._is_time and HEXADECIMAL.fullmatch(text)
        remedy = "; a hexadecimal cursor must be binary, or start with 0x" if is_hexadecimal else ""
        if self.start is None and not self.has_read_any:
            remedy = remedy or (
                '; a time may need a time_format, and takes a lookback such as "2d", while a '
                "number takes a number"
            )
            raise mistake(self._cursor.place, message + remedy)
        message += f", so it cannot be a cursor, and its row may be read again every night{remedy}"
        if self._unread > self._unread_numbers:
            reporter.warn("bad-cursor", message, None, position, self.column, self._unread)
        else:  # only advice, since earlier releases took any number
            place = position, reporter.file, self.column, self._unread
            reporter.report(Problem("bad-cursor", "warning", message, None, *place))

    def _settle_kind(self, texts: list[str], chunk: Chunk) -> None:
        """The first rows decide. That is safe, since a cell of the other kind is always chosen."""
        if self._is_time is None:
            self._is_time = self.cells.are_times(texts, chunk)
        elif self._is_time or self.cells.digits_sort_like_times:
            return
        elif self.cells.are_times(texts, chunk):
            message = f"{show(self.column)} holds times that do not sort like numbers, so its "
            raise mistake(self._cursor.place, message + 'lookback must be a time such as "2d"')

    def _note_values(self, bounds: Bounds, chunk: Chunk) -> None:
        known = {value for value in bounds.least if value is not None}
        self.has_read_any = self.has_read_any or bool(known)
        if self._is_time:
            known = {value for value in known if value <= self.cells.now}
        self._largest = heapq.nlargest(_MOST_TYPOS + 1, known.union(self._largest))
        self._latest_chunk = chunk
        if self.start is not None and not self._has_met_start:
            pairs = zip(bounds.least, _from(self.start, bounds))
            self._has_met_start = any(
                is_late and least is not None and least <= self.start for least, is_late in pairs
            )

    def _trusted(self, values: list[Any]) -> CursorPlace | None:
        if self._is_time or self._latest_chunk is None:
            return max(values, default=None)
        return largest_trusted_number(values, self.cells, self._latest_chunk)


def largest_trusted_number(
    numbers: list[Decimal], cells: CursorCells, chunk: Chunk
) -> Decimal | None:
    """If the largest are days, such as 20250301, a typo above them is passed over."""
    largest = heapq.nlargest(_MOST_TYPOS + 1, set(numbers))
    days = {number: cells.day_spelt_by(number, chunk) for number in largest}
    past = [number for number, day in days.items() if day is not None and day <= cells.now]
    return max(past or [number for number, day in days.items() if day is None], default=None)


def _from(since: Any, bounds: Bounds) -> list[bool]:
    if since is None:
        return [True] * len(bounds.texts)
    chosen = [value is None or value >= since for value in bounds.greatest]
    if isinstance(since, datetime) and (day_before := _less(since, _DAY)):
        for row, value in enumerate(bounds.greatest):
            if not chosen[row] and value > day_before:
                chosen[row] = value + _precision(value, bounds.texts[row]) > since
    return chosen


def _precision(value: datetime, text: str) -> timedelta:
    """A cell may have lost its clock, its seconds or their fraction on the way."""
    if value.microsecond:
        return timedelta(microseconds=1 if value.microsecond % 1000 else 1000)
    if value.time() == time.min and sum(map(str.isdigit, text)) <= _DIGITS_OF_A_DAY:
        return _DAY
    return timedelta(seconds=1 if value.second else 60)


def _less(start: Any, lookback: Any) -> CursorPlace | None:
    """None if that is before the beginning of time."""
    if not lookback:
        return start  # type: ignore[no-any-return]
    with suppress(OverflowError, TypeError):
        return EXACT.subtract(start, lookback) if isinstance(start, Decimal) else start - lookback
    return None
