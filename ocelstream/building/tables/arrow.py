"""Arrow's batches as chunks. This module needs pyarrow."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

import pyarrow as pa

from ocelstream.building.tables.chunks import (
    CHUNK_CELLS,
    Cell,
    Chunk,
    RowSource,
    TimeText,
    plain_cells,
)
from ocelstream.building.tables.nesting import ANYTHING, struct_type
from ocelstream.building.tables.table import DECIMAL_DIGITS, SQL_TYPES, CellStyle
from ocelstream.formats.tabular.arrow_values import is_duration, plain_values, value_type_of
from ocelstream.model.values.numbers import Numeral
from ocelstream.model.values.scalars import Seconds


def from_batches(
    source: RowSource, names: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[Chunk]:
    first, step = 1, CHUNK_CELLS // max(len(names), 1) + 1
    for batch in batches:
        for start in range(0, batch.num_rows, step):
            part = batch.slice(start, step)
            columns = map(_cells, part.schema, part.columns)
            yield Chunk(source, range(first, first + part.num_rows), dict(zip(names, columns)))
            first += part.num_rows


def styles_of(names: list[str], schema: pa.Schema) -> dict[str, CellStyle]:
    return {
        name: CellStyle(is_time=value_type_of(field) == "time", sql_type=_sql_type(field))
        for name, field in zip(names, schema)
    }


def _sql_type(field: pa.Field) -> str | None:
    kind = field.type
    if pa.types.is_null(kind):
        return None
    if pa.types.is_map(kind):
        return f"MAP({_type_inside(kind.key_type)}, {_type_inside(kind.item_type)})"
    if pa.types.is_nested(kind):
        return _type_inside(kind)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "DATE" if pa.types.is_date(kind) else "TIMESTAMPTZ" if kind.tz else "TIMESTAMP"
    return SQL_TYPES[value_type_of(field)]


def _type_inside(kind: pa.DataType) -> str:
    """For a value that is part of a cell's JSON."""
    if pa.types.is_dictionary(kind):
        return _type_inside(kind.value_type)
    if pa.types.is_struct(kind):
        return struct_type([(field.name, _type_inside(field.type)) for field in kind])
    if pa.types.is_map(kind) or pa.types.is_union(kind) or pa.types.is_null(kind):
        return ANYTHING
    if pa.types.is_nested(kind):
        return f"{_type_inside(kind.value_type)}[]"
    if pa.types.is_decimal(kind):
        fits = 0 <= kind.scale <= kind.precision <= DECIMAL_DIGITS
        return f"DECIMAL({kind.precision}, {kind.scale})" if fits else "VARCHAR"
    if pa.types.is_duration(kind):
        return "VARCHAR"
    if kind == pa.timestamp("ns"):
        return "TIMESTAMP_NS"
    return "UBIGINT" if kind == pa.uint64() else str(_sql_type(pa.field("", kind)))


def _cells(field: pa.Field, column: pa.Array) -> Sequence[Cell]:
    is_binary = "binary" in str(field.type) and not pa.types.is_nested(field.type)
    values = column.to_pylist() if is_binary else plain_values(column)
    kind = Seconds if is_duration(field) else TimeText if value_type_of(field) == "time" else None
    if kind is not None:
        return [value if value is None else kind(value) for value in values]
    return plain_cells([Decimal(v.text) if type(v) is Numeral else v for v in values])
