"""The criteria of `filter` that cannot be judged on one record alone.

Dropping objects makes them wait until the last is known, since an earlier one may refer to a later
one. Pruning makes the events wait too, and so do `hops`, `whole`, and more objects than fit in
memory.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, compress

from ocelstream.model.batches import Batch
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import ObjectType
from ocelstream.model.settings import Settings
from ocelstream.spill.id_table import IdTable
from ocelstream.spill.id_values import MISSING
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.parcels import (
    MarkedBatch,
    Parcel,
    ParcelQueue,
    among,
    both,
    ids_and_targets_in,
    targets_in,
)
from ocelstream.stages.common.steps import Types
from ocelstream.stages.common.streams import NameCheck
from ocelstream.stages.common.surveys import Marker, Survey
from ocelstream.stages.filter.counting import judged_by_counts
from ocelstream.stages.filter.following import Followed, Roles, whole_lifecycles
from ocelstream.stages.filter.selection import Selection

_DROPPED, _KEPT, _TOUCHED = 1, 2, 3
_IS_ZERO = among(0)
# A relation to an object that the log never had is not the filter's to drop.
_NOT_DROPPED = among(MISSING, _KEPT, _TOUCHED)
_NOT_PRUNED = among(MISSING, _TOUCHED)
_IS_KEPT, _IS_UNTOUCHED, _IS_TOUCHED = among(_KEPT, _TOUCHED), among(_KEPT), among(_TOUCHED)


@dataclass(frozen=True)
class Cut:
    followed: Iterable[str] | None
    hops: int | None
    through: frozenset[str] | None
    whole: frozenset[str] | None
    limit: int | None
    prune: bool

    def __post_init__(self) -> None:
        if self.hops != 0 and self.followed is None:
            raise error("usage", "--hops (hops=) starts from some objects; name one with --object")
        if self.through is not None and self.followed is None:
            raise error("usage", "--through (through=) is for --object with --hops")

    @property
    def is_needed(self) -> bool:
        return self.prune or any(x is not None for x in (self.followed, self.whole, self.limit))


class _Matcher(Marker):
    def __init__(self, selection: Selection, cut: Cut) -> None:
        super().__init__()
        self._selection, self._through, self._whole = selection, cut.through, cut.whole
        self._needs_all_events = cut.whole is not None or cut.hops != 0
        named = {*(cut.through or ()), *(cut.whole or ()), *selection.counted_types}
        self.type_names = NameCheck("object type", named)
        self.checks = (*selection.checks, self.type_names)
        self.needs_objects_first = bool(
            cut.prune or selection.objects.is_selective or selection.counted_types
        )
        self.may_stop = cut.limit is not None

    def start(self, reporter: Reporter) -> None:
        self._selection.start(reporter)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        self.type_names.see(declared.name for declared in types if isinstance(declared, ObjectType))
        return super().declare(self._selection.declare(types, reporter), reporter)

    def marked(self, batch: Batch, reporter: Reporter) -> MarkedBatch:
        are_objects = batch.kind == "object"
        stays = self._selection.accepted(batch, reporter)
        if not are_objects and not self._needs_all_events:
            batch, stays = batch.only(stays), stays.replace(b"\0", b"")
        marked = MarkedBatch(batch, stays, needs_ids=are_objects)
        marked.links = self._selection.wanted_links(batch)
        if are_objects and (self._needs_all_events or self._selection.counted_types):
            marked.marks = self._roles(batch.types())[:]
        if are_objects and self.type_names.missing:
            self.type_names.see(batch.types())
        return marked

    def _roles(self, types: list[str]) -> Roles:
        return Roles(
            bytes(self._through is None or name in self._through for name in types),
            bytes(name in (self._whole or ()) for name in types),
            {own: bytes(map(own.__eq__, types)) for own in self._selection.counted_types},
        )


class Cutting(Survey):
    def __init__(
        self, selection: Selection, cut: Cut, reporter: Reporter, settings: Settings
    ) -> None:
        super().__init__(matcher := _Matcher(selection, cut), reporter, settings)
        self._declared_checks = (*selection.declared_checks, matcher.type_names)
        self._selection, self._cut = selection, cut

    def decide(self, parcels: Iterator[Parcel], scratch: Scratch) -> Iterator[Parcel]:
        cut, fates, may_stop = self._cut, scratch.table(), self.marker.may_stop
        followed = None if cut.followed is None else Followed(cut.followed, scratch)
        if self._selection.counted_types:
            parcels = judged_by_counts(
                parcels, self._selection, scratch, self.reporter, may_stop=may_stop
            )
        if followed is not None:
            if cut.hops != 0:
                parcels = followed.widened(parcels, cut.hops)
            parcels = followed.touching(parcels, may_stop=may_stop)
        if cut.whole is not None:
            parcels = whole_lifecycles(parcels, scratch)
        if not self.marker.needs_objects_first:
            yield from _limited(parcels, cut.limit)
        elif cut.prune:
            yield from _pruned(parcels, fates, scratch, cut.limit)
        else:
            yield from _limited(_unlinked(parcels, fates, scratch, may_stop), cut.limit)
        # Events and qualifiers that have not been seen may lie in what was not read.
        for check in self._declared_checks if may_stop else ():
            check.report(self.reporter)
        for object_id in followed.unseen() if followed else ():
            message = f"the log has no object {show(object_id)}"
            self.reporter.warn("unknown-name", message, subject=object_id)


def _objects_and_events(
    parcels: Iterator[Parcel], fates: IdTable, scratch: Scratch
) -> tuple[ParcelQueue, Iterator[Parcel]]:
    """The fates of all objects are known when this returns. Of two with one id, one may stay."""
    objects = ParcelQueue(scratch)
    for parcel in parcels:
        if parcel.kind == "event":
            return objects, (own for own in chain([parcel], parcels) if any(own.stays))
        fates.raise_to(compress(parcel.ids, parcel.stays), _KEPT)
        if 0 in parcel.stays:
            fates.raise_to(compress(parcel.ids, parcel.stays.translate(_IS_ZERO)), _DROPPED)
        if any(parcel.stays):
            objects.add(parcel)
    return objects, iter(())


def _limited(parcels: Iterable[Parcel], limit: int | None) -> Iterator[Parcel]:
    """With a limit, each event has a parcel of its own. Nothing is asked for after the last."""
    for parcel in parcels:
        if limit is None or parcel.kind == "object":
            yield parcel
        elif any(parcel.stays):
            yield from [parcel] if limit else ()
            if (limit := limit - 1) <= 0:
                return


def _unlinked(
    parcels: Iterator[Parcel], fates: IdTable, scratch: Scratch, may_stop: bool
) -> Iterator[Parcel]:
    in_turn = chain(*_objects_and_events(parcels, fates, scratch))
    for parcel, found in fates.look_up(in_turn, targets_in, may_stop=may_stop):
        parcel.links = both(parcel.links, found.translate(_NOT_DROPPED))
        yield parcel


def _pruned(
    parcels: Iterator[Parcel], fates: IdTable, scratch: Scratch, limit: int | None
) -> Iterator[Parcel]:
    objects, events = _objects_and_events(parcels, fates, scratch)
    kept_events, count = ParcelQueue(scratch), 0
    found_for = fates.look_up(events, targets_in, may_stop=limit is not None)
    for parcel, found in found_for if limit != 0 else ():
        has_object = parcel.having_any(both(parcel.links, found.translate(_IS_KEPT)))
        parcel.stays = both(parcel.stays, has_object)
        parcel.links = both(parcel.links, found.translate(_NOT_DROPPED))
        touches = both(both(parcel.links, parcel.staying_links()), found.translate(_IS_UNTOUCHED))
        fates.raise_to(compress(parcel.targets, touches), _TOUCHED)
        if any(parcel.stays):
            kept_events.add(parcel.without_outline())
        if (count := count + parcel.stays.count(1)) == limit:
            break
    for parcel, found in fates.look_up(objects, ids_and_targets_in):
        own, of_targets = found[: len(parcel.ids)], found[len(parcel.ids) :]
        parcel.stays = both(parcel.stays, own.translate(_IS_TOUCHED))
        parcel.links = both(parcel.links, of_targets.translate(_NOT_PRUNED))
        yield parcel
    yield from kept_events
