"""Hands a table to DuckDB, through a CSV file of our own that leaves it nothing to guess.

A column gets the narrowest type that changes none of its values. So a time that SQLite holds as
text is text, and a duration is a number of seconds. If a query cannot be bound to those types, as
`day + clock` cannot, further attempts are made.
"""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from decimal import Decimal
from enum import Flag, auto

from ocelstream.building.tables.chunks import Bits, Cell, SessionTime, TimeText, is_json, time_text
from ocelstream.building.tables.column_uses import ColumnUses, Use, needs_structure
from ocelstream.building.tables.nesting import (
    ANYTHING,
    Shape,
    as_nested_type,
    is_nested_type,
    type_of_shape,
    widened,
)
from ocelstream.building.tables.table import DECIMAL_DIGITS, SQL_TYPES, Table
from ocelstream.building.tables.typed_columns import typed_chunks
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
_TOO_LARGE = Decimal(10**DECIMAL_DIGITS)
_SMALLEST_BUFFER = 2**21


class Attempt(Flag):
    FIRST = 0
    TIMES = auto()  # text that spells times is a time, and a duration is an interval
    JSON = auto()  # what is nested stays JSON, unless it is taken apart


@dataclass
class _Column:
    declared: str | None  # its type if it has no values, or if they are nested
    zone: tzinfo | None  # see `Context.query_zone`
    kinds: set[str] = field(default_factory=set)
    time_kinds: set[str | None] = field(default_factory=set)  # None once a value is no time
    largest: int = 0
    scale: int = 0
    has_session_times: bool = False
    shape: Shape = None  # of its nested values, if no type is declared for them

    def encode_all(self, cells: Sequence[Cell]) -> Iterable[str]:
        """Of most columns, a few cells tell all that `encode` would learn from the others."""
        filled = [cell for cell in cells if cell is not None]
        classes = {*map(type, filled)}
        if classes <= {int, float} or (classes == {str} and None in self.time_kinds):
            for each in classes:
                alike: list[Cell] = [cell for cell in filled if type(cell) is each]
                self.encode(min(alike)), self.encode(max(alike))
            spelt = as_text if float in classes else str
            return ["" if cell is None else "'" + spelt(cell) for cell in cells]
        if classes in ({str}, {TimeText}):
            texts = {cell: self.encode(cell) for cell in dict.fromkeys(cells)}
            return [texts[cell] for cell in cells]
        return map(self.encode, cells)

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
            self.kinds.add(ANYTHING)
            self._note_shape(cell)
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

    def expression(self, name: str, attempt: Attempt, use: Use) -> str:
        text, with_times = f"substr({name}, 2)", Attempt.TIMES in attempt
        if not self.kinds:
            sql_type = self._type_without_values(attempt, use)
            return f"NULL::{sql_type}" if sql_type else "NULL"
        if (sql_type := self.sql_type()) == ANYTHING and self._has_structure(attempt, use):
            if is_nested_type(self.declared):
                return as_nested_type(text, str(self.declared))
            # Unlike a cast, this lets a structure lack a field.
            return f"from_json({text}, {literal(json.dumps(type_of_shape(self.shape)))})"
        if self.has_session_times and "TIMESTAMPTZ" not in self.kinds:
            text = f"regexp_replace({text}, {literal(_OFFSET_AT_THE_END)}, '')"
        if with_times and self.time_kinds == {"INTERVAL"}:
            return f"to_microseconds(CAST(CAST({text} AS DOUBLE) * 1e6 AS BIGINT))"
        if with_times and sql_type == "VARCHAR" and (kind := _widest(self.time_kinds)):
            return f"CAST(nullif(regexp_replace({text}, '^0000-00-00.*', ''), '') AS {kind})"
        return f"CAST({text} AS {sql_type})"

    def _has_structure(self, attempt: Attempt, use: Use) -> bool:
        """A field that no row has tonight is NULL in JSON. In a declared type, it is a mistake."""
        sure = Use.ITEMS | Use.FIELDS if is_nested_type(self.declared) else Use.ITEMS
        return needs_structure(use) and (Attempt.JSON not in attempt or bool(use & sure))

    def _type_without_values(self, attempt: Attempt, use: Use) -> str | None:
        if is_nested_type(self.declared):
            return self.declared if self._has_structure(attempt, use) else ANYTHING
        if Attempt.JSON in attempt and use & (Use.ITEMS | Use.FIELDS):
            return ANYTHING if Use.FIELDS in use else f"{ANYTHING}[]"
        return self.declared or ("TIMESTAMP" if Attempt.TIMES in attempt else None)

    def _note_shape(self, cell: str) -> None:
        if self.shape != ANYTHING and not is_nested_type(self.declared):
            try:
                self.shape = widened(self.shape, json.loads(cell))
            except (ValueError, RecursionError):  # as for a dict of Python's with other keys
                self.shape = ANYTHING

    def _needs_no_offset(self, cell: SessionTime) -> bool:
        """Whether blocks would read the bare clock rightly. Ids are made of that, so it stays."""
        exact = datetime.fromisoformat(time_text(cell))
        return (
            self.zone is not None
            and exact.replace(tzinfo=self.zone).utcoffset() == exact.utcoffset()
        )

    def sql_type(self) -> str:
        if self.kinds == {"BIGINT"} and self.largest < 2**63:
            return "BIGINT"
        if self.kinds <= {"BIGINT", "DECIMAL"}:
            fits = self.largest < 10 ** (DECIMAL_DIGITS - self.scale)
            return f"DECIMAL({DECIMAL_DIGITS}, {self.scale})" if fits else "VARCHAR"
        if self.kinds == {"BIGINT", "DOUBLE"} and self.largest <= EXACT_INTEGERS:
            return "DOUBLE"
        if self.kinds == {"DATE", "TIMESTAMP"}:
            return "TIMESTAMP"
        if self.has_session_times and self.kinds == {"TIMESTAMP", "TIMESTAMPTZ"}:
            return "TIMESTAMPTZ"
        return next(iter(self.kinds)) if len(self.kinds) == 1 else "VARCHAR"


