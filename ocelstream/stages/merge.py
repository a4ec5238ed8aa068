"""Unites several logs into one, by the rules in `model/uniting/`."""

import marshal
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import tzinfo
from itertools import chain, groupby
from typing import Any

from ocelstream.model.declarations import Declarations
from ocelstream.model.packing import pack, unpack
from ocelstream.model.problems import OnProblem, Reporter, printable
from ocelstream.model.progress import busy, counted
from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.uniting.conflicts import Conflicts, OnConflict, check_policy
from ocelstream.model.uniting.objects import ObjectUnion
from ocelstream.model.uniting.sameness import event_clash, fingerprint
from ocelstream.model.uniting.types import TypeUnion
from ocelstream.model.values.times import TIME_SIZE, time_key
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.origins import derived, origin_of, rejects_of
from ocelstream.stages.common.streams import consuming, in_shape
from ocelstream.storage.input.source import PathOrFile
from ocelstream.storage.output.file import refuse_same_file
from ocelstream.storage.output.rejects import conflicts_for, open_rejects


def merge(
    *logs: Iterable[Record],
    on_conflict: OnConflict = "error",
    rejects: PathOrFile | None = None,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Unite types and recurring objects, keep identical events once, and order events by time.

    Events at one instant keep the order of the logs. A true conflict raises `OcelError`,
    unless `on_conflict` is "keep", "replace" or "reject".

    >>> import ocelstream as ocel
    >>> both = ocel.merge(ocel.read("fixtures/bikes.json"), ocel.read("fixtures/bikes.xml"))
    >>> ocel.stats(both).events
    6
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    reporter = Reporter(on_problem, strict=strict)
    rejects = rejects_of(*logs) if rejects is None else rejects
    check_policy(on_conflict, has_rejects=rejects is not None)
    for origin in filter(None, map(origin_of, logs)):
        if rejects is not None and origin.name is not None:
            refuse_same_file(rejects, origin.name, "the file for rejects")
    return derived(_merge(logs, reporter, settings, on_conflict, rejects), *logs)


def _merge(
    logs: tuple[Iterable[Record], ...],
    reporter: Reporter,
    settings: Settings,
    on_conflict: OnConflict,
    rejects: PathOrFile | None,
) -> Iterator[Record]:
    with ExitStack() as stack:
        conflicts = conflicts_for(on_conflict, reporter, stack.enter_context(open_rejects(rejects)))
        shaped = (in_shape(log, reporter, settings) for log in logs)
        streams = [stack.enter_context(consuming(log, reporter)) for log in shaped]
        scratch = stack.enter_context(Scratch(settings.memory))
        merger = _Merger(scratch, TypeUnion(reporter, settings), conflicts)
        for number, (log, stream) in enumerate(zip(logs, streams), 1):
            origin = origin_of(log)
            merger.add(
                stream, printable(origin.name) if origin and origin.name else f"log {number}"
            )
        yield from merger.records()


class _Merger:
    """Sorts the records by id, to find those that recur, and then into the order of the result.

    A mention is a record's number, which tells its log, followed by the packed record.
    """

    def __init__(self, scratch: Scratch, union: TypeUnion, conflicts: Conflicts) -> None:
        self._union = union
        self._conflicts = conflicts
        self._objects_by_id, self._events_by_id = scratch.sorter(), scratch.sorter()
        self._objects = scratch.sorter()  # by the number of their id's first mention
        self._events = scratch.sorter()  # by time
        self._repeats = scratch.sorter()  # events that may prove identical once types are settled
        self._names: list[str] = []
        self._ends: list[int] = []
        self._count = 0

    def add(self, records: Iterator[Record], name: str) -> None:
        own_types = Declarations()
        for record in records:
            if not isinstance(record, (Object, Event)):
                own_types.update(kind_of(record), record.name, record.attributes)
                self._union.declare(record, name)
                continue
            if not own_types.covers(record):
                self._union.note_undeclared(record, own_types)
            self._count += 1
            item = text_key(record.id) + number_key(self._count) + pack(record)
            if isinstance(record, Event):
                self._events_by_id.add(item + time_key(record.time))
            else:
                self._objects_by_id.add(item)
        self._names.append(name)
        self._ends.append(self._count)

    def records(self) -> Iterator[Record]:
        with busy("sorting"):
            self._gather_objects()
            self._gather_events()
        self._union.settle(map(_record_of, self._mentions()))
        self._compare_repeats()
        yield from self._union.types.records()
        for _, items in groupby(counted("processing", self._objects), number_at):
            yield self._united(item[NUMBER_SIZE:] for item in items)
        for item in counted("processing", self._events):
            yield self._union.conform(_record_of(item[TIME_SIZE:]))

    def _gather_objects(self) -> None:
        for _, mentions in groups(self._objects_by_id):
            first = next(mentions)
            self._objects.add(first[:NUMBER_SIZE] + first)
            for _, mention in self._rivals(first, mentions):
                self._objects.add(first[:NUMBER_SIZE] + mention)
        self._objects_by_id.close()

    def _gather_events(self) -> None:
        for _, timed in groups(self._events_by_id):
            winner = first = next(timed)
            for earlier, later in self._rivals(first, timed):
                pair = earlier[:-TIME_SIZE], later[:-TIME_SIZE]
                self._repeats.add(later[:NUMBER_SIZE] + marshal.dumps(pair))
                winner = later if self._conflicts.policy == "replace" else first
            packed = winner[NUMBER_SIZE:-TIME_SIZE]
            self._events.add(winner[-TIME_SIZE:] + first[:NUMBER_SIZE] + packed)
        self._events_by_id.close()

    def _rivals(self, standing: bytes, later: Iterator[bytes]) -> Iterator[tuple[bytes, bytes]]:
        """Pairs that may conflict: the mention that counts so far, and a later one that differs.

        Exact copies are dropped. Under `replace`, the later one counts from then on.
        """
        for mention in later:
            if mention[NUMBER_SIZE:] != standing[NUMBER_SIZE:]:
                yield standing, mention
                standing = mention if self._conflicts.policy == "replace" else standing

    def _mentions(self) -> Iterator[bytes]:
        yield from (item[NUMBER_SIZE:] for item in self._objects)
        yield from (item[TIME_SIZE:] for item in self._events)
        for item in self._repeats:
            yield from marshal.loads(item[NUMBER_SIZE:])

    def _compare_repeats(self) -> None:
        for item in self._repeats:
            pair = marshal.loads(item[NUMBER_SIZE:])
            earlier, later = (self._union.conform(_record_of(mention)) for mention in pair)
            if fingerprint(earlier) != fingerprint(later):
                origins = self._origin(pair[0]), self._origin(pair[1])
                self._conflicts.later_wins(event_clash(earlier, later, origins), later)

    def _united(self, mentions: Iterator[bytes]) -> Object:
        first, second = next(mentions), next(mentions, None)
        record: Object = self._union.conform(_record_of(first))
        if second is None:
            return record
        union = ObjectUnion(record, self._origin(first))
        for mention in chain([second], mentions):
            later = self._union.conform(_record_of(mention))
            union.add(later, self._origin(mention), self._conflicts)
        return union.result()

    def _origin(self, mention: bytes) -> str:
        return self._names[bisect_left(self._ends, number_at(mention))]


def _record_of(mention: bytes) -> Any:
    return unpack(mention[NUMBER_SIZE:])
