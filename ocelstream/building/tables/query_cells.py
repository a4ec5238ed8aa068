"""From the columns of a DuckDB query to cells."""

import json
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from ocelstream.building.tables.chunks import Cell, Nested, TimeText, plain_cell
from ocelstream.building.tables.nesting import ANYTHING

if TYPE_CHECKING:
    from duckdb.sqltypes import DuckDBPyType


_NESTED = ("list", "array", "struct", "tuple", "map", "union")


def export(column: str, kind: "DuckDBPyType") -> tuple[str, Callable[[str], Cell] | None]:
    """What to select, and what makes a cell of that.

    Times come out as text, since DuckDB's own way drops nanoseconds, or needs pytz.
    """
    if kind.id == "timestamp with time zone":
        return f"({column} AT TIME ZONE 'UTC')::VARCHAR || 'Z'", TimeText
    if kind.id.startswith(("timestamp", "date")):
        return f"{column}::VARCHAR", TimeText
    if str(kind) == "JSON":
        return column, _from_json
    if kind.id in _NESTED:
        return f"to_json({column})::VARCHAR", Nested
    return column, None


def as_staged(kind: "DuckDBPyType") -> str:
    """The type that the column's cells would have in another query."""
    if kind.id in _NESTED:
        return str(kind) if _returns_from_json(kind) else ANYTHING
    if kind.id in ("time", "uuid", "enum"):
        return "VARCHAR"
    return "DOUBLE" if kind.id == "interval" else "" if kind.id == "null" else str(kind)


def _returns_from_json(kind: Any) -> bool:
    if kind.id not in _NESTED:
        return bool(kind.id != "null")
    children = [(name, child) for name, child in kind.children if not isinstance(child, int)]
    return kind.id != "union" and all(
        name and _returns_from_json(inner) for name, inner in children
    )


def _from_json(text: str) -> Cell:
    if (text := text.strip()).startswith(("[", "{")):
        return Nested(text)
    try:
        return plain_cell(json.loads(text, parse_float=Decimal))
    except ValueError:  # DuckDB also takes such words as nan
        return text
