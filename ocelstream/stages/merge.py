"""Unites several logs into one, by the rules in `model/uniting/`."""

import marshal
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from datetime import tzinfo
from functools import partial
from itertools import chain, compress, filterfalse, groupby
from operator import itemgetter
from typing import Any

from ocelstream.model.batches import Batch, Piece, batches_from
from ocelstream.model.declarations import Declarations
from ocelstream.model.packing import pack, unpack
from ocelstream.model.problems import OnProblem, Reporter, printable
from ocelstream.model.progress import busy, counted
from ocelstream.model.records import KINDS, EventType, Kind, Object, ObjectType, Record, kind_of
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.uniting.conflicts import Conflicts, OnConflict, check_policy
from ocelstream.model.uniting.objects import ObjectUnion
from ocelstream.model.uniting.sameness import event_clash, fingerprint
from ocelstream.model.uniting.types import TypeUnion
from ocelstream.model.values.times import TIME_SIZE
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.repeats import IdCounts
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.sorter import Sorter
from ocelstream.stages.common.batching import pieces_of, records_in
from ocelstream.stages.common.origins import derived, origin_of, rejects_of
from ocelstream.stages.common.streams import consuming, in_shape
from ocelstream.storage.input.source import PathOrFile
from ocelstream.storage.output.file import refuse_same_file
from ocelstream.storage.output.rejects import conflicts_for, open_rejects

_FIRST_NUMBER = itemgetter(slice(NUMBER_SIZE))
_PACKED_EVENT = itemgetter(slice(TIME_SIZE + NUMBER_SIZE, None))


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
    merged = partial(_merge, logs, reporter, settings, on_conflict, rejects)
    return derived(records_in(merged()), *logs, in_batches=merged)


def _merge(
    logs: tuple[Iterable[Record], ...],
    reporter: Reporter,
    settings: Settings,
    on_conflict: OnConflict,
    rejects: PathOrFile | None,
) -> Iterator[Piece]:
    with ExitStack() as stack:
        conflicts = conflicts_for(on_conflict, reporter, stack.enter_context(open_rejects(rejects)))
        shaped = (in_shape(log, reporter, settings) for log in logs)
        streams = [stack.enter_context(consuming(log, reporter)) for log in shaped]
        scratch = stack.enter_context(Scratch(settings.memory))
        merger = _Merger(scratch, TypeUnion(reporter, settings), conflicts)
        for number, (log, stream) in enumerate(zip(logs, streams), 1):
            origin = origin_of(log)
            name = printable(origin.name) if origin and origin.name else f"log {number}"
            merger.add(stack.enter_context(closing(pieces_of(stream, copied=True))), name)
        yield from merger.pieces()


