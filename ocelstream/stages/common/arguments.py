"""The arguments of stages, which programs take from data frames just as they do values."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from ocelstream.model.problems import error, show
from ocelstream.model.values.scalars import plain_scalar, plain_text

Names = str | Iterable[str]


def one_name(raw: object) -> str:
    if (text := plain_text(raw)) is None:
        raise error("usage", f"{show(raw)} is not a name or an id; give text or a whole number")
    return text


def each_name(names: Any) -> Iterator[str]:
    """One name or id, or any iterable of them."""
    is_several = isinstance(names, Iterable) and plain_text(names) is None
    return map(one_name, names if is_several else [names])


def name_set(names: object) -> frozenset[str]:
    return frozenset(() if names is None else each_name(names))


def pairs_by_name(given: Any, meaning: str) -> dict[str, Any]:
    """A mapping, or pairs, in which each name has one partner: its `meaning`."""
    found: dict[str, Any] = {}
    try:
        pairs = given.items() if hasattr(given, "items") else () if given is None else given
        for name, partner in pairs:
            if found.setdefault(one_name(name), partner) != partner:
                raise error("usage", f"give {show(name)} one {meaning}")
    except (TypeError, ValueError):
        message = f"expected a mapping from each name to its {meaning}, not {show(given)}"
        raise error("usage", message) from None
    return found


def number(raw: object, role: str) -> int | float:
    value = plain_scalar(raw)
    if not isinstance(value, int | float | Decimal):
        raise error("usage", f"{role} must be a number, not {show(raw)}")
    return float(value) if isinstance(value, Decimal) else value


def count_of(raw: object, role: str, least: int = 0) -> int:
    if type(value := plain_scalar(raw)) is not int or value < least:
        raise error("usage", f"{role} must be a whole number from {least}, not {show(raw)}")
    return value
