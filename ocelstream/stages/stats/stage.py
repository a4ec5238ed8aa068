"""Counts what a log holds.

Workers count what each record tells alone. Which types touch each other takes a join of the
relations with the objects, which the caller's process does on the outlines of the batches.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from operator import itemgetter
from typing import Self

from ocelstream.model.batches import Batch, for_each_link, for_looking
from ocelstream.model.problems import Reporter
from ocelstream.spill.id_values import MISSING, Keep
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.outlined import OutlinedBatch, OutlinedQueue, targets_in
from ocelstream.stages.common.steps import Tally, Types
from ocelstream.stages.common.surveys import Outliner
from ocelstream.stages.stats.counts import Counts, JoinedCounts, Stats
from ocelstream.stages.stats.frequent import Frequencies

_MOST_SORTS, _FEW_OBJECTS = 2000, 100  # which bound the memory of events that are alike


class BatchCounter(Outliner):
    """The findings are the records' types and values. An event's outline has each target once."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self.counts = zone, Counts(zone)

    def tallies(self) -> Iterable[Tally]:
        return [self.counts]

    def for_worker(self) -> Self:
        return type(self)(self._zone)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        for declared in types:
            self.counts.declare(declared)
        return []

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        values = self.counts.add(batch := for_looking(batch))
        outlined = OutlinedBatch.of(batch.kind, batch, ids=batch.kind == "object")
        outlined.findings = batch.types(), values
        if batch.kind == "event":
            distinct = [*map(set, outlined.by_record(outlined.targets))]
            if (sizes := [*map(len, distinct)]) != outlined.sizes:
                outlined.sizes = sizes
                outlined.targets = [id for of_event in distinct for id in of_event]
        return outlined.without_records()


def sum_up(counter: BatchCounter, batches: Iterable[OutlinedBatch], scratch: Scratch) -> Stats:
    numbers, joined, frequencies = counter.counts.numbers, JoinedCounts(), Frequencies()
    type_of, events_of = scratch.table(Keep.LAST), scratch.table(Keep.SUM)

    def once_objects_are_known() -> Iterator[OutlinedBatch]:
        objects = OutlinedQueue(scratch)
        for outlined in batches:
            types, values = outlined.findings
            frequencies.add(outlined.kind, values)
            outlined.findings = [numbers[outlined.kind][name] for name in types]
            if outlined.kind == "event":
                events_of.put(outlined.targets)
                yield outlined
            else:
                type_of.put(outlined.ids, outlined.findings)
                objects.add(outlined)
        yield from objects

    alike = Counter[tuple[int, tuple[int, ...]]]()
    for outlined, found in type_of.look_up(once_objects_are_known(), targets_in):
        joined.dangling += found.count(MISSING)
        if outlined.kind == "object":
            joined.relations.update(zip(for_each_link(outlined.sizes, outlined.findings), found))
            continue
        alike.update(zip(outlined.findings, outlined.by_record(tuple(found))))
        if len(alike) > _MOST_SORTS or max(outlined.sizes) > _FEW_OBJECTS:
            _count_touches(alike, joined)
    _count_touches(alike, joined)
    for (_, types), events_of_each in events_of.look_up(type_of.items(), itemgetter(0)):
        joined.lengths.update(zip(types, events_of_each))
    return counter.counts.result(joined, frequencies)


def _count_touches(alike: Counter[tuple[int, tuple[int, ...]]], joined: JoinedCounts) -> None:
    """It empties `alike`, which counts events by their type and the types of their objects."""
    for (event_type, object_types), events in alike.items():
        known = Counter(filter(None, object_types))
        if not known:
            joined.lonely[event_type] += events
        for object_type, objects in known.items():
            joined.touches[event_type, object_type] += events
            if objects > 1:
                joined.several[event_type, object_type] += events
    alike.clear()
