"""The table declares no value types, so they are told from how the values are spelt."""

import re
from decimal import Decimal
from typing import Any

from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.types import Value

_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,330})(\.\d{1,340})?([eE][-+]\d{2,3})?", re.ASCII)
_ZONED_TIME = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[-+]\d\d(?::?\d\d)?)", re.ASCII
)
_BOOLEANS = {"true": True, "false": False}
_TIMES = TimeParser()


def guess_cell(text: str) -> Value:
    """The text itself, unless it spells a value exactly: `007`, `+5` and `1e3` stay text."""
    if not (number := _NUMBER.fullmatch(text)):
        return _BOOLEANS.get(text[:6].lower(), guess_json(text))
    if not number.lastindex:
        return int(text) if -(2**63) <= int(text) < 2**63 and text != "-0" else text
    shortest = repr(float(text))
    if shortest == text.lower() or (not number[2] and Decimal(shortest) == Decimal(text)):
        return float(text)
    return text


def guess_json(value: Any) -> Any:
    """JSON has its own numbers and booleans, but no times."""
    if type(value) is str and _ZONED_TIME.fullmatch(value):
        try:
            return _TIMES.parse(value)
        except ValueError:
            return value
    return value