class StagedTable:
    """Until it is loaded it has no rows, but queries can be checked against it."""

    def __init__(self, table: Table, path: str) -> None:
        self._table, self._path = table, path
        self._columns = {
            name: _Column(_declared_type(table, name), table.context.query_zone)
            for name in table.columns or ["nothing"]
        }
        self.view = ""  # the SQL for its rows
        self._is_loaded = False
        self._longest = 0  # of the runs of rows in the file, and so more than any line
        self._durations: frozenset[str] = frozenset()

    def is_duration(self, column: str) -> bool:
        return column in self._durations or self._columns[column].time_kinds == {"INTERVAL"}

    def is_untyped_text(self, column: str) -> bool:
        is_text = self._is_raw(column) or self._columns[column].kinds == {"VARCHAR"}
        return is_text and column not in self._table.types

    def may_learn_structure(self, uses: ColumnUses) -> bool:
        """From its rows, for a column that the query may spread over several."""
        return any(
            uses.of(name) & (Use.ITEMS | Use.FIELDS) and not is_nested_type(column.declared)
            for name, column in self._columns.items()
            if not self._is_raw(name)
        )

    def load(self) -> None:
        if self._is_loaded:
            return
        self._is_loaded, table = True, self._table
        with open(self._path, "wb") as file:
            for chunk in typed_chunks(table):
                self._durations = chunk.source.durations
                cells = [
                    chunk.cells(name) if self._is_raw(name) else c.encode_all(chunk.cells(name))
                    for name, c in self._columns.items()
                ]
                try:
                    self._longest = max(self._longest, file.write(encode_rows(zip(*cells))))
                except UnicodeEncodeError:
                    message = f"table {show(table.name)} has a lone surrogate, which SQL "
                    position = f"after {chunk.position(0)}"
                    raise error("cannot-hold", message + "cannot hold", position=position) from None

    def choose_view(self, attempt: Attempt, uses: ColumnUses) -> None:
        fields, values = [], []
        for number, (name, column) in enumerate(self._columns.items()):
            staged_name = f"c{number}"
            fields.append(f"{staged_name}: 'VARCHAR'")
            is_raw = self._is_raw(name) and self._longest
            value = (
                staged_name if is_raw else column.expression(staged_name, attempt, uses.of(name))
            )
            values.append(f"{value} AS {quote(name)}")
        line_size = max(self._longest, _SMALLEST_BUFFER)
        rows = f"""FROM read_csv({literal(self._path)}, auto_detect = false, header = false,
            delim = ',', quote = '"', escape = '"', new_line = '\\r\\n',
            max_line_size = {line_size}, buffer_size = {4 * line_size},
            columns = {{{", ".join(fields)}}})"""
        self.view = f"SELECT {', '.join(values)} {rows if self._longest else 'LIMIT 0'}"

    def _is_raw(self, column: str) -> bool:
        """Whether its cells go into the file as they are."""
        return self._table.has_only_text and column not in self._table.types


def _declared_type(table: Table, column: str) -> str | None:
    if given := table.types.get(column):
        return "TIMESTAMPTZ" if given == "time" else SQL_TYPES[given]
    return "VARCHAR" if table.has_only_text else table.style(column).sql_type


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
