"""Where no type is declared, a value's type is told from how the value is spelt."""

import re
from typing import Any

from ocelstream.model.values.numbers import lossless_number
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.types import Value

_ZONED_TIME = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[-+]\d\d(?::?\d\d)?)", re.ASCII
)
_BOOLEANS = {"true": True, "false": False}
_TIMES = TimeParser()


def guess_cell(text: str) -> Value:
    """The text itself, unless it spells a number, a boolean or a time with a zone exactly."""
    if (number := lossless_number(text)) is not None:
        return number
    return _BOOLEANS.get(text[:6].lower(), guess_json(text))


def guess_json(value: Any) -> Any:
    """JSON has its own numbers and booleans, but no times."""
    if type(value) is str and _ZONED_TIME.fullmatch(value):
        try:
            return _TIMES.parse(value)
        except ValueError:
            return value
    return value
