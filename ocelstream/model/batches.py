"""A run of objects or of events, and the few things that are done to all of it at once.

`Batch` is the Python twin, and says what each operation means. The block decoders give its compiled
twin, in which no record is a Python object until someone iterates. So a change to a record that was
taken from a batch may not reach the batch. No operation knows a stage.

A *mask* has a byte for each record or for each relation, which is 1 or 0.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain, compress, repeat
from typing import TypeVar, cast

from ocelstream.model import twins
from ocelstream.model.notes import Content, copy_of, notes_of, renamed_notes, with_notes
from ocelstream.model.packing import pack, unpack
from ocelstream.model.records import (
    AttributeValue,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    Relationship,
    kind_of,
    make_event,
    make_object,
    make_relationship,
    named_values,
    oldest_first,
)
from ocelstream.model.sizes import in_lists
from ocelstream.model.uniting.sameness import fingerprint
from ocelstream.model.values.times import instant, time_key
from ocelstream.model.values.types import TYPE_OF_CLASS, Value, ValueType

if twins.compiled:
    from ocelstream.model import _batches

T = TypeVar("T")
Records = Sequence[Object | Event]  # of one kind, never both: a list or a `Batch`
Column = tuple[list[int], list[Value]]  # the place of each value's record, and the values

NOT_PACKABLE = (TypeError, ValueError, OverflowError)  # from a compiled twin, at an odd record


class Batch(list[Object | Event]):
    @property
    def kind(self) -> Kind:
        return kind_of(self[0])

    def packed(self) -> list[bytes]:
        """For `from_packed`."""
        return [pack(record) for record in self]

    def ids(self) -> list[str]:
        return [record.id for record in self]

    def types(self) -> list[str]:
        return [record.type for record in self]

    def times(self) -> list[datetime]:
        return [event.time for event in cast(list[Event], self)]

    def time_keys(self) -> list[bytes]:
        return [time_key(event.time) for event in cast(list[Event], self)]

    def link_counts(self) -> list[int]:
        return [len(record.relationships) for record in self]

    def targets(self) -> list[str]:
        """Of all relations, record after record."""
        return [link[0] for record in self for link in record.relationships]

    def qualifiers(self) -> list[str]:
        return [link[1] for record in self for link in record.relationships]

    def value_types(self) -> dict[str, dict[str, set[ValueType | None]]]:
        """By type of record and by attribute, in the order of their first use."""
        found: dict[str, dict[str, set[ValueType | None]]] = {}
        for record in self:
            of_type = found.setdefault(record.type, {})
            for name, value in named_values(record):
                of_type.setdefault(name, set()).add(_type_of(value))
        return found

    def columns(self) -> dict[str, Column]:
        """By attribute, in the order of their first use."""
        found: dict[str, Column] = {}
        for at, record in enumerate(self):
            for name, value in named_values(record):
                places, values = found.setdefault(name, ([], []))
                places.append(at)
                values.append(value)
        return found

    def history(self) -> list[tuple[int, str, datetime, Value]]:
        """Each value of each object, oldest first, after the place of that object."""
        objects = enumerate(cast(list[Object], self))
        return [(at, *entry) for at, record in objects for entry in oldest_first(record.attributes)]

    def has_repeats(self) -> bool:
        """Whether a record has a relation twice, or two values of an attribute at one instant."""
        for record in self:
            if len(set(record.relationships)) < len(record.relationships):
                return True
            history = record.attributes if isinstance(record, Object) else []
            if len({(name, instant(time)) for name, time, _ in history}) < len(history):
                return True
        return False

    def has_notes(self) -> bool:
        return any(map(notes_of, self))

    def digests(self) -> list[bytes]:
        """Equal only for records that are the same. The twin's may differ for other spellings."""
        return [fingerprint(record) for record in self]

    def only(self, mask: bytes) -> "Batch":
        return Batch(compress(self, mask))

    def by_type(self) -> dict[str, "Batch"]:
        """In the order of the types' first records."""
        found: dict[str, Batch] = {}
        for record in self:
            found.setdefault(record.type, Batch()).append(record)
        return found

    def with_links(self, mask: bytes) -> "Batch":
        """The same records, with only these of all their relations."""
        cut, done = Batch(), 0
        for record in self:
            links = record.relationships
            of_record = mask[done : done + len(links)]
            cut.append(keeping_links(record, [*compress(links, of_record)]))
            done += len(links)
        return cut

    def with_ids(self, ids: list[str], targets: list[str]) -> "Batch":
        """Copies without notes, in which these stand for the `ids()` and the `targets()`."""
        copies, rest = Batch(), iter(targets)
        for id, record in zip(ids, self, strict=True):
            links = [make_relationship((next(rest), link[1])) for link in record.relationships]
            if isinstance(record, Event):
                copies.append(make_event(id, record.type, record.time, record.attributes, links))
            else:
                copies.append(make_object(id, record.type, record.attributes, links))
        return copies

    def renamed(self, types: dict[str, str], attributes: dict[str, dict[str, str]]) -> "Batch":
        """`attributes` has, for each old type, the new names of those attributes that stay."""
        return Batch(renamed(r, types.get(r.type, r.type), attributes[r.type]) for r in self)


Piece = ObjectType | EventType | Batch  # of a stream in batches; no batch is empty


def as_batch(records: Records) -> Batch:
    return Batch(records) if type(records) in (list, tuple) else cast(Batch, records)


def from_packed(items: list[bytes]) -> Batch:
    if twins.compiled and (batch := _batches.from_packed(items)) is not None:
        return batch
    return Batch(map(unpack, items))


def batches_from(packed: Iterable[bytes]) -> Iterator[Batch]:
    """Of records of one kind, as they come out of a sorter."""
    return map(from_packed, in_lists(packed))


def for_looking(records: Records) -> Batch:
    """The quickest form for operations that give no records, since it may lack their notes."""
    if twins.compiled and isinstance(records, list):
        with suppress(*NOT_PACKABLE):
            return _batches.without_notes(records)
    return as_batch(records)


def for_each_link(link_counts: Iterable[int], items: Iterable[T]) -> Iterator[T]:
    """Each record's item, as often as that record has relations."""
    return chain.from_iterable(map(repeat, items, link_counts))


def keeping_links(record: Content, links: list[Relationship]) -> Content:
    """The record with only these of its relations. The original is never changed."""
    if len(links) < len(record.relationships):
        record = copy_of(record)
        record.relationships = links
    return record


def renamed(record: Object | Event, type_name: str, names: Mapping[str, str]) -> Object | Event:
    """A copy of that type, with only these attributes, under their new names."""
    copy: Object | Event
    if isinstance(record, Event):
        values = {names[name]: v for name, v in record.attributes.items() if name in names}
        copy = make_event(record.id, type_name, record.time, values, record.relationships)
    else:
        history = [AttributeValue(names[n], t, v) for n, t, v in record.attributes if n in names]
        copy = make_object(record.id, type_name, history, record.relationships)
    if notes := notes_of(record):
        of_record = {name: names[name] for name, _ in named_values(record) if name in names}
        with_notes(copy, renamed_notes(notes, of_record))
    return copy


def _type_of(value: Value) -> ValueType | None:
    """None for what only a program can have put there."""
    if isinstance(value, datetime):
        return "time" if value.tzinfo else None
    return TYPE_OF_CLASS.get(type(value))
