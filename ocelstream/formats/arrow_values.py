"""The five value types in Arrow, for every format that uses it. This module needs pyarrow."""

from typing import Any

import pyarrow as pa

from ocelstream.model.values import ValueType, as_text

ARROW_TYPES: dict[ValueType, Any] = {
    "string": pa.string(),
    "integer": pa.int64(),
    "float": pa.float64(),
    "boolean": pa.bool_(),
    "time": pa.timestamp("us", tz="UTC"),
}
CONVERSION_ERRORS = (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError, TypeError, UnicodeError)


def fits_arrow(value: object, value_type: ValueType) -> bool:
    try:
        pa.array([value], ARROW_TYPES[value_type])
    except CONVERSION_ERRORS:
        return False
    return True


def value_type_of(arrow_type: Any) -> ValueType:
    """Decimals are strings, since a float would round them."""
    if pa.types.is_dictionary(arrow_type):
        return value_type_of(arrow_type.value_type)
    if pa.types.is_integer(arrow_type):
        return "integer"
    if pa.types.is_floating(arrow_type):
        return "float"
    if pa.types.is_timestamp(arrow_type) or pa.types.is_date(arrow_type):
        return "time"
    return "boolean" if pa.types.is_boolean(arrow_type) else "string"


def plain_values(column: Any) -> list[Any]:
    """Times as text, which keeps nanoseconds and leaves a missing zone to the reader's rules."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return plain_values(column.dictionary_decode())
    if pa.types.is_timestamp(kind):
        texts = column.view(pa.timestamp(kind.unit)).cast(pa.string()).to_pylist()
        zone = "Z" if kind.tz else ""
        if kind.unit == "ns":  # six digits are quicker to read
            return [text and text.removesuffix("000") + zone for text in texts]
        return [text and text + zone for text in texts]
    if pa.types.is_date(kind) or pa.types.is_time(kind):
        return plain_values(column.cast(pa.string()))
    values: list[Any] = column.to_pylist()
    if pa.types.is_floating(kind):
        return [value if value == value else None for value in values]
    if kind == pa.string() or value_type_of(kind) != "string":
        return values
    return [*map(_plain, values)]


def _plain(value: object) -> object:
    """Bytes are text if they spell some. Lists and the like stay, and are misfits later."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value
    return value if value is None or isinstance(value, list | dict) else as_text(value)