class _Merger:
    """Sorts the records into the order of the result; those whose id recurs first by that id.

    A mention is a record's number, which tells its log, followed by the packed record.
    """

    def __init__(self, scratch: Scratch, union: TypeUnion, conflicts: Conflicts) -> None:
        self._union = union
        self._conflicts = conflicts
        self._scratch = scratch
        self._waiting = {kind: scratch.spool() for kind in KINDS}
        self._ids = {kind: IdCounts(scratch) for kind in KINDS}
        self._objects = scratch.sorter()  # by the number of their id's first mention
        self._events = scratch.sorter()  # by time
        self._repeats = scratch.sorter()  # events that may prove identical once types are settled
        self._names: list[str] = []
        self._ends: list[int] = []
        self._count = 0

    def add(self, pieces: Iterator[Piece], name: str) -> None:
        own_types = Declarations()
        for piece in pieces:
            if isinstance(piece, ObjectType | EventType):
                own_types.update(kind_of(piece), piece.name, piece.attributes)
                self._union.declare(piece, name)
                continue
            if not own_types.covers_all(piece.kind, piece):
                for record in filterfalse(own_types.covers, piece):
                    self._union.note_undeclared(record, own_types)
            self._put_aside(piece)
        self._names.append(name)
        self._ends.append(self._count)

    def pieces(self) -> Iterator[Piece]:
        with busy("sorting"):
            self._gather_objects()
            self._gather_events()
        self._union.settle(map(_record_of, self._mentions()))
        self._compare_repeats()
        yield from self._union.types.records()
        objects = groupby(counted("processing", self._objects), _FIRST_NUMBER)
        yield from batches_from(self._united(items) for _, items in objects)
        for batch in batches_from(map(_PACKED_EVENT, counted("processing", self._events))):
            is_retyped = self._union.has_retyped("event")
            yield Batch(map(self._union.conform, batch)) if is_retyped else batch

    def _put_aside(self, batch: Batch) -> None:
        """With the key by which each record is sorted, unless its id recurs."""
        numbers = [*map(number_key, range(self._count + 1, self._count + 1 + len(batch)))]
        keys = batch.time_keys() if batch.kind == "event" else numbers
        items = [
            key + number + record for key, number, record in zip(keys, numbers, batch.packed())
        ]
        self._ids[batch.kind].add(ids := batch.ids())
        self._waiting[batch.kind].add(marshal.dumps((ids, items), 2))
        self._count += len(batch)

    def _recurring(self, kind: Kind, others: Sorter) -> Iterator[tuple[str, bytes]]:
        """The items whose id recurs, each with that. The others go straight into their sorter."""
        recurring = self._ids[kind].table_of_repeated() or self._scratch.table()
        self._ids[kind].table.close()
        waiting = map(marshal.loads, self._waiting[kind])
        for (ids, items), found in recurring.look_up(waiting, itemgetter(0)):
            others.extend([item for item, recurs in zip(items, found) if not recurs])
            yield from compress(zip(ids, items), found)
        recurring.close()
        self._waiting[kind].close()

    def _gather_objects(self) -> None:
        by_id = self._scratch.sorter()
        for id, item in self._recurring("object", self._objects):
            by_id.add(text_key(id) + item[NUMBER_SIZE:])
        for _, mentions in groups(by_id):
            first = next(mentions)
            self._objects.add(first[:NUMBER_SIZE] + first)
            for _, mention in self._rivals(first, mentions):
                self._objects.add(first[:NUMBER_SIZE] + mention)
        by_id.close()

    def _gather_events(self) -> None:
        by_id = self._scratch.sorter()
        for id, item in self._recurring("event", self._events):
            by_id.add(text_key(id) + item[TIME_SIZE:] + item[:TIME_SIZE])
        for _, timed in groups(by_id):
            winner = first = next(timed)
            for earlier, later in self._rivals(first, timed):
                pair = earlier[:-TIME_SIZE], later[:-TIME_SIZE]
                self._repeats.add(later[:NUMBER_SIZE] + marshal.dumps(pair))
                winner = later if self._conflicts.policy == "replace" else first
            packed = winner[NUMBER_SIZE:-TIME_SIZE]
            self._events.add(winner[-TIME_SIZE:] + first[:NUMBER_SIZE] + packed)
        by_id.close()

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

    def _united(self, items: Iterator[bytes]) -> bytes:
        """One packed object, of all the mentions of its id."""
        first, second = next(items)[NUMBER_SIZE:], next(items, None)
        if second is None and not self._union.has_retyped("object"):
            return first[NUMBER_SIZE:]
        record: Object = self._union.conform(_record_of(first))
        if second is None:
            return pack(record)
        union = ObjectUnion(record, self._origin(first))
        for mention in (item[NUMBER_SIZE:] for item in chain([second], items)):
            later = self._union.conform(_record_of(mention))
            union.add(later, self._origin(mention), self._conflicts)
        return pack(union.result())

    def _origin(self, mention: bytes) -> str:
        return self._names[bisect_left(self._ends, number_at(mention))]


def _record_of(mention: bytes) -> Any:
    return unpack(mention[NUMBER_SIZE:])
