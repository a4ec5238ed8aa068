"""Unites several logs into one, by the rules in `model/uniting.py`."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from ocelstream.model.conforming import Conformer
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.uniting import (
    ObjectUnion,
    event_conflict,
    fingerprint,
    refuse_rounding,
    united_attributes,
)
from ocelstream.stages.streams import consuming
from ocelstream.storage.scratch import Scratch, open_scratch, text_key, time_key


def merge(*logs: Iterable[Record]) -> Iterator[Record]:
    """Unite types and recurring objects, keep identical events once, and order events by time.

    Events at one instant keep the order of the logs. A true conflict raises `OcelError`.

    >>> import ocelstream as ocel
    >>> both = ocel.merge(ocel.read("fixtures/bikes.json"), ocel.read("fixtures/bikes.xml"))
    >>> ocel.stats(both).events
    6
    """
    with ExitStack() as stack:
        streams = [stack.enter_context(consuming(log)) for log in logs]
        merger = _Merger(stack.enter_context(open_scratch()))
        for stream in streams:
            merger.add(stream)
        yield from merger.records()


class _Merger:
    def __init__(self, scratch: Scratch) -> None:
        self._types = Declarations()
        self._objects, self._events = scratch.store(), scratch.store()
        self._object_numbers, self._recurring = scratch.map(), scratch.map()
        self._event_numbers = scratch.map()
        self._retyped = Declarations()  # only the names: types whose values may have to change
        self._conformer = Conformer(self._types, Reporter(), provisional=False)

    def add(self, records: Iterator[Record]) -> None:
        own_types = Declarations()
        for record in records:
            kind = kind_of(record)
            if not isinstance(record, (Object, Event)):
                own_types.update(kind, record.name, record.attributes)
                united = united_attributes(self._types, record)
                known = self._types.of[kind].get(record.name, united)
                if any(
                    known.get(n, t) != t or record.attributes[n] != t for n, t in united.items()
                ):
                    self._retyped.update(kind, record.name, {})
                self._types.update(kind, record.name, united)
                continue
            if not own_types.covers(record):  # another log may declare it
                self._retyped.update(kind, record.type, {})
            if isinstance(record, Event):
                self._add_event(record)
            else:
                self._add_object(record)

    def records(self) -> Iterator[Record]:
        yield from self._types.records()
        for record in self._objects:
            pending = self._recurring.get(record.id)
            if pending is None:
                yield self._typed(record)
            elif pending:
                self._recurring[record.id] = False
                yield self._united(record.id)
        yield from map(self._typed, self._events.sorted())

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
            earlier, later = self._typed(self._events.get(number)), self._typed(record)
            if fingerprint(earlier) != fingerprint(later):
                raise event_conflict(earlier, later)

    def _united(self, object_id: str) -> Object:
        mentions = map(self._typed, self._objects.with_key(text_key(object_id)))
        union = ObjectUnion(next(mentions))
        for mention in mentions:
            union.add(mention)
        return union.result()

    def _typed(self, record: Any) -> Any:
        """The record with its values as the united declarations have them."""
        if record.type in self._retyped.of[kind_of(record)]:
            refuse_rounding(record, self._types)
            return self._conformer.conform(record)
        return record
