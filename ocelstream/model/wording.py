"""How the terminal and the page of `stats` put numbers and values into words."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from ocelstream.model.problems import printable
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import Value, as_text

EVENT_GAP = "Events without objects, which `filter --prune` removes"
OBJECT_GAP = "Objects without events, which `filter --prune` removes"
SEVERAL = """Events that touch several objects of one type, which `flatten` repeats, and `filter \
--where "count(TYPE) > 1"` shows"""

_MOST_VALUES = 3
_TELLING_SHARE = 0.05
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


def period_labels(period: str | None, starts: Iterable[datetime], far: Container[str]) -> list[str]:
    """For `Stats.timeline`, with its `period` and its `far_times`."""
    length = _LABEL_LENGTHS.get(str(period).split()[-1].removesuffix("s"), 4)
    labels = [start.isoformat(" ")[:length] for start in starts]
    for side, place in (("before", 0), ("after", -1)):
        if side in far:
            labels[place] = f"far {side}"
    return labels


def far_texts(starts: list[datetime], far: Mapping[str, int]) -> Iterator[str]:
    for side, count in far.items():
        what = "1 event lies" if count == 1 else f"{count:,} events lie"
        bound = format_time(starts[1] if side == "before" else starts[-1])
        shows, removes = ("--until", "--since") if side == "before" else ("--since", "--until")
        yield (
            f"{what} far {side} the others, so the time is likely a placeholder. "
            f"`filter {shows} {bound}` shows which, and `{removes}` leaves the rest."
        )


def percent(count: int, total: float) -> str:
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


def values_texts(values: Mapping[str, Any], filled: int, records: int) -> list[str]:
    """For an entry of `Stats.event_values` or `Stats.object_values`.

    Its values divide the share of the `filled` records, however long objects' histories are.
    """
    if "example" not in values:
        return ["no values"]
    if "frequent" not in values:  # as an earlier release has pickled it
        values = {**values, "frequent": [], "distinct": 0, "exact": True, "values": 0}
    total, frequent = values["values"] * records / filled, values["frequent"][:_MOST_VALUES]
    if "min" in values:
        texts = [_range_text(values["min"], values["max"])]
        # Among numbers and times, a value is worth naming only if it stands out.
        least = max(2, _TELLING_SHARE * total) if values["distinct"] > 1 else math.inf
    else:
        least = 1 if values["distinct"] <= _MOST_VALUES else 2
        is_telling = any(count >= least for _, count in frequent)
        texts = [] if is_telling else [f"such as {_short_text(values['example'])}"]
    shown = [f"{_short_text(v)} ({percent(n, total)})" for v, n in frequent if n >= least]
    if values["distinct"] > len(shown) and (shown or "min" not in values):
        shown.append(f"{'' if values['exact'] else 'at least '}{values['distinct']:,} distinct")
    return texts + shown


def missing_texts(filled: int, records: int) -> list[str]:
    return [f"missing {percent(records - filled, records)}"] if filled < records else []


def _range_text(least: Value, most: Value) -> str:
    first = _short_text(least)
    return f"always {first}" if least == most else f"{first} to {_short_text(most)}"


def _short_text(value: Value) -> str:
    return f"{value:.8g}" if type(value) is float else value_text(value, 40)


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
