"""Counts what a log holds, in one pass."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.records import Event, Kind, Object, Record, kind_of
from ocelstream.spill.scratch import DiskMap, open_scratch
from ocelstream.stages.streams import consuming, in_shape, out_of_order
from ocelstream.stages.timeline import Timeline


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


def stats(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    on_problem: OnProblem | None = None,
) -> Stats:
    """Consume a stream and describe it.

    >>> import ocelstream as ocel
    >>> ocel.stats(ocel.read("fixtures/bikes.json")).touches["Rent Bike"]
    {'Bike': 2, 'Rider': 2, 'Station': 2}
    """
    shaped = in_shape(records, Reporter(on_problem), timezone)
    with consuming(shaped) as stream, open_scratch() as scratch:
        counts = _Counts(scratch.map())
        for record in stream:
            if isinstance(record, Event):
                counts.add_event(record)
            elif isinstance(record, Object):
                counts.add_object(record)
            else:
                counts.declare(kind_of(record), record.name, record.attributes)
        return counts.result()


class _Counts:
    def __init__(self, type_numbers: DiskMap) -> None:
        self._stats = stats = Stats()
        self._counts = {"event": stats.event_types, "object": stats.object_types}
        self._filled = {"event": stats.event_attributes, "object": stats.object_attributes}
        self._names = Declarations()  # holds undeclared names to the same limits
        self._number_of_type: dict[str, int] = {}
        self._type_numbers = type_numbers
        self._touches: defaultdict[str, Counter[int]] = defaultdict(Counter)
        self._timeline = Timeline()

    def declare(self, kind: Kind, type_name: str, names: Iterable[str]) -> None:
        self._names.update(kind, type_name, dict.fromkeys(names, "string"))
        self._counts[kind].setdefault(type_name, 0)
        filled = self._filled[kind].setdefault(type_name, {})
        for name in names:
            filled.setdefault(name, 0)

    def add_object(self, record: Object) -> None:
        if self._stats.events:
            raise out_of_order(record)
        self._stats.objects += 1
        self._stats.o2o += len(record.relationships)
        self._count("object", record.type, {entry[0]: None for entry in record.attributes})
        numbers = self._number_of_type
        self._type_numbers[record.id] = numbers.setdefault(record.type, len(numbers))

    def add_event(self, event: Event) -> None:
        stats, type_number = self._stats, self._type_numbers.get
        stats.events += 1
        stats.e2o += len(event.relationships)
        if stats.first_time is None or event.time < stats.first_time:
            stats.first_time = event.time
        if stats.last_time is None or event.time > stats.last_time:
            stats.last_time = event.time
        self._timeline.add(event.time)
        self._count("event", event.type, event.attributes)
        touches = self._touches[event.type]
        for number in {type_number(link[0]) for link in event.relationships}:
            touches[number] += 1

    def result(self) -> Stats:
        stats, names = self._stats, list(self._number_of_type)
        stats.period, stats.timeline = self._timeline.result()
        for type_name in stats.event_types:
            counts = self._touches[type_name]
            stats.touches[type_name] = {names[n]: counts[n] for n in sorted(counts.keys() - {None})}
        return stats

    def _count(self, kind: Kind, type_name: str, names: Iterable[str]) -> None:
        if type_name not in self._counts[kind]:
            self.declare(kind, type_name, ())
        self._counts[kind][type_name] += 1
        filled = self._filled[kind][type_name]
        for name in names:
            if name not in filled:
                self.declare(kind, type_name, [name])
            filled[name] += 1
