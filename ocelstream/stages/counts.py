"""What a log holds, as far as each record tells it alone."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

from ocelstream.model.declarations import Declarations
from ocelstream.model.records import KINDS, Event, Kind, Object
from ocelstream.stages.timeline import Timeline

Touches = Counter[tuple[int, int]]  # by the numbers of an event type and an object type


@dataclass
class Stats:
    """An overview of a log.

    `event_attributes` and `object_attributes` say, by type and attribute, how many records have a
    value. `touches` says, by event type and object type, how many events touch such an object.
    `timeline` has the number of events in each `period`, by its start in UTC.
    """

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


class Counts:
    """Picklable. `numbers` has each type's place in the order of the types' first records."""

    def __init__(self) -> None:
        self.stats = stats = Stats()
        self.numbers: dict[Kind, dict[str, int]] = {"object": {}, "event": {}}
        self._counts = {"event": stats.event_types, "object": stats.object_types}
        self._filled = {"event": stats.event_attributes, "object": stats.object_attributes}
        self._names = Declarations()  # holds undeclared names to the same limits
        self._timeline = Timeline()

    def declare(self, kind: Kind, type_name: str, names: Iterable[str]) -> None:
        self._names.update(kind, type_name, dict.fromkeys(names, "string"))
        self._counts[kind].setdefault(type_name, 0)
        filled = self._filled[kind].setdefault(type_name, {})
        for name in names:
            filled.setdefault(name, 0)

    def add_object(self, record: Object) -> None:
        self.stats.objects += 1
        self.stats.o2o += len(record.relationships)
        self._count("object", record.type, {entry[0]: None for entry in record.attributes})

    def add_event(self, event: Event) -> None:
        self.stats.events += 1
        self.stats.e2o += len(event.relationships)
        self._widen_span(event.time)
        self._timeline.add(event.time)
        self._count("event", event.type, event.attributes)

    def absorb(self, later: "Counts") -> None:
        for name in ("events", "objects", "e2o", "o2o"):
            setattr(self.stats, name, getattr(self.stats, name) + getattr(later.stats, name))
        for time in filter(None, (later.stats.first_time, later.stats.last_time)):
            self._widen_span(time)
        self._timeline.absorb(later._timeline)
        for kind in KINDS:
            for type_name, filled in later._filled[kind].items():
                self.declare(kind, type_name, filled)
                self.numbers[kind].setdefault(type_name, len(self.numbers[kind]))
                self._counts[kind][type_name] += later._counts[kind][type_name]
                for name, count in filled.items():
                    self._filled[kind][type_name][name] += count

    def result(self, touches: Touches) -> Stats:
        stats = self.stats
        stats.period, stats.timeline = self._timeline.result()
        stats.touches = {type_name: {} for type_name in stats.event_types}
        event_types, object_types = list(self.numbers["event"]), list(self.numbers["object"])
        for (event_type, object_type), count in sorted(touches.items()):
            stats.touches[event_types[event_type]][object_types[object_type]] = count
        return stats

    def _widen_span(self, time: datetime) -> None:
        stats = self.stats
        if stats.first_time is None or time < stats.first_time:
            stats.first_time = time
        if stats.last_time is None or time > stats.last_time:
            stats.last_time = time

    def _count(self, kind: Kind, type_name: str, names: Iterable[str]) -> None:
        if type_name not in self.numbers[kind]:
            self.declare(kind, type_name, ())
            self.numbers[kind][type_name] = len(self.numbers[kind])
        self._counts[kind][type_name] += 1
        filled = self._filled[kind][type_name]
        for name in names:
            if name not in filled:
                self.declare(kind, type_name, [name])
            filled[name] += 1
