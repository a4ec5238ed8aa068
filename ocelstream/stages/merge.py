"""Unites several logs into one, by the rules in `model/uniting.py` and `model/type_union.py`."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import tzinfo
from itertools import chain

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OnProblem, Reporter, printable
from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.type_union import TypeUnion
from ocelstream.model.uniting import ObjectUnion, event_conflict, fingerprint
from ocelstream.spill.scratch import RecordStore, Scratch, open_scratch, text_key, time_key
from ocelstream.stages.origins import derived, origin_of, with_spellings
from ocelstream.stages.streams import consuming, in_shape


def merge(
    *logs: Iterable[Record],
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Unite types and recurring objects, keep identical events once, and order events by time.

    Events at one instant keep the order of the logs. A true conflict raises `OcelError`.

    >>> import ocelstream as ocel
    >>> both = ocel.merge(ocel.read("fixtures/bikes.json"), ocel.read("fixtures/bikes.xml"))
    >>> ocel.stats(both).events
    6
    """
    return derived(_merge(logs, Reporter(on_problem, strict=strict), timezone), *logs)


def _merge(
    logs: tuple[Iterable[Record], ...], reporter: Reporter, zone: str | tzinfo | None
) -> Iterator[Record]:
    with ExitStack() as stack:
        shaped = (in_shape(with_spellings(log), reporter, zone) for log in logs)
        streams = [stack.enter_context(consuming(log)) for log in shaped]
        merger = _Merger(stack.enter_context(open_scratch()), TypeUnion(reporter, zone))
        for number, (log, stream) in enumerate(zip(logs, streams), 1):
            origin = origin_of(log)
            merger.add(
                stream, printable(origin.name) if origin and origin.name else f"log {number}"
            )
        yield from merger.records()


class _Merger:
    def __init__(self, scratch: Scratch, union: TypeUnion) -> None:
        self._union = union
        self._objects, self._events = scratch.store(), scratch.store()
        self._repeats = scratch.store()  # events that may prove identical once types are settled
        self._object_numbers, self._recurring = scratch.map(), scratch.map()
        self._event_numbers = scratch.map()
        self._names: list[str] = []
        self._ends: dict[RecordStore, list[int]] = {
            store: [] for store in (self._objects, self._events, self._repeats)
        }

    def add(self, records: Iterator[Record], name: str) -> None:
        own_types = Declarations()
        for record in records:
            if not isinstance(record, (Object, Event)):
                own_types.update(kind_of(record), record.name, record.attributes)
                self._union.declare(record, name)
                continue
            if not own_types.covers(record):
                self._union.note_undeclared(record, own_types)
            if isinstance(record, Event):
                self._add_event(record)
            else:
                self._add_object(record)
        self._names.append(name)
        for store, ends in self._ends.items():
            ends.append(store.count)

    def records(self) -> Iterator[Record]:
        self._union.settle(chain.from_iterable(self._ends))
        self._compare_repeats()
        yield from self._union.types.records()
        for record in self._objects:
            pending = self._recurring.get(record.id)
            if pending is None:
                yield self._union.conform(record)
            elif pending:
                self._recurring[record.id] = False
                yield self._united(record.id)
        yield from map(self._union.conform, self._events.sorted())

    def _add_object(self, record: Object) -> None:
        if (number := self._object_numbers.get(record.id)) is None:
            self._object_numbers[record.id] = self._objects.add(record, text_key(record.id))
        elif not self._objects.is_copy(record, number):
            self._objects.add(record, text_key(record.id))
            self._recurring[record.id] = True

    def _add_event(self, record: Event) -> None:
        if (number := self._event_numbers.get(record.id)) is None:
            self._event_numbers[record.id] = self._events.add(record, time_key(record.time))
        elif not self._events.is_copy(record, number):
            self._repeats.add(record)

    def _compare_repeats(self) -> None:
        for number, repeat in enumerate(self._repeats, 1):
            first = self._event_numbers.get(repeat.id)
            earlier, later = map(self._union.conform, (self._events.get(first), repeat))
            if fingerprint(earlier) != fingerprint(later):
                origins = self._origin(self._events, first), self._origin(self._repeats, number)
                raise event_conflict(earlier, later, origins)

    def _united(self, object_id: str) -> Object:
        mentions = (
            (self._union.conform(mention), self._origin(self._objects, number))
            for number, mention in self._objects.with_key(text_key(object_id))
        )
        union = ObjectUnion(*next(mentions))
        for mention, origin in mentions:
            union.add(mention, origin)
        return union.result()

    def _origin(self, store: RecordStore, number: int) -> str:
        return self._names[bisect_left(self._ends[store], number)]
