"""The output of `stats`."""

import math
from collections.abc import Iterator
from dataclasses import asdict

from ocelstream.api.stages import Stats
from ocelstream.cli.messages import describe_counts
from ocelstream.model.problems import printable
from ocelstream.model.summary import Summary
from ocelstream.model.times import format_time

_BAR_WIDTH = 40
_LONGEST_NAME = 60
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


def as_json(stats: Stats) -> dict[str, object]:
    return {
        **asdict(stats),
        "first_time": stats.first_time and format_time(stats.first_time),
        "last_time": stats.last_time and format_time(stats.last_time),
        "timeline": {format_time(start): count for start, count in stats.timeline.items()},
    }


def lines(stats: Stats) -> Iterator[str]:
    yield describe_counts(Summary(stats.events, stats.objects, stats.e2o, stats.o2o))
    if stats.first_time and stats.last_time:
        yield f"from {format_time(stats.first_time)} to {format_time(stats.last_time)}"
        yield from _table(f"Events per {stats.period} (UTC)", _chart(stats))
    for title, counts, filled in (
        ("Event types", stats.event_types, stats.event_attributes),
        ("Object types", stats.object_types, stats.object_attributes),
    ):
        names = sorted(counts, key=lambda name: -counts[name])
        rows = [(name, counts[name], _shares(filled[name], counts[name])) for name in names]
        yield from _table(f"{title}, and how often each attribute has a value", rows)
    touching = [name for name in stats.event_types if stats.touches[name]]
    rows = [
        (name, stats.event_types[name], _shares(stats.touches[name], stats.event_types[name]))
        for name in sorted(touching, key=lambda name: -stats.event_types[name])
    ]
    yield from _table("Event types, and how often they touch each object type", rows)


def _chart(stats: Stats) -> list[tuple[str, int, str]]:
    length = _LABEL_LENGTHS.get(str(stats.period).split()[-1].removesuffix("s"), 4)
    highest = max(stats.timeline.values())
    return [
        (start.isoformat(" ")[:length], count, "#" * math.ceil(count / highest * _BAR_WIDTH))
        for start, count in stats.timeline.items()
    ]


def _shares(counts: dict[str, int], total: int) -> str:
    return ", ".join(
        printable(name, _LONGEST_NAME) + _percent(n, total) for name, n in counts.items()
    )


def _percent(count: int, total: int) -> str:
    """0% means none and 100% means all."""
    if not total:
        return ""
    percent = round(100 * count / total)
    if 0 < count < total and percent in (0, 100):
        return " >99%" if percent else " <1%"
    return f" {percent}%"


def _table(title: str, rows: list[tuple[str, int, str]]) -> Iterator[str]:
    if not rows:
        return
    cells = [(printable(name, _LONGEST_NAME), f"{count:,}", rest) for name, count, rest in rows]
    name_width, count_width = (max(len(row[column]) for row in cells) for column in (0, 1))
    yield from ("", title)
    for name, count, rest in cells:
        yield f"  {name:<{name_width}}  {count:>{count_width}}  {rest}".rstrip()
