"""The output of `stats`."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ocelstream import Stats
from ocelstream.cli.attributes import Attributes
from ocelstream.cli.layout import TableLine, shortened, table, wrapped
from ocelstream.cli.messages import describe_counts
from ocelstream.model.problems import printable
from ocelstream.model.summary import Summary
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import as_json_value
from ocelstream.model.wording import (
    EVENT_GAP,
    OBJECT_GAP,
    SEVERAL,
    dangling_text,
    far_texts,
    most_first,
    percent,
    period_labels,
    spread_text,
)

_BAR_WIDTH = 40


def as_json(stats: Stats) -> Any:
    return _plain(asdict(stats))


def lines(stats: Stats, width: int) -> Iterator[str]:
    totals = describe_counts(Summary(stats.events, stats.objects, stats.e2o, stats.o2o))
    yield from wrapped("", totals.split(" "), width, " ")
    if stats.dangling_relations:
        yield from wrapped("", dangling_text(stats.dangling_relations).split(" "), width, " ")
    if stats.first_time and stats.last_time:
        ends = [f"from {format_time(stats.first_time)}", f"to {format_time(stats.last_time)}"]
        yield from wrapped("", ends, width, " ")
        title = f"Events per {stats.period} ({stats.timezone})"
        yield from table(title, _chart(stats, width), width, right=1)
        for text in far_texts([*stats.timeline], stats.far_times):
            yield from wrapped("  ", text.split(" "), width, " ")
    events, objects = stats.event_types, stats.object_types
    of_events = Attributes(events, stats.event_attributes, stats.event_values)
    of_objects = Attributes(objects, stats.object_attributes, stats.object_values)
    for title, rows in {
        "Event types, and how often each attribute has a value": _shares(
            events, of_events.own_filled
        ),
        "Object types, and how often each attribute has a value": _shares(
            objects, of_objects.own_filled
        ),
        "Event types, and how often they touch each object type": [
            row for row in _shares(events, stats.touches) if row[1]
        ],
        SEVERAL: [row for row in _shares(events, stats.touches_several) if row[1]],
        EVENT_GAP: _gaps(events, stats.events_without_objects),
        OBJECT_GAP: _gaps(objects, stats.objects_without_events),
    }.items():
        yield from table(title, rows, width, right=1)
    spreads = stats.events_per_object
    details: dict[str, list[TableLine]] = {
        "Events per object": [
            ([n], [spread_text(spreads[n])]) for n in most_first(objects) if n in spreads
        ],
        "Relations between object types": _counted(objects, stats.object_relations, "to "),
        "Qualifiers from events": _qualifiers(events, stats.event_qualifiers, stats.e2o),
        "Qualifiers from objects": _qualifiers(objects, stats.object_qualifiers, stats.o2o),
        "Values of events": of_events.own_values(width),
        "Values that event types share, and how often they are there": of_events.shared_values(),
        "Values of objects": of_objects.own_values(width),
        "Values that object types share, and how often they are there": of_objects.shared_values(),
        "An event of each type, for `show`": _examples(events, stats.event_examples),
        "An object of each type, for `show`": _examples(objects, stats.object_examples),
    }
    for title, rows in details.items():
        yield from table(title, rows, width)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    return [*map(_plain, value)] if isinstance(value, list) else as_json_value(value)


def _chart(stats: Stats, width: int) -> list[TableLine]:
    highest = max(stats.timeline.values())
    labels = period_labels(stats.period, stats.timeline, stats.far_times)
    cells = [(label, f"{n:,}") for label, n in zip(labels, stats.timeline.values())]
    longest = max(min(_BAR_WIDTH, width - len(f"  {max(labels, key=len)}  {highest:,}   ")), 1)
    bars = ("#" * math.ceil(count / highest * longest) for count in stats.timeline.values())
    return [(row, [bar]) for row, bar in zip(cells, bars)]


def _shares(totals: dict[str, int], parts: dict[str, dict[str, int]]) -> list[TableLine]:
    lines: list[TableLine] = []
    for name in most_first(totals):
        counts = parts[name].items()
        shares = [f"{shortened(part)} {percent(n, totals[name])}" for part, n in counts]
        lines.append(([name, f"{totals[name]:,}"], [share.rstrip() for share in shares]))
    return lines


def _gaps(totals: dict[str, int], counts: dict[str, int]) -> list[TableLine]:
    return [
        ([name, f"{counts[name]:,}"], [percent(counts[name], totals[name])])
        for name in most_first(counts)
    ]


def _counted(
    totals: dict[str, int], parts: dict[str, dict[str, int]], before: str = ""
) -> list[TableLine]:
    lines: list[TableLine] = []
    for name in most_first(totals):
        if counts := parts[name]:
            items = [f"{shortened(key) or '(none)'} {counts[key]:,}" for key in most_first(counts)]
            lines.append(([name], [before + item for item in items]))
    return lines


def _qualifiers(
    totals: dict[str, int], parts: dict[str, dict[str, int]], relations: int
) -> list[TableLine]:
    others = relations - sum(sum(counts.values()) for counts in parts.values())
    lines = _counted(totals, parts)
    if others:
        lines.append(([""], [f"and {others:,} relations with other qualifiers"]))
    return lines


def _examples(totals: dict[str, int], ids: dict[str, str]) -> list[TableLine]:
    return [([name], [printable(ids[name])]) for name in most_first(totals) if name in ids]
