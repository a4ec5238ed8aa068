"""The five value types, and how raw input becomes a value of a declared type.

A converter returns the value, returns None for "no value", or raises ValueError for a misfit.
"""

import json
import math
import re
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Any, Literal, NamedTuple, Self, cast

from ocelstream.model.limits import MAX_DIGITS
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import EPOCH, format_time

Value = str | datetime | int | float | bool
ValueType = Literal["string", "time", "integer", "float", "boolean"]
Converter = Callable[[Any], Value | None]

EXACT_INTEGERS = 2**53  # beyond this, floats skip integers
_LONGEST_ID = 40  # in digits, for an id that is written with a point or an exponent

# The first that matches any word wins: LONG VARCHAR is a string.
_TYPE_WORDS: dict[ValueType, str] = {
    "string": r"str(ing)?|\w*text|n?(var)?char(acter)?2?|varying|n?clob|utf8",
    "time": r"(small)?date|time(stamp)?(_?[ln]?tz)?|(small)?date_?time(\d*|offset)",
    "float": r"float\d*|double|real",
    "integer": r"(u|tiny|small|medium|big)?int(eger)?\d*|long|short",
    "boolean": r"bool(ean)?",
}
NATIVE_TYPES = {"string": str, "integer": int, "float": float, "boolean": bool}
SAMPLE_VALUES: dict[ValueType, Value] = {
    "string": "",
    "time": EPOCH,
    "integer": 0,
    "float": 0.0,
    "boolean": False,
}
_NO_VALUE_WORDS = frozenset({"", "null", "none", "nan", "nat"})
_BOOLEAN_WORDS = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}
_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,6})?", re.ASCII | re.IGNORECASE)


class Numeral(float):
    """A number that remembers its spelling, for when it turns out to be an id or a string."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number

    def __repr__(self) -> str:
        return self.text


class Inferred(str):
    """A value type that nobody declared: it was worked out from the values in this run.

    It equals the plain word and is written as that, so it passes through every stage unseen.
    """

    __slots__ = ()


class Respelt(Inferred):
    """Inferred from a file's text, of which the values no longer have the spelling."""

    __slots__ = ()


class Spelt(NamedTuple):
    """A value of an inferred type, with the text that it is if that type must yield to string.

    Readers give these only when they are asked to, and a `Conformer` takes them away again.
    """

    value: Value
    text: str


def inferred(value_type: ValueType, marker: type[Inferred] = Inferred) -> ValueType:
    return cast(ValueType, marker(value_type))


def bare_value(value: Value | Spelt | Decimal) -> Value:
    """What a value that waits for its declaration is, if none comes."""
    if isinstance(value, Spelt):
        return value.value
    return number_of(value) if isinstance(value, Decimal) else value


def number_of(decimal: Decimal, *, as_integer: bool = False) -> int | float | str:
    """A float, unless it is a whole number that a float would round. Text if it is too large."""
    if decimal.adjusted() < MAX_DIGITS and decimal == decimal.to_integral_value():
        if as_integer or is_rounded_by_float(decimal):
            return int(decimal)
    elif math.isinf(float(decimal)):
        return str(decimal)
    return float(decimal)


def is_rounded_by_float(number: int | Decimal) -> bool:
    if isinstance(number, int):
        return abs(number) > EXACT_INTEGERS
    return Decimal(repr(float(number))) != number


def number_text(number: float | Decimal) -> str:
    """A number as an id. Data frames make 10.0 of 10, so a whole one has no fraction."""
    exact = Decimal(number.text if isinstance(number, Numeral) else number)
    is_whole = exact.is_finite() and exact == exact.to_integral_value()
    return str(int(exact)) if is_whole and exact.adjusted() < _LONGEST_ID else as_text(number)


def with_article(value_type: ValueType) -> str:
    return "an integer" if value_type == "integer" else f"a {value_type}"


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


def fits(value: object, value_type: ValueType) -> bool:
    """Whether a value is of the Python type that its declaration asks for."""
    if type(value) is NATIVE_TYPES.get(value_type):
        return True
    if isinstance(value, datetime):
        return value_type == "time" and value.tzinfo is not None
    if not isinstance(value, (str, int, float)):
        return False
    return type_of(value) == value_type or (type_of(value), value_type) == ("integer", "float")


