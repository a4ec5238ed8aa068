"""Advice when a query compares text in which "120" comes before "8.5"."""

import re
from collections.abc import Iterable
from itertools import chain

from ocelstream.building.mapping.shorthand import toml_key
from ocelstream.model.problems import show
from ocelstream.model.values.types import ValueType

_NUMBER = re.compile(r"(?P<sign>-?)(?P<whole>\s*\d+)(?P<fraction>(?:[.,]\d+)*)(?P<other>[eE].*|-)?")
_YEAR_LAST = re.compile(r"\d\d?[./ -](\d\d?|[A-Za-z]{3,9})[./ -]\d{4}\b|\d\d?/\d\d?/\d\d\b")


def advice_on_order(
    table: str, column: str, cells: Iterable[str], bounds: Iterable[str]
) -> str | None:
    """It completes "the SQL ...". `bounds` are the texts that the cells are compared with."""
    value_type = type_that_sorts_otherwise(chain(filter(_NUMBER.fullmatch, bounds), cells))
    if value_type is None:
        return None
    meant = "times" if value_type == "time" else "numbers"
    entry = f'{toml_key(column)} = "{value_type}"'
    message = f"orders {show(column)} as text, although its values are {meant}; "
    return message + f"give table {show(table)} types = {{ {entry} }}"


def type_that_sorts_otherwise(texts: Iterable[str]) -> ValueType | None:
    """Numbers of one width, such as 20250301, sort as their text does."""
    times = numbers = others = 0
    first_width, is_uneven, is_whole = None, False, True
    for text in texts:
        if _YEAR_LAST.match(text):
            times += 1
        elif number := _NUMBER.fullmatch(text.rstrip()):
            numbers += 1
            first_width = first_width or len(number["whole"])
            is_uneven |= len(number["whole"]) != first_width or bool(
                number["sign"] or number["other"]
            )
            is_whole &= not (number["fraction"] or number["other"])
        else:
            others += 1
    if times > max(numbers, others):
        return "time"
    if is_uneven and numbers > others:
        return "integer" if is_whole else "float"
    return None
