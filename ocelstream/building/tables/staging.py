"""Hands a table to DuckDB, through a CSV file of our own that leaves it nothing to guess.

A column gets the narrowest type that changes none of its values. So a time that SQLite holds as
text is text, and a duration is a number of seconds. If a query cannot be bound to those types, as
`day + clock` cannot, it is tried once more with such columns as times and intervals.
"""

import re
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from decimal import Decimal

from ocelstream.building.tables.chunks import Bits, Cell, SessionTime, TimeText, is_json, time_text
from ocelstream.building.tables.table import Table
from ocelstream.formats.tabular.csv_rows import encode_rows
from ocelstream.model.problems import error, show
from ocelstream.model.values.numbers import EXACT_INTEGERS
from ocelstream.model.values.scalars import Seconds
from ocelstream.model.values.types import as_text
from ocelstream.storage.sqlite.database import quote

_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(?:\.\d{1,6}0*)?(Z|[-+]\d\d:\d\d)?)?")
_TIME_AS_TEXT = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[:.\d]*(Z|[-+][\d:]+)?)?|-?infinity")
_CLOCK = re.compile(r"\d\d:\d\d(:\d\d(\.\d+)?)?")
_OFFSET_AT_THE_END = r"[-+]\d\d:\d\d$"
_DECIMAL_DIGITS = 38
_TOO_LARGE = Decimal(10**_DECIMAL_DIGITS)
_SMALLEST_BUFFER = 2**21


@dataclass
class _Column:
    declared: str | None  # its type if it has no values
    zone: tzinfo | None  # see `Context.query_zone`
    kinds: set[str] = field(default_factory=set)
    time_kinds: set[str | None] = field(default_factory=set)  # None once a value is no time
    largest: int = 0
    scale: int = 0
    has_session_times: bool = False

    def encode(self, cell: Cell) -> str:
        """The mark in front tells empty text from no value."""
        if cell is None:
            return ""
        if None not in self.time_kinds and cell != "":
            self.time_kinds.add(_time_kind(cell))
        if type(cell) is SessionTime:
            self.has_session_times = True
            self.kinds.add("TIMESTAMP" if self._needs_no_offset(cell) else "TIMESTAMPTZ")
            return "'" + time_text(cell)
        if type(cell) is TimeText and (time := _TIME.fullmatch(cell)):
            self.kinds.add(_kind_of_time(time))
        elif is_json(cell):
            self.kinds.add("JSON")
        elif type(cell) is int or isinstance(cell, Decimal):
            self.kinds.add("BIGINT" if type(cell) is int else "DECIMAL")
            self.largest = max(self.largest, int(min(Decimal(cell).copy_abs(), _TOO_LARGE)))
            self.scale = max(self.scale, -int(Decimal(cell).as_tuple().exponent))
        elif type(cell) is Bits:
            return self.encode(cell.number)
        else:
            is_float = isinstance(cell, float)
            self.kinds.add("DOUBLE" if is_float else "BOOLEAN" if type(cell) is bool else "VARCHAR")
        return "'" + as_text(cell)

    def expression(self, name: str, *, with_times: bool) -> str:
        if not self.kinds:
            untyped = "NULL::TIMESTAMP" if with_times else "NULL"
            return f"NULL::{self.declared}" if self.declared else untyped
        text, own = f"substr({name}, 2)", self._type()
        if self.has_session_times and "TIMESTAMPTZ" not in self.kinds:
            text = f"regexp_replace({text}, {literal(_OFFSET_AT_THE_END)}, '')"
        if with_times and self.time_kinds == {"INTERVAL"}:
            return f"to_microseconds(CAST(CAST({text} AS DOUBLE) * 1e6 AS BIGINT))"
        if with_times and own == "VARCHAR" and (kind := _widest(self.time_kinds)):
            return f"CAST(nullif(regexp_replace({text}, '^0000-00-00.*', ''), '') AS {kind})"
        return f"CAST({text} AS {own})"

    def _needs_no_offset(self, cell: SessionTime) -> bool:
        """Whether blocks would read the bare clock rightly. Ids are made of that, so it stays."""
        exact = datetime.fromisoformat(time_text(cell))
        return (
            self.zone is not None
            and exact.replace(tzinfo=self.zone).utcoffset() == exact.utcoffset()
        )

    def _type(self) -> str:
        if self.kinds == {"BIGINT"} and self.largest < 2**63:
            return "BIGINT"
        if self.kinds <= {"BIGINT", "DECIMAL"}:
            fits = self.largest < 10 ** (_DECIMAL_DIGITS - self.scale)
            return f"DECIMAL({_DECIMAL_DIGITS}, {self.scale})" if fits else "VARCHAR"
        if self.kinds == {"BIGINT", "DOUBLE"} and self.largest <= EXACT_INTEGERS:
            return "DOUBLE"
        if self.kinds == {"DATE", "TIMESTAMP"}:
            return "TIMESTAMP"
        if self.has_session_times and self.kinds == {"TIMESTAMP", "TIMESTAMPTZ"}:
            return "TIMESTAMPTZ"
        return next(iter(self.kinds)) if len(self.kinds) == 1 else "VARCHAR"


