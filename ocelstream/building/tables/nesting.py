"""DuckDB's type for a column of lists or structures. Such cells reach it as JSON text."""

from ocelstream.building.tables.chunks import Cell
from ocelstream.model.values.numbers import EXACT_INTEGERS
from ocelstream.storage.sqlite.database import quote

# The name of a simple type, a list with the shape of the items, or a dict with those of the fields.
# None stands for a part that has had no value so far.
Shape = str | list["Shape"] | dict[str, "Shape"] | None

ANYTHING = "JSON"

_MOST_FIELDS = 200  # beyond that, the keys are data rather than names
_DEEPEST = 20
_LONG_INTEGER = "long integer"  # which a float would round
_WIDER = {
    frozenset({"BIGINT", "DOUBLE"}): "DOUBLE",
    frozenset({"BIGINT", _LONG_INTEGER}): _LONG_INTEGER,
}


def widened(shape: Shape, value: Cell, depth: int = 0) -> Shape:
    """The narrowest shape that also holds this value of JSON unchanged."""
    if value is None or shape == ANYTHING:
        return shape
    if depth > _DEEPEST:
        return ANYTHING
    if isinstance(value, list) and isinstance(shape, list | None):
        items = shape[0] if shape else None
        for item in value:
            items = widened(items, item, depth + 1)
        return [items]
    if isinstance(value, dict) and isinstance(shape, dict | None):
        fields = shape or {}
        for key, item in value.items():
            fields[key] = widened(fields.get(key), item, depth + 1)
        return fields if len(fields) <= _MOST_FIELDS else ANYTHING
    of_value = _simple_shape(value)
    if shape is None or shape == of_value:
        return of_value
    return (
        _WIDER.get(frozenset({shape, of_value}), ANYTHING) if isinstance(shape, str) else ANYTHING
    )


def type_of_shape(shape: Shape) -> str:
    if isinstance(shape, list):
        return f"{type_of_shape(shape[0])}[]"
    if isinstance(shape, dict):
        return struct_type([(key, type_of_shape(inner)) for key, inner in shape.items()])
    return "BIGINT" if shape == _LONG_INTEGER else shape or ANYTHING


def struct_type(fields: list[tuple[str, str]]) -> str:
    """DuckDB ignores the case of fields' names, and has no structure without a field."""
    names = {name.lower() for name, _ in fields if name and name.isprintable()}
    if not fields or len(names) < len(fields):
        return ANYTHING
    return f"STRUCT({', '.join(f'{quote(name)} {sql_type}' for name, sql_type in fields)})"


def is_nested_type(sql_type: str | None) -> bool:
    return sql_type is not None and (
        sql_type.endswith("]") or sql_type.startswith(("STRUCT", "MAP"))
    )


def as_nested_type(text: str, sql_type: str) -> str:
    """SQL that makes a value of that type from JSON, and fails if it cannot."""
    whole = f"CAST(CAST({text} AS JSON) AS {sql_type})"
    if not sql_type.startswith("MAP") or sql_type.endswith("]"):
        return whole
    # A map of Arrow's is a list of pairs.
    keys, values = f"json_extract_string({text}, '$[*][0]')", f"json_extract({text}, '$[*][1]')"
    from_pairs = f"CAST(to_json(map({keys}, {values})) AS {sql_type})"
    return f"CASE WHEN starts_with({text}, '[') THEN {from_pairs} ELSE {whole} END"


def _simple_shape(value: object) -> str:
    if type(value) is int and abs(value) >= EXACT_INTEGERS:
        return _LONG_INTEGER if abs(value) < 2**63 else ANYTHING
    return {str: "VARCHAR", bool: "BOOLEAN", int: "BIGINT", float: "DOUBLE"}.get(
        type(value), ANYTHING
    )
