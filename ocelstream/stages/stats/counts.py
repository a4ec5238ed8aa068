"""What a log holds, as far as each record tells it alone."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from itertools import accumulate
from typing import Any

from ocelstream.model.batches import Batch
from ocelstream.model.declarations import Declarations
from ocelstream.model.records import KINDS, EventType, Kind, ObjectType, kind_of
from ocelstream.stages.stats.frequent import Columns, Frequencies, keys_of
from ocelstream.stages.stats.timeline import Timeline
from ocelstream.stages.stats.value_ranges import LONGEST_TEXT, Qualifiers, ValueRange


@dataclass
class Stats:
    """An overview of a log. docs/library.md says what each field holds."""

    events: int = 0
    objects: int = 0
    e2o: int = 0
    o2o: int = 0
    first_time: datetime | None = None
    last_time: datetime | None = None
    event_types: dict[str, int] = field(default_factory=dict)
    object_types: dict[str, int] = field(default_factory=dict)
    event_attributes: dict[str, dict[str, int]] = field(default_factory=dict)
    object_attributes: dict[str, dict[str, int]] = field(default_factory=dict)
    touches: dict[str, dict[str, int]] = field(default_factory=dict)
    period: str | None = None
    timeline: dict[datetime, int] = field(default_factory=dict)
    event_examples: dict[str, str] = field(default_factory=dict)
    object_examples: dict[str, str] = field(default_factory=dict)
    event_values: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    object_values: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    event_qualifiers: dict[str, dict[str, int]] = field(default_factory=dict)
    object_qualifiers: dict[str, dict[str, int]] = field(default_factory=dict)
    object_relations: dict[str, dict[str, int]] = field(default_factory=dict)
    events_per_object: dict[str, dict[str, float]] = field(default_factory=dict)
    dangling_relations: int = 0
    events_without_objects: dict[str, int] = field(default_factory=dict)
    objects_without_events: dict[str, int] = field(default_factory=dict)
    touches_several: dict[str, dict[str, int]] = field(default_factory=dict)
    timezone: str = "UTC"
    far_times: dict[str, int] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        """What an earlier release has pickled lacks some fields."""
        vars(self).update(vars(Stats()) | state)

    def to_html(self, title: str = "Event log") -> str:
        """One page, which needs no network and has no scripts."""
        from ocelstream.stages.stats.page import render

        return render(self, title, is_whole=True)

    def _repr_html_(self) -> str:
        from ocelstream.stages.stats.page import render

        return render(self, "Event log", is_whole=False)


@dataclass
class JoinedCounts:
    """What takes a join to know. Types are given by their `Counts.numbers`."""

    touches: Counter[tuple[int, int]] = field(default_factory=Counter)  # event and object type
    several: Counter[tuple[int, int]] = field(default_factory=Counter)  # likewise
    lonely: Counter[int] = field(default_factory=Counter)  # events without objects, by type
    relations: Counter[tuple[int, int]] = field(default_factory=Counter)  # source and target type
    lengths: Counter[tuple[int, int]] = field(default_factory=Counter)  # type and number of events
    dangling: int = 0  # these relations also count above, as if their target had the type 0


@dataclass
class _OfType:
    count: int = 0
    example: str | None = None
    filled: dict[str, int] = field(default_factory=dict)
    ranges: defaultdict[str, ValueRange] = field(default_factory=lambda: defaultdict(ValueRange))
    qualifiers: Qualifiers = field(default_factory=Qualifiers)


class Counts:
    """Picklable. `numbers` has each type's place, from 1, in the order of their first records."""

    def __init__(self, zone: tzinfo) -> None:
        self.stats = Stats(timezone=str(zone))
        self.numbers: dict[Kind, dict[str, int]] = {"object": {}, "event": {}}
        self._types: dict[Kind, dict[str, _OfType]] = {"object": {}, "event": {}}
        self._declared = Declarations()
        self._names = Declarations()  # holds undeclared names to the same limits
        self._timeline = Timeline(zone)

    def declare(self, declared: ObjectType | EventType) -> None:
        self._declared.update(kind_of(declared), declared.name, declared.attributes)
        self._of_type(kind_of(declared), declared.name, declared.attributes)

    def add(self, batch: Batch) -> Columns:
        """Returns its values, which only the caller's process can count."""
        found: Columns = {}
        stats, relations = self.stats, sum(batch.link_counts())
        if batch.kind == "event":
            stats.events, stats.e2o = stats.events + len(batch), stats.e2o + relations
            self._widen_span(times := batch.times())
            self._timeline.add(times)
        else:
            stats.objects, stats.o2o = stats.objects + len(batch), stats.o2o + relations
        for type_name, alike in batch.by_type().items():
            columns = alike.columns()
            filled = {name: len(set(places)) for name, (places, _) in columns.items()}
            of_type = self._count(batch.kind, type_name, len(alike), alike[0].id, filled)
            for name, (_, values) in columns.items():
                of_type.ranges[name].add(values)
                found[type_name, name] = keys_of(values)
            of_type.qualifiers.add(alike.qualifiers())
        return found

    def absorb(self, later: "Counts") -> None:
        for name in ("events", "objects", "e2o", "o2o"):
            setattr(self.stats, name, getattr(self.stats, name) + getattr(later.stats, name))
        self._widen_span([later.stats.first_time, later.stats.last_time])
        self._timeline.absorb(later._timeline)
        for kind in KINDS:
            for type_name, other in later._types[kind].items():
                of_type = self._count(
                    kind, type_name, other.count, str(other.example), other.filled
                )
                for name, values in other.ranges.items():
                    of_type.ranges[name].absorb(values)
                of_type.qualifiers.absorb(other.qualifiers)

    def result(self, joined: JoinedCounts, frequencies: Frequencies) -> Stats:
        stats = self.stats
        stats.period, stats.timeline, stats.far_times = self._timeline.chart()
        for kind, types in self._types.items():
            for type_name, of_type in types.items():
                declared = self._declared.of[kind].get(type_name, {})
                values = {
                    name: of_type.ranges[name].result(declared.get(name))
                    | frequencies.of(kind, type_name, name)
                    for name in of_type.filled
                }
                getattr(stats, f"{kind}_types")[type_name] = of_type.count
                getattr(stats, f"{kind}_attributes")[type_name] = of_type.filled
                getattr(stats, f"{kind}_values")[type_name] = values
                getattr(stats, f"{kind}_qualifiers")[type_name] = of_type.qualifiers.result()
                if of_type.example is not None:
                    getattr(stats, f"{kind}_examples")[type_name] = of_type.example
        stats.touches = self._by_name("event", joined.touches)
        stats.touches_several = self._by_name("event", joined.several)
        stats.events_without_objects = {
            name: joined.lonely[n] for name, n in self.numbers["event"].items() if joined.lonely[n]
        }
        stats.object_relations = self._by_name("object", joined.relations)
        stats.dangling_relations = joined.dangling
        lengths: dict[int, dict[int, int]] = {}
        for (number, events), objects in sorted(joined.lengths.items()):
            lengths.setdefault(number, {})[events] = objects
        names = [*self.numbers["object"]]
        stats.events_per_object = {names[n - 1]: _spread(counts) for n, counts in lengths.items()}
        stats.objects_without_events = {
            names[n - 1]: counts[0] for n, counts in lengths.items() if 0 in counts
        }
        return stats

    def _by_name(self, kind: Kind, pairs: Counter[tuple[int, int]]) -> dict[str, dict[str, int]]:
        found: dict[str, dict[str, int]] = {type_name: {} for type_name in self._types[kind]}
        sources, targets = [*self.numbers[kind]], [*self.numbers["object"]]
        for (source, target), count in sorted(pairs.items()):
            if target:
                found[sources[source - 1]][targets[target - 1]] = count
        return found

    def _widen_span(self, later: list[Any]) -> None:
        stats = self.stats
        if times := [*filter(None, (stats.first_time, stats.last_time, *later))]:
            stats.first_time, stats.last_time = min(times), max(times)

    def _count(
        self, kind: Kind, type_name: str, count: int, example: str, filled: Mapping[str, int]
    ) -> _OfType:
        of_type = self._of_type(kind, type_name, filled)
        self.numbers[kind].setdefault(type_name, len(self.numbers[kind]) + 1)
        of_type.count += count
        of_type.example = example[:LONGEST_TEXT] if of_type.example is None else of_type.example
        for name, records in filled.items():
            of_type.filled[name] += records
        return of_type

    def _of_type(self, kind: Kind, type_name: str, names: Iterable[str]) -> _OfType:
        of_type = self._types[kind].get(type_name)
        if of_type is None or any(name not in of_type.filled for name in names):
            self._names.update(kind, type_name, dict.fromkeys(names, "string"))
            of_type = self._types[kind].setdefault(type_name, of_type or _OfType())
            of_type.filled = dict.fromkeys([*of_type.filled, *names], 0) | of_type.filled
        return of_type


def _spread(objects_by_events: dict[int, int]) -> dict[str, float]:
    """The keys are in order. Of two in the middle, the median is the lower."""
    total = sum(objects_by_events.values())
    so_far = zip(objects_by_events, accumulate(objects_by_events.values()))
    return {
        "min": min(objects_by_events),
        "median": next(events for events, objects in so_far if 2 * objects >= total),
        "mean": sum(events * objects for events, objects in objects_by_events.items()) / total,
        "max": max(objects_by_events),
    }