class StagedTable:
    """Until it is loaded it has no rows, but queries can be checked against it."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._columns = {
            name: _Column(
                "VARCHAR" if table.has_only_text else table.style(name).sql_type,
                table.context.query_zone,
            )
            for name in table.columns or ["nothing"]
        }
        self._path: str | None = None
        self._longest = 0  # of the runs of rows in the file, and so more than any line
        self._durations: frozenset[str] = frozenset()

    def is_duration(self, column: str) -> bool:
        return column in self._durations or self._columns[column].time_kinds == {"INTERVAL"}

    def load(self, path: str) -> None:
        if self._path is not None:
            return
        self._path, table = path, self._table
        with open(path, "wb") as file:
            for chunk in table.chunks():
                self._durations = chunk.source.durations
                cells = [chunk.cells(name) for name in self._columns]
                if not table.has_only_text:
                    cells = [[*map(c.encode, own)] for c, own in zip(self._columns.values(), cells)]
                try:
                    self._longest = max(self._longest, file.write(encode_rows(zip(*cells))))
                except UnicodeEncodeError:
                    message = f"table {show(table.name)} has a lone surrogate, which SQL "
                    position = f"after {chunk.position(0)}"
                    raise error("cannot-hold", message + "cannot hold", position=position) from None

    def query(self, *, with_times: bool) -> str:
        fields = {f"c{number}": column for number, column in enumerate(self._columns.values())}
        is_raw = self._table.has_only_text and self._longest
        values = (
            n if is_raw else c.expression(n, with_times=with_times) for n, c in fields.items()
        )
        listed = ", ".join(
            f"{value} AS {quote(name)}" for value, name in zip(values, self._columns)
        )
        if not self._longest:
            return f"SELECT {listed} LIMIT 0"
        line_size = max(self._longest, _SMALLEST_BUFFER)
        return f"""SELECT {listed} FROM read_csv({literal(str(self._path))},
            auto_detect = false, header = false,
            delim = ',', quote = '"', escape = '"', new_line = '\\r\\n',
            max_line_size = {line_size}, buffer_size = {4 * line_size},
            columns = {{{", ".join(f"{name}: 'VARCHAR'" for name in fields)}}})"""


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _kind_of_time(time: re.Match[str]) -> str:
    return "TIMESTAMPTZ" if time[2] else "TIMESTAMP" if time[1] else "DATE"


def _time_kind(cell: Cell) -> str | None:
    if not isinstance(cell, str):
        return "INTERVAL" if type(cell) is Seconds else None
    if time := _TIME_AS_TEXT.fullmatch(cell):
        return _kind_of_time(time)
    return "TIME" if _CLOCK.fullmatch(cell) else None


def _widest(kinds: set[str | None]) -> str | None:
    if kinds == {"TIME"}:
        return "TIME"
    known = [kind for kind in ("TIMESTAMPTZ", "TIMESTAMP", "DATE") if kind in kinds]
    return known[0] if known and len(known) == len(kinds) else None
