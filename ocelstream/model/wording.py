"""How the terminal and the page of `stats` put numbers and values into words."""

from collections.abc import Mapping
from datetime import datetime

from ocelstream.model.problems import printable
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import Value, as_text

# How much of 2025-03-01 08:00:00 tells one period from the next.
_LABEL_LENGTHS = {
    "second": 19,
    "minute": 16,
    "hour": 16,
    "day": 10,
    "week": 10,
    "month": 7,
    "quarter": 7,
}


def period_label(period: str | None, start: datetime) -> str:
    return start.isoformat(" ")[: _LABEL_LENGTHS.get(str(period).split()[-1].removesuffix("s"), 4)]


def percent(count: int, total: int) -> str:
    """0% means none and 100% means all."""
    if not total:
        return ""
    rounded = round(100 * count / total)
    if 0 < count < total and rounded in (0, 100):
        return ">99%" if rounded else "<1%"
    return f"{rounded}%"


def value_text(value: Value, longest: int = 60) -> str:
    """Text is in quotes, so that it can be told from a number."""
    if isinstance(value, str):
        return f'"{printable(value, longest)}"'
    return format_time(value) if isinstance(value, datetime) else printable(as_text(value), longest)


def range_text(values: Mapping[str, Value]) -> str:
    """For an entry of `Stats.event_values` or `Stats.object_values`."""
    if "min" not in values:
        return (
            f"such as {value_text(values['example'], 40)}" if "example" in values else "no values"
        )
    least, most = (
        f"{v:.8g}" if type(v) is float else value_text(v) for v in (values["min"], values["max"])
    )
    return f"always {least}" if values["min"] == values["max"] else f"{least} to {most}"


def spread_text(spread: Mapping[str, float]) -> str:
    """For an entry of `Stats.events_per_object`."""
    if spread["min"] == spread["max"]:
        return f"always {spread['min']:,}"
    return "{min:,} to {max:,}, median {median:,}, mean {mean:,.1f}".format_map(spread)


def most_first(counts: Mapping[str, int]) -> list[str]:
    return sorted(counts, key=lambda name: -counts[name])


def dangling_text(count: int) -> str:
    """For `Stats.dangling_relations`."""
    what = "1 relation leads to an object" if count == 1 else f"{count:,} relations lead to objects"
    return f"{what} that the log does not have; `validate` says which, and `repair` drops them."
