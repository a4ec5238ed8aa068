"""The conditions of `filter` that have `count(TYPE)`, and so need the types of all objects."""

from collections.abc import Iterable, Iterator
from itertools import chain, compress, count, groupby, islice, repeat

from ocelstream.model.problems import Reporter
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import text_bytes, text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.parcels import Parcel, ParcelQueue, targets_in
from ocelstream.stages.filter.following import Roles
from ocelstream.stages.filter.selection import Selection

Counted = tuple[Parcel, dict[str, list[int]]]  # by type, a number for each of the parcel's records


def judged_by_counts(
    parcels: Iterable[Parcel],
    selection: Selection,
    scratch: Scratch,
    reporter: Reporter,
    *,
    may_stop: bool,
) -> Iterator[Parcel]:
    """Drops the records that do not meet those conditions. Objects must come first."""
    counted: Iterator[Counted] = ((parcel, {}) for parcel in parcels)
    for object_type in selection.counted_types:
        counting = _Counting(object_type, selection, scratch)
        counted = counting.added_to(counted, may_stop=may_stop)
    for parcel, counts in counted:
        criteria = selection.events if parcel.kind == "event" else selection.objects
        if criteria.counted_types:
            stays = bytearray(parcel.stays)
            for at, record in zip(compress(count(), parcel.stays), parcel.records(parcel.stays)):
                own = {object_type: numbers[at] for object_type, numbers in counts.items()}
                stays[at] = criteria.accept_with(own, record, reporter)
            parcel.stays = bytes(stays)
        yield parcel


class _Counting:
    """For one type."""

    def __init__(self, object_type: str, selection: Selection, scratch: Scratch) -> None:
        self._type, self._scratch = object_type, scratch
        self._is_for_objects = object_type in selection.objects.counted_types
        self._is_for_events = object_type in selection.events.counted_types
        self._members = scratch.table()

    def added_to(self, items: Iterator[Counted], *, may_stop: bool) -> Iterator[Counted]:
        for kind, run in groupby(map(self._with_members_noted, items), lambda item: item[0].kind):
            if kind == "object" and self._is_for_objects:
                yield from self._of_objects(run)
            elif kind == "event" and self._is_for_events:
                yield from self._of_events(run, may_stop)
            else:
                yield from run

    def _with_members_noted(self, item: Counted) -> Counted:
        if (parcel := item[0]).kind == "object":
            self._members.raise_to(compress(parcel.ids, self._are_members(parcel)), True)
        return item

    def _are_members(self, parcel: Parcel) -> bytes:
        return Roles(*parcel.marks).of_counted_types[self._type]

    def _of_events(self, items: Iterable[Counted], may_stop: bool) -> Iterator[Counted]:
        for (parcel, counts), found in self._members.look_up(items, _targets, may_stop=may_stop):
            targets, masks = iter(parcel.targets), parcel.by_record(found)
            numbers = [len({*compress([*islice(targets, len(mask))], mask)}) for mask in masks]
            yield parcel, counts | {self._type: numbers}

    def _of_objects(self, items: Iterable[Counted]) -> Iterator[Counted]:
        waiting, numbers = ParcelQueue(self._scratch), self._scratch.map()
        for parcel, counts in items:
            waiting.add(parcel, counts)
        pairs = self._scratch.sorter()  # an object, and a member that it has a relation with
        for parcel, found in self._members.look_up(waiting, targets_in):
            sources = zip(parcel.ids, self._are_members(parcel))
            owners = chain.from_iterable(map(repeat, sources, parcel.sizes))
            for (source, is_member), target, leads_to_member in zip(owners, parcel.targets, found):
                if leads_to_member:
                    pairs.add(text_key(source) + text_bytes(target))
                if is_member:
                    pairs.add(text_key(target) + text_bytes(source))
        for id, partners in groups(pairs):
            numbers.put(text_of(id), sum(1 for _ in groupby(partners)))
        pairs.close()
        for (parcel, counts), own in numbers.look_up(waiting.with_notes(), _ids):
            yield parcel, counts | {self._type: [number or 0 for number in own]}
        numbers.close()


def _ids(item: Counted) -> list[str]:
    return item[0].ids


def _targets(item: Counted) -> list[str]:
    return item[0].targets