def widen(first: ValueType, second: ValueType) -> ValueType:
    """The narrowest type that holds values of both."""
    if first == second:
        return first
    return "float" if {first, second} == {"integer", "float"} else "string"


def as_text(raw: object) -> str:
    """Any value, or any misfit, as text."""
    if isinstance(raw, str):
        return raw
    if isinstance(raw, bool):
        return "true" if raw else "false"
    if isinstance(raw, datetime):
        return format_time(raw) if raw.tzinfo else raw.isoformat()
    if type(raw) is float and math.isinf(raw):
        return "Infinity" if raw > 0 else "-Infinity"
    if isinstance(raw, (list, dict)):
        return _json_text(raw)
    if isinstance(raw, bytes):
        return raw.hex()
    return str(raw)


def means_no_value(raw: object) -> bool:
    """Whether `raw` stands for a missing value where a string is not expected."""
    if isinstance(raw, str):
        return raw.strip().lower() in _NO_VALUE_WORDS
    return raw is None or raw != raw


def converters(times: TimeParser) -> dict[ValueType, Converter]:
    return {
        "string": to_string,
        "time": partial(_to_time, times),
        "integer": to_integer,
        "float": to_float,
        "boolean": to_boolean,
    }


def _to_time(times: TimeParser, raw: object) -> datetime | None:
    return None if means_no_value(raw) else times.parse(raw)


def to_string(raw: object) -> str | None:
    if type(raw) is str:
        return raw
    if isinstance(raw, (list, dict, bytes)):
        raise ValueError
    return None if raw is None or raw != raw else as_text(raw)


def to_integer(raw: object) -> int | None:
    if type(raw) is int:
        return raw
    if type(raw) is str and raw.isdigit() and raw.isascii() and len(raw) <= MAX_DIGITS:
        return int(raw)
    if means_no_value(raw):
        return None
    if isinstance(raw, float) and raw.is_integer():
        exact = abs(raw) < EXACT_INTEGERS or not isinstance(raw, Numeral)
        if exact:
            return int(raw)
    number = Decimal(_decimal_text(raw))
    if number.adjusted() >= MAX_DIGITS or number != number.to_integral_value():
        raise ValueError
    return int(number)


def exact_number(text: str) -> Decimal | None:
    """The number that a text spells, with all its digits."""
    return Decimal(text.strip()) if _DECIMAL.fullmatch(text.strip()) else None


def to_float(raw: object) -> float | None:
    if type(raw) is float:
        return raw if raw == raw else None
    if type(raw) is str and raw.isascii() and "_" not in raw:
        try:
            number = float(raw)
        except ValueError:
            pass
        else:
            if number - number == 0:  # finite
                return number
    if means_no_value(raw):
        return None
    if isinstance(raw, str) and raw.strip().lower().lstrip("+-") in ("inf", "infinity"):
        return float(raw)
    number = float(_decimal_text(raw))
    if math.isinf(number):
        raise ValueError
    return number


def to_boolean(raw: object) -> bool | None:
    if type(raw) is bool:
        return raw
    if isinstance(raw, str):
        value = _BOOLEAN_WORDS.get(raw.strip().lower())
    else:
        value = bool(raw) if raw in (0, 1) else None
    if value is None and not means_no_value(raw):
        raise ValueError
    return value


def to_natural(raw: object) -> Value | None:
    """The converter for an attribute without a declaration: the value keeps the type it has."""
    if isinstance(raw, float):
        return to_float(raw)
    return raw if isinstance(raw, (int, datetime)) else to_string(raw)


def _decimal_text(raw: object) -> str:
    text = as_text(raw).strip()
    if isinstance(raw, bytes) or not _DECIMAL.fullmatch(text):
        raise ValueError
    return text


def _json_text(raw: object) -> str:
    if isinstance(raw, list):
        return f"[{','.join(map(_json_text, raw))}]"
    if isinstance(raw, dict):
        return "{" + ",".join(f"{_json_text(k)}:{_json_text(v)}" for k, v in raw.items()) + "}"
    if isinstance(raw, Numeral):
        return raw.text
    return json.dumps(raw, ensure_ascii=False, default=as_text)
