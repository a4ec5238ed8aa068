"""Puts events in time order, on disk."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import count

from ocelstream.model.batches import Batch
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.progress import counted
from ocelstream.model.records import EventType, ObjectType, Record
from ocelstream.model.settings import checked_settings
from ocelstream.model.sizes import in_lists
from ocelstream.model.values.times import TIME_SIZE
from ocelstream.spill.keys import NUMBER_SIZE
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.order import united_types
from ocelstream.stages.common.outlined import OutlinedBatch, OutlinedQueue
from ocelstream.stages.common.surveys import Outliner, Survey, survey_stage


def sort(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Yield types, objects, then events by instant. Events at one instant keep their order.

    The input may have any order, so this also prepares a program's records for other stages.

    >>> import ocelstream as ocel
    >>> records = ocel.sort(ocel.read("fixtures/bikes.json"))
    >>> [record.id for record in records if isinstance(record, ocel.Event)]
    ['e1', 'e2', 'e3', 'e4', 'e6', 'e5']
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    return survey_stage(_Sorting(_Timer(), Reporter(on_problem), settings), records)


class _Timer(Outliner):
    """The findings of events are the keys of their times."""

    needs_objects_first, needs_events = False, True

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        outlined = OutlinedBatch.of(batch.kind, batch, ids=False, targets=False)
        if batch.kind == "event":
            outlined.findings = batch.time_keys()
        return outlined


class _Sorting(Survey):
    def decide(self, batches: Iterator[OutlinedBatch], scratch: Scratch) -> Iterator[OutlinedBatch]:
        objects, events = OutlinedQueue(scratch), scratch.sorter()
        total = 0
        for outlined in batches:
            if outlined.kind == "event":
                numbered = zip(outlined.findings, count(total), outlined.packed())
                events.extend(
                    [time + n.to_bytes(NUMBER_SIZE) + event for time, n, event in numbered]
                )
                total += len(outlined.stays)
            else:
                objects.add(outlined)
        yield from objects
        packed = (item[TIME_SIZE + NUMBER_SIZE :] for item in counted("processing", events, total))
        for some in in_lists(packed):
            yield OutlinedBatch.of_packed("event", some)

    def types(self) -> Iterable[ObjectType | EventType]:
        return united_types(super().types())
