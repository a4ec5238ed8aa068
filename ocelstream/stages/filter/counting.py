"""The conditions of `filter` that have `count(TYPE)`, and so need the types of all objects."""

from collections.abc import Iterable, Iterator
from itertools import compress, count, groupby

from ocelstream.model.batches import for_each_link
from ocelstream.model.problems import Reporter
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import text_bytes, text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.outlined import OutlinedBatch, OutlinedQueue, targets_in
from ocelstream.stages.filter.following import Roles
from ocelstream.stages.filter.selection import Selection

# With it goes, by type, a number for each of the batch's records.
Counted = tuple[OutlinedBatch, dict[str, list[int]]]


def judged_by_counts(
    batches: Iterable[OutlinedBatch],
    selection: Selection,
    scratch: Scratch,
    reporter: Reporter,
    *,
    may_stop: bool,
) -> Iterator[OutlinedBatch]:
    """Drops the records that do not meet those conditions. Objects must come first."""
    counted: Iterator[Counted] = ((outlined, {}) for outlined in batches)
    for object_type in selection.counted_types:
        counting = _Counting(object_type, selection, scratch)
        counted = counting.added_to(counted, may_stop=may_stop)
    for outlined, counts in counted:
        criteria = selection.events if outlined.kind == "event" else selection.objects
        if criteria.counted_types:
            stays = bytearray(outlined.stays)
            places = compress(count(), outlined.stays)
            for at, record in zip(places, outlined.records(outlined.stays)):
                of_record = {object_type: numbers[at] for object_type, numbers in counts.items()}
                stays[at] = criteria.accept_with(of_record, record, reporter)
            outlined.stays = bytes(stays)
        yield outlined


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
        if (outlined := item[0]).kind == "object":
            self._members.put(compress(outlined.ids, self._are_members(outlined)))
        return item

    def _are_members(self, outlined: OutlinedBatch) -> bytes:
        roles: Roles = outlined.findings
        return roles.of_counted_types[self._type]

    def _of_events(self, items: Iterable[Counted], may_stop: bool) -> Iterator[Counted]:
        for (outlined, counts), found in self._members.masks(items, _targets, may_stop=may_stop):
            each = zip(outlined.by_record(outlined.targets), outlined.by_record(found))
            numbers = [len({*compress(targets, mask)}) for targets, mask in each]
            yield outlined, counts | {self._type: numbers}

    def _of_objects(self, items: Iterable[Counted]) -> Iterator[Counted]:
        waiting, numbers = OutlinedQueue(self._scratch), self._scratch.table()
        for outlined, counts in items:
            waiting.add(outlined, counts)
        pairs = self._scratch.sorter()  # an object, and a member that it has a relation with
        for outlined, found in self._members.masks(waiting, targets_in):
            sources = zip(outlined.ids, self._are_members(outlined))
            owners = for_each_link(outlined.sizes, sources)
            links = zip(owners, outlined.targets, found)
            for (source, is_member), target, leads_to_member in links:
                if leads_to_member:
                    pairs.add(text_key(source) + text_bytes(target))
                if is_member:
                    pairs.add(text_key(target) + text_bytes(source))
        for id, partners in groups(pairs):
            numbers.put([text_of(id)], sum(1 for _ in groupby(partners)))
        pairs.close()
        for (outlined, counts), of_ids in numbers.look_up(waiting.with_notes(), _ids):
            yield outlined, counts | {self._type: of_ids}
        numbers.close()


def _ids(item: Counted) -> list[str]:
    return item[0].ids


def _targets(item: Counted) -> list[str]:
    return item[0].targets
