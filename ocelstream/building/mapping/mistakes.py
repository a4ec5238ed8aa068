"""Errors in a mapping, which name the place and the nearest thing that would fit."""

from collections.abc import Iterable

from ocelstream.model.near_names import did_you_mean
from ocelstream.model.problems import OcelError, error, show

_MOST_LISTED = 12


def mistake(place: str, message: str) -> OcelError:
    return error("bad-mapping", f"{place}: {message}" if place else message)


def suggestion(name: str, choices: Iterable[str]) -> str:
    """The end of a sentence which says that there is no such name."""
    by_lowercase = {choice.lower(): choice for choice in choices}
    if nearest := did_you_mean(name, by_lowercase):
        return nearest
    names = [*by_lowercase.values()]
    return f"; there {'are' if len(names) > 1 else 'is'} {listed(names)}" if names else ""


def listed(names: list[str]) -> str:
    more = " and more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(show, names[:_MOST_LISTED])) + more
