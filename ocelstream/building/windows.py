"""A table's cursor: which of its rows a night reads, and how far it gets."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import compress
from typing import Any

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.mapping.templates import Template
from ocelstream.building.tables.chunks import Chunk, TimeText
from ocelstream.building.tables.options import Cursor
from ocelstream.building.tables.table import Table
from ocelstream.building.times import TimeReader, is_no_time
from ocelstream.formats.sqlite.append.places import Place
from ocelstream.model.problems import Reporter, show
from ocelstream.model.settings import Settings
from ocelstream.model.values.numbers import exact_number

_END_OF_TIME = re.compile(r"99991231(\d{6}(\.\d*)?)?")  # as SAP writes it, in a column of numbers


class Window:
    """A row whose cursor is blank, or cannot be read, is always chosen."""

    def __init__(
        self, table: Table, cursor: Cursor, start: Place | None, settings: Settings
    ) -> None:
        self.column = table.column(cursor.column, cursor.place)
        self.settings = settings
        self.since = None if start is None else _less(start, cursor.lookback)
        self.reached: Any = start
        self._cursor, self._now = cursor, datetime.now(UTC)
        self._template = Template("%s", (self.column,), cursor.place)
        # What there is to say of a time is said by the block that reads it.
        style, silent = table.style(self.column), Reporter(lambda problem: None)
        self._times = TimeReader(settings.timezone, settings.time_formats, style, silent)
        known = cursor.lookback if start is None else start
        self._is_time = None if known is None else not isinstance(known, Decimal)
        self._has_read_any = start is not None
        self._first_unread: tuple[str, str] | None = None
        self._unread = 0

    def chooses(self, chunk: Chunk) -> list[bool]:
        values = self._values(chunk)
        known = [value for value in values if value is not None]
        self._has_read_any = self._has_read_any or bool(known)
        if known and not self._is_past(max(known)):
            known = [*filter(self._is_past, known)]
        self.reached = max(known if self.reached is None else [self.reached, *known], default=None)
        if (since := self.since) is None:
            return [True] * len(chunk)
        return [value is None or value >= since for value in values]

    def finish(self, reporter: Reporter) -> None:
        if self._first_unread is None:
            return
        text, position = self._first_unread
        wanted = {None: "a time or a number", True: "a time", False: "a number"}[self._is_time]
        message = f"{show(text)} in {show(self.column)} is not {wanted}"
        if not self._has_read_any:
            remedy = 'a time may need a time_format, and takes a lookback such as "2d", while a '
            raise mistake(self._cursor.place, f"{message}; {remedy}number takes a number")
        message += ", so it cannot be a cursor, and its row may be read again every night"
        reporter.warn("bad-cursor", message, None, position, self.column, self._unread)

    def _values(self, chunk: Chunk) -> list[Any]:
        texts = self._times.texts(self._template, chunk, {})
        if self._is_time is None:
            self._is_time = next(
                (k for t in texts if (k := self._kind(t, chunk)) is not None), None
            )
        values: list[Any]
        if self._is_time:
            times = iter(self._times.read([*filter(None, texts)], chunk, {}))
            values = [next(times) if text else None for text in texts]
        else:
            texts = chunk.texts(self.column)
            values = [*map(exact_number, texts)]
        for row in compress(range(len(texts)), [value is None for value in values]):
            if not is_no_time(texts[row]):
                self._first_unread = self._first_unread or (texts[row], chunk.position(row))
                self._unread += 1
        return values

    def _kind(self, text: str, chunk: Chunk) -> bool | None:
        """Whether it is a time. Digits count as a number wherever they sort like the time."""
        is_number = not isinstance(text, TimeText) and exact_number(text) is not None
        starts_with_day = any(name[:2] in ("%d", "%m") for name in self.settings.time_formats)
        if text and (starts_with_day or not is_number) and self._times.read([text], chunk, {})[0]:
            return True
        return False if is_number else None

    def _is_past(self, value: Place) -> bool:
        if isinstance(value, datetime):
            return value <= self._now
        return not _END_OF_TIME.fullmatch(f"{value:f}")


def _less(start: Any, lookback: timedelta | Decimal | None) -> Place | None:
    """None if that is before the beginning of time."""
    with suppress(OverflowError, TypeError):
        return start - lookback if lookback else start  # type: ignore[no-any-return]
    return None
