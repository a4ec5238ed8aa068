"""Hands a table to DuckDB, through a CSV file of our own that leaves it nothing to guess."""

import re
from dataclasses import dataclass, field
from decimal import Decimal

from ocelstream.building.tables.chunks import Cell, TimeText, is_json
from ocelstream.building.tables.table import Table
from ocelstream.formats.tabular.csv_rows import encode_rows
from ocelstream.model.problems import error, show
from ocelstream.model.values.numbers import EXACT_INTEGERS
from ocelstream.model.values.types import as_text
from ocelstream.storage.sqlite.database import quote

_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(?:\.\d{1,6}0*)?(Z|[-+]\d\d:\d\d)?)?")
_DECIMAL_DIGITS = 38
_TOO_LARGE = Decimal(10**_DECIMAL_DIGITS)
_SMALLEST_BUFFER = 2**21


@dataclass
class _Column:
    """Its SQL type is the narrowest that changes none of its values."""

    kinds: set[str] = field(default_factory=set)
    largest: int = 0
    scale: int = 0

    def encode(self, cell: Cell) -> str:
        """The mark in front tells empty text from no value."""
        if cell is None:
            return ""
        if type(cell) is TimeText and (time := _TIME.fullmatch(cell)):
            self.kinds.add("TIMESTAMPTZ" if time[2] else "TIMESTAMP" if time[1] else "DATE")
        elif is_json(cell):
            self.kinds.add("JSON")
        elif type(cell) is int or isinstance(cell, Decimal):
            self.kinds.add("BIGINT" if type(cell) is int else "DECIMAL")
            self.largest = max(self.largest, int(min(Decimal(cell).copy_abs(), _TOO_LARGE)))
            self.scale = max(self.scale, -int(Decimal(cell).as_tuple().exponent))
        else:
            is_float = isinstance(cell, float)
            self.kinds.add("DOUBLE" if is_float else "BOOLEAN" if type(cell) is bool else "VARCHAR")
        return "'" + as_text(cell)

    def expression(self, name: str) -> str:
        return f"CAST(substr({name}, 2) AS {self._type()})" if self.kinds else "NULL"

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
        return next(iter(self.kinds)) if len(self.kinds) == 1 else "VARCHAR"


def stand_in(table: Table) -> str:
    """A query without rows, on which another can be checked."""
    nothing = "NULL::VARCHAR" if table.has_only_text else "NULL"
    return f"SELECT {', '.join(f'{nothing} AS {quote(name)}' for name in _names(table))} LIMIT 0"


def stage(table: Table, path: str) -> str:
    """Writes the file, and returns the query that reads it."""
    names, longest = _names(table), 0
    columns = {name: _Column() for name in names}
    with open(path, "wb") as file:
        for chunk in table.chunks():
            cells = [chunk.cells(name) for name in names]
            if not table.has_only_text:
                cells = [[*map(columns[name].encode, own)] for name, own in zip(names, cells)]
            try:
                longest = max(longest, file.write(encode_rows(zip(*cells))))
            except UnicodeEncodeError:
                message = f"table {show(table.name)} has a lone surrogate, which SQL cannot hold"
                raise error("cannot-hold", message, position=f"after {chunk.position(0)}") from None
    if not longest:
        return stand_in(table)
    fields = [f"c{number}" for number in range(len(names))]
    values = fields if table.has_only_text else map(_Column.expression, columns.values(), fields)
    line_size = max(longest, _SMALLEST_BUFFER)
    return f"""SELECT {", ".join(f"{value} AS {quote(name)}" for value, name in zip(values, names))}
        FROM read_csv({literal(path)}, auto_detect = false, header = false,
            delim = ',', quote = '"', escape = '"', new_line = '\\r\\n',
            max_line_size = {line_size}, buffer_size = {4 * line_size},
            columns = {{{", ".join(f"{name}: 'VARCHAR'" for name in fields)}}})"""


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _names(table: Table) -> list[str]:
    return table.columns or ["nothing"]
