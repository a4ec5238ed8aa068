"""Fits a value to a type. Every reader, stage and writer asks `fit`, and so does `build`.

Callers choose only what becomes of a misfit: it is kept as text, dropped, or its row is rejected.
"""

import math
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from ocelstream.model.limits import MAX_DIGITS
from ocelstream.model.problems import show
from ocelstream.model.values.marks import is_inferred
from ocelstream.model.values.numbers import (
    EXACT_INTEGERS,
    Numeral,
    exact_number,
    is_a_spelling_of,
    is_rounded_by_float,
    natural_number,
)
from ocelstream.model.values.scalars import Seconds
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import (
    NATIVE_TYPES,
    Value,
    ValueType,
    as_text,
    means_no_value,
)

# It returns the value, returns None for "no value", or raises ValueError for a misfit.
Converter = Callable[[Any], Value | None]

_SIMPLE = (str, int, float, datetime, Decimal, type(None))
_BOOLEAN_WORDS = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}


class Fitted(NamedTuple):
    """`value` is None for no value, and text for a misfit. `code` is set if there is a finding."""

    value: Value | None
    code: str | None = None
    finding: str = ""

    @property
    def is_misfit(self) -> bool:
        return self.code == "bad-value"

    def message(self, fate_of_a_misfit: str = "kept as text") -> str:
        return f"{self.finding}; {fate_of_a_misfit}" if self.is_misfit else self.finding


def fit(name: str, raw: Any, value_type: ValueType | None, times: TimeParser) -> Fitted:
    """`name` is that of the attribute. Without a type, the value keeps the one that it has."""
    given = float(raw) if type(raw) is Seconds else raw
    try:
        value = _to_time(times, given) if value_type == "time" else _TO[value_type](given)
    except AdjustedTimeError as adjusted:
        finding = f"{_about(name, raw)} {adjusted}; read as {format_time(adjusted.time)}"
        return Fitted(adjusted.time, adjusted.code, finding)
    except BadTimeError as cause:
        return Fitted(as_text(given), "bad-value", f"{_about(name, given)} {cause}")
    except ValueError:
        return misfit(name, given, value_type)
    if given is not raw:
        finding = f"{show(name)} is a duration, which OCEL has no type for; it became "
        return Fitted(value, "duration-as-seconds", f"{finding}{given} seconds")
    if type(value) is float and type(raw) is not float and _is_rounded(raw, value, value_type):
        finding = f"a float cannot hold {_about(name, raw)} exactly; rounded to {value} "
        return Fitted(value, "rounded-value", finding + "(declare it a string to keep every digit)")
    return Fitted(value)


def misfit(name: str, raw: object, value_type: ValueType | None) -> Fitted:
    cause = "a simple value" if value_type in (None, "string") else f"a {value_type}"
    cause = "an integer" if value_type == "integer" else cause
    return Fitted(as_text(raw), "bad-value", f"{_about(name, raw)} is not {cause}")


def is_fitted(value: object, value_type: ValueType) -> bool:
    """A quick way to tell that `fit` would leave the value as it is."""
    if type(value) is NATIVE_TYPES.get(value_type):
        return True
    return value_type == "time" and isinstance(value, datetime) and value.tzinfo is not None


def quiet_converters(times: TimeParser) -> dict[ValueType, Converter]:
    """For the block readers: each gives the value of `fit`, or raises ValueError if in doubt.

    A fast JSON parser forgets how a float was spelt, and rounds very large integers to floats.
    """

    def refusing_floats(convert: Converter, raw: object) -> Value | None:
        if type(raw) is float:
            raise ValueError
        return convert(raw)

    return {
        "string": partial(refusing_floats, _to_string),
        "time": partial(refusing_floats, partial(_to_time, times)),
        "integer": _to_exact_integer,
        "float": _to_small_float,
        "boolean": _to_boolean,
    }


def _to_exact_integer(raw: object) -> int | None:
    if type(raw) is float and abs(raw) >= EXACT_INTEGERS:
        raise ValueError
    return _to_integer(raw)


def _to_small_float(raw: object) -> float | None:
    number = raw if type(raw) is float else _to_float(raw)  # no parser here gives NaN
    if number is not None and abs(number) >= EXACT_INTEGERS:
        raise ValueError
    return number


def _is_rounded(raw: object, number: float, value_type: ValueType | None) -> bool:
    """Whoever declares a float asks for the nearest one, but not for other whole digits."""
    if isinstance(raw, Decimal) and (value_type is None or is_inferred(value_type)):
        return is_rounded_by_float(raw)
    if abs(number) < EXACT_INTEGERS:
        return False
    exact = exact_number(as_text(raw))
    return exact is not None and not is_a_spelling_of(exact, number)


def _about(name: str, raw: object) -> str:
    return f"the value {show(as_text(raw))} of {show(name)}"


def _to_time(times: TimeParser, raw: object) -> datetime | None:
    return None if _is_no_value(raw) else times.parse(raw)


def _to_string(raw: object) -> str | None:
    if type(raw) is str:
        return raw
    return None if not isinstance(raw, str) and _is_no_value(raw) else as_text(raw)


def _to_integer(raw: object) -> int | None:
    if type(raw) is int:
        return raw
    if type(raw) is str and raw.isdigit() and raw.isascii() and len(raw) <= MAX_DIGITS:
        return int(raw)
    if _is_no_value(raw):
        return None
    if isinstance(raw, float) and raw.is_integer():
        exact = abs(raw) < EXACT_INTEGERS or not isinstance(raw, Numeral)
        if exact:
            return int(raw)
    number = _exactly(raw)
    if number.adjusted() >= MAX_DIGITS or number != number.to_integral_value():
        raise ValueError
    return int(number)


def _to_float(raw: object) -> float | None:
    if type(raw) is float:
        return raw if raw == raw else None
    if type(raw) is int and abs(raw) < EXACT_INTEGERS:
        return float(raw)
    if type(raw) is str and raw.isascii() and "_" not in raw:
        try:
            number = float(raw)
        except ValueError:
            pass
        else:
            if number - number == 0:  # finite
                return number
    if _is_no_value(raw):
        return None
    if isinstance(raw, str) and raw.strip().lower().lstrip("+-") in ("inf", "infinity"):
        return float(raw)
    number = float(_exactly(raw))
    if math.isinf(number):
        raise ValueError
    return number


def _to_boolean(raw: object) -> bool | None:
    if type(raw) is bool:
        return raw
    if _is_no_value(raw):
        return None
    if isinstance(raw, str):
        value = _BOOLEAN_WORDS.get(raw.strip().lower())
    else:
        value = bool(raw) if raw in (0, 1) else None
    if value is None:
        raise ValueError
    return value


def _to_its_own_type(raw: object) -> Value | None:
    if isinstance(raw, float):
        return _to_float(raw)
    if isinstance(raw, Decimal):
        return natural_number(raw)
    return raw if isinstance(raw, (int, datetime)) else _to_string(raw)


def _is_no_value(raw: object) -> bool:
    """Raises ValueError for what is not simple, such as a list or an array."""
    if not isinstance(raw, _SIMPLE):
        raise ValueError
    return means_no_value(raw)


def _exactly(raw: object) -> Decimal:
    if (number := exact_number(as_text(raw))) is None:
        raise ValueError
    return number


_TO: dict[ValueType | None, Converter] = {
    "string": _to_string,
    "integer": _to_integer,
    "float": _to_float,
    "boolean": _to_boolean,
    None: _to_its_own_type,
}
