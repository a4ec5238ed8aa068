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
from ocelstream.model.settings import Settings
from ocelstream.spill.id_table import IdTable
from ocelstream.spill.id_values import MISSING
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.outlined import (
    OutlinedBatch,
    OutlinedQueue,
    among,
    both,
    ids_and_targets_in,
    targets_in,
)
from ocelstream.stages.common.steps import Types
from ocelstream.stages.common.surveys import Outliner, Survey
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
    along: str | None

    def __post_init__(self) -> None:
        if self.hops != 0 and self.followed is None:
            raise error("usage", "--hops (hops=) starts from some objects; name one with --object")
        if self.through is not None and self.followed is None:
            raise error("usage", "--through (through=) is for --object with --hops")
        if self.along not in (None, "relations"):
            raise error("usage", f"hops can go along 'relations', not along {show(self.along)}")
        if self.along is not None and self.hops == 0:
            raise error("usage", "--along (along=) limits what --hops follows; give --hops N too")

    @property
    def is_needed(self) -> bool:
        return self.prune or any(x is not None for x in (self.followed, self.whole, self.limit))


class _Matcher(Outliner):
    def __init__(self, selection: Selection, cut: Cut) -> None:
        self._selection, self._through, self._whole = selection, cut.through, cut.whole
        self._needs_all_events = cut.whole is not None or cut.hops != 0
        named = {*(cut.through or ()), *(cut.whole or ()), *selection.counted_types}
        self.object_types: NameCheck = NameCheck("object type", named)
        self.checks = (*selection.checks, self.object_types)
        self.needs_objects_first = bool(
            cut.prune or selection.objects.is_selective or selection.counted_types
        )
        self.may_stop = cut.limit is not None

    def start(self, reporter: Reporter) -> None:
        self._selection.start(reporter)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        return super().declare(self._selection.declare(types, reporter), reporter)

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        kind, are_objects = batch.kind, batch.kind == "object"
        stays = self._selection.accepted(batch, reporter)
        if not are_objects and not self._needs_all_events:
            batch, stays = batch.only(stays), stays.replace(b"\0", b"")
        outlined = OutlinedBatch.of(kind, batch, ids=are_objects)
        outlined.stays, outlined.links = stays, self._selection.wanted_links(batch)
        if are_objects and (self._needs_all_events or self._selection.counted_types):
            outlined.findings = self._roles(batch.types())
        if are_objects and self.object_types.missing:
            self.object_types.see(batch.types())
        return outlined

    def _roles(self, types: list[str]) -> Roles:
        counted_types = self._selection.counted_types
        return Roles(
            bytes(self._through is None or name in self._through for name in types),
            bytes(name in (self._whole or ()) for name in types),
            {counted: bytes(name == counted for name in types) for counted in counted_types},
        )


class Cutting(Survey):
    def __init__(
        self, selection: Selection, cut: Cut, reporter: Reporter, settings: Settings
    ) -> None:
        super().__init__(matcher := _Matcher(selection, cut), reporter, settings)
        self._declared_checks = (*selection.declared_checks, matcher.object_types)
        self._selection, self._cut = selection, cut

    def decide(self, batches: Iterator[OutlinedBatch], scratch: Scratch) -> Iterator[OutlinedBatch]:
        cut, states, may_stop = self._cut, scratch.table(), self.outliner.may_stop
        followed = None if cut.followed is None else Followed(cut.followed, scratch)
        if self._selection.counted_types:
            batches = judged_by_counts(
                batches, self._selection, scratch, self.reporter, may_stop=may_stop
            )
        if followed is not None:
            if cut.hops != 0:
                batches = followed.widened(batches, cut.hops, by_events=cut.along is None)
            batches = followed.touching(batches, may_stop=may_stop)
        if cut.whole is not None:
            batches = whole_lifecycles(batches, scratch)
        if not self.outliner.needs_objects_first:
            yield from _limited(batches, cut.limit)
        elif cut.prune:
            yield from _pruned(batches, states, scratch, cut.limit)
        else:
            yield from _limited(_unlinked(batches, states, scratch, may_stop), cut.limit)
        # Events and qualifiers that have not been seen may lie in what was not read.
        if may_stop:
            for check in self._declared_checks:
                check.report(self.reporter)
        if followed is not None:
            followed.report_unseen(self.reporter)


def _objects_and_events(
    batches: Iterator[OutlinedBatch], states: IdTable, scratch: Scratch
) -> tuple[OutlinedQueue, Iterator[OutlinedBatch]]:
    """The states of all objects are known when this returns. Of two with one id, one may stay."""
    objects = OutlinedQueue(scratch)
    for outlined in batches:
        if outlined.kind == "event":
            return objects, (batch for batch in chain([outlined], batches) if any(batch.stays))
        states.put(compress(outlined.ids, outlined.stays), _KEPT)
        if 0 in outlined.stays:
            states.put(compress(outlined.ids, outlined.stays.translate(_IS_ZERO)), _DROPPED)
        if any(outlined.stays):
            objects.add(outlined)
    return objects, iter(())


def _limited(batches: Iterable[OutlinedBatch], limit: int | None) -> Iterator[OutlinedBatch]:
    """With a limit, each event has a batch of its own. Nothing is asked for after the last."""
    for outlined in batches:
        if limit is None or outlined.kind == "object":
            yield outlined
        elif any(outlined.stays):
            if limit:
                yield outlined
            if (limit := limit - 1) <= 0:
                return


def _unlinked(
    batches: Iterator[OutlinedBatch], states: IdTable, scratch: Scratch, may_stop: bool
) -> Iterator[OutlinedBatch]:
    in_turn = chain(*_objects_and_events(batches, states, scratch))
    for outlined, found in states.masks(in_turn, targets_in, may_stop=may_stop):
        outlined.links = both(outlined.links, found.translate(_NOT_DROPPED))
        yield outlined


def _pruned(
    batches: Iterator[OutlinedBatch], states: IdTable, scratch: Scratch, limit: int | None
) -> Iterator[OutlinedBatch]:
    objects, events = _objects_and_events(batches, states, scratch)
    kept_events, count = OutlinedQueue(scratch), 0
    if limit == 0:
        events = iter(())
    for outlined, found in states.masks(events, targets_in, may_stop=limit is not None):
        has_object = outlined.having_any(both(outlined.links, found.translate(_IS_KEPT)))
        outlined.stays = both(outlined.stays, has_object)
        outlined.links = both(outlined.links, found.translate(_NOT_DROPPED))
        staying = both(outlined.links, outlined.staying_links())
        touches = both(staying, found.translate(_IS_UNTOUCHED))
        states.put(compress(outlined.targets, touches), _TOUCHED)
        if any(outlined.stays):
            kept_events.add(outlined.without_outline())
        if (count := count + outlined.stays.count(1)) == limit:
            break
    for outlined, found in states.masks(objects, ids_and_targets_in):
        of_ids, of_targets = found[: len(outlined.ids)], found[len(outlined.ids) :]
        outlined.stays = both(outlined.stays, of_ids.translate(_IS_TOUCHED))
        outlined.links = both(outlined.links, of_targets.translate(_NOT_PRUNED))
        yield outlined
    yield from kept_events
