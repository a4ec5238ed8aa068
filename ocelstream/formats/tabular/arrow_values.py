"""The five value types in Arrow, for every format that uses it. This module needs pyarrow."""

from typing import Any, cast

import pyarrow as pa

from ocelstream.model.values.numbers import Numeral
from ocelstream.model.values.types import ValueType, as_text

ARROW_TYPES: dict[ValueType, pa.DataType] = {
    "string": pa.string(),
    "integer": pa.int64(),
    "float": pa.float64(),
    "boolean": pa.bool_(),
    "time": pa.timestamp("us", tz="UTC"),
}
VALUE_TYPE_KEY = b"ocelstream.type"  # on a field of text that stands for another type; never stored
DURATION = "duration"  # which it may name too
_INFINITIES = {
    f"<value out of range: {sign}{2**bits - 1}>": f"{sign}infinity"
    for sign in ("", "-")
    for bits in (31, 63)
}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
CONVERSION_ERRORS = (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError, TypeError, UnicodeError)


def fits_arrow(value: object, value_type: ValueType) -> bool:
    try:
        pa.array([value], ARROW_TYPES[value_type])
    except CONVERSION_ERRORS:
        return False
    return True


def empty_batch(schema: pa.Schema) -> pa.RecordBatch:
    """It tells the columns of a table that may have no rows."""
    return pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)


def value_type_of(field: pa.Field) -> ValueType:
    kind = _value_kind(field)
    if given := (field.metadata or {}).get(VALUE_TYPE_KEY):
        return "float" if is_duration(field) else cast(ValueType, given.decode())
    if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale <= 0):
        return "integer"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_duration(kind):
        return "float"
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "time"
    return "boolean" if pa.types.is_boolean(kind) else "string"


def is_duration(field: pa.Field) -> bool:
    is_marked = (field.metadata or {}).get(VALUE_TYPE_KEY) == DURATION.encode()
    return is_marked or bool(pa.types.is_duration(_value_kind(field)))


def plain_values(column: pa.Array) -> list[Any]:
    """Times as text, which keeps nanoseconds and leaves a missing zone to the reader's rules.

    Decimals keep their digits, and durations become seconds.
    """
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _from_dictionary(column)
    if pa.types.is_timestamp(kind):
        return _time_texts(column)
    if pa.types.is_date(kind) or pa.types.is_time(kind):
        return _as_texts(column)
    if pa.types.is_duration(kind):
        per_second = _PER_SECOND[kind.unit]
        return [n if n is None else n / per_second for n in column.view(pa.int64()).to_pylist()]
    values: list[Any] = column.to_pylist()
    if pa.types.is_floating(kind):
        return [value if value == value else None for value in values]
    if pa.types.is_decimal(kind):
        return [value if value is None else Numeral(f"{value:f}") for value in values]
    if kind == pa.string() or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return values
    return [*map(_plain, values)]


def _value_kind(field: pa.Field) -> pa.DataType:
    return field.type.value_type if pa.types.is_dictionary(field.type) else field.type


def _from_dictionary(column: pa.Array) -> list[Any]:
    """`dictionary_decode` cannot do the string views that Polars gives."""
    indices, words = column.indices.to_pylist(), column.dictionary
    if len(words) <= len(indices):
        values = plain_values(words)
    else:
        values = {n: plain_values(words.slice(n, 1))[0] for n in set(indices) - {None}}  # type: ignore[assignment]
    return [index if index is None else values[index] for index in indices]


def _time_texts(column: pa.Array) -> list[str | None]:
    kind = column.type
    texts = _as_texts(column.view(pa.timestamp(kind.unit)))
    zone = "Z" if kind.tz else ""
    if kind.unit == "ns":  # six digits are quicker to read
        return [text and text.removesuffix("000") + zone for text in texts]
    return [text if not text or text.endswith("infinity") else text + zone for text in texts]


def _as_texts(column: pa.Array) -> list[str | None]:
    """DuckDB stores its endless times as the largest numbers, which Arrow cannot spell."""
    texts = column.cast(pa.string()).to_pylist()
    return [_INFINITIES.get(text, text) if text and text[0] == "<" else text for text in texts]


def _plain(value: object) -> object:
    """Bytes are text if they spell some. Lists and the like stay, and are misfits later."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value
    return value if value is None or isinstance(value, list | dict) else as_text(value)
