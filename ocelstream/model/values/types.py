"""The five value types, their names, and any value as text."""

import json
import math
import re
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

from ocelstream.model.values.numbers import Numeral
from ocelstream.model.values.times import format_time

Value = str | datetime | int | float | bool
ValueType = Literal["string", "time", "integer", "float", "boolean"]

_LONGEST_ID = 40  # in digits, for an id that is written with a point or an exponent
SURROGATE = re.compile("[\ud800-\udfff]")  # which a `str` can hold, and UTF-8 cannot

# The first that matches any word wins: LONG VARCHAR is a string.
_TYPE_WORDS: dict[ValueType, str] = {
    "string": r"str(ing)?|\w*text|n?(var)?char(acter)?2?|varying|n?clob|utf8",
    "time": r"(small)?date|time(stamp)?(_?[ln]?tz)?|(small)?date_?time(\d*|offset)",
    "float": r"float\d*|double|real",
    "integer": r"(u|tiny|small|medium|big)?int(eger)?\d*|long|short",
    "boolean": r"bool(ean)?",
}
NATIVE_TYPES: dict[Any, type] = {"string": str, "integer": int, "float": float, "boolean": bool}
TYPE_OF_CLASS: dict[type, ValueType] = {native: name for name, native in NATIVE_TYPES.items()}
_INFINITIES = {math.inf: "Infinity", -math.inf: "-Infinity"}
_NO_VALUE_WORDS = frozenset({"", "null", "none", "nan", "nat"})


def number_text(number: float | Decimal) -> str:
    """A number as an id. Data frames make 10.0 of 10, so a whole one has no fraction."""
    exact = Decimal(number.text if isinstance(number, Numeral) else number)
    is_whole = exact.is_finite() and exact == exact.to_integral_value()
    return str(int(exact)) if is_whole and exact.adjusted() < _LONGEST_ID else as_text(number)


def find_value_type(spelling: object) -> ValueType | None:
    """The value type that a word such as `int`, `xs:dateTime` or `VARCHAR(255)` stands for."""
    if isinstance(spelling, str):
        words = re.findall(r"\w+", spelling[:100].lower())
        for value_type, pattern in _TYPE_WORDS.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return value_type
    return None


def value_type_named(given: object) -> ValueType | None:
    """Like `find_value_type`, for a program, which may also give a class or a dtype."""
    return find_value_type(getattr(given, "__name__", None) or str(given))


def type_of(value: Value) -> ValueType:
    if isinstance(value, str):
        return "string"
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, int):
        return "integer"
    return "float" if isinstance(value, float) else "time"


def widen(first: ValueType, second: ValueType) -> ValueType:
    """The narrowest type that holds values of both."""
    if first == second:
        return first
    return "float" if {first, second} == {"integer", "float"} else "string"


def as_text(raw: object) -> str:
    """Any value, or any misfit, as text."""
    if isinstance(raw, str):
        return raw
    if type(raw) is float:
        return _INFINITIES.get(raw) or repr(raw)
    if isinstance(raw, bool):
        return "true" if raw else "false"
    if isinstance(raw, datetime):
        return format_time(raw) if raw.tzinfo else raw.isoformat()
    if isinstance(raw, (list, dict)):
        return _json_text(raw)
    if isinstance(raw, bytes):
        return raw.hex()
    return str(raw)


def as_texts(values: list[Any]) -> list[str]:
    """`as_text` for each, which is quicker if all are of one plain class."""
    classes = {*map(type, values)}
    if classes == {str}:
        return values
    if classes == {int} or (classes == {float} and _INFINITIES.keys().isdisjoint(values)):
        return [*map(repr, values)]
    return [*map(as_text, values)]


def as_json_value(value: Value) -> Value:
    """JSON has neither times nor infinity."""
    is_native = not isinstance(value, datetime) and value not in (math.inf, -math.inf)
    return value if is_native else as_text(value)


def means_no_value(raw: object) -> bool:
    """Whether `raw` stands for a missing value where a string is not expected."""
    if isinstance(raw, str):
        return raw.strip().lower() in _NO_VALUE_WORDS
    return raw is None or raw != raw


def _json_text(raw: object) -> str:
    if isinstance(raw, list):
        return f"[{','.join(map(_json_text, raw))}]"
    if isinstance(raw, dict):
        return "{" + ",".join(f"{_json_text(k)}:{_json_text(v)}" for k, v in raw.items()) + "}"
    if isinstance(raw, Numeral):
        return raw.text
    return json.dumps(raw, ensure_ascii=False, default=as_text)
