"""Keeps the events and objects that meet some criteria.

Events stream at once. Dropping objects makes the objects wait on disk until the last is known,
since an earlier one may refer to a later one. Pruning makes the events wait too, and so do
`hops`, `whole`, and more objects than fit in memory.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, tzinfo
from itertools import compress
from typing import Any

from ocelstream.model.problems import OnProblem, Reporter, error, show
from ocelstream.model.records import Event, Object, ObjectType, Record
from ocelstream.model.settings import checked_settings
from ocelstream.spill.id_map import IdMap, Values
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import Names, count_of, name_set
from ocelstream.stages.common.origins import derived, rejects_of
from ocelstream.stages.common.steps import Step, Types, run_step, step_stage
from ocelstream.stages.common.streams import (
    NameCheck,
    consuming,
    id_and_targets,
    in_shape,
    out_of_order,
    targets_of,
)
from ocelstream.stages.filter.following import (
    Followed,
    Hops,
    Lifecycles,
    checked_hops,
    followed_ids,
)
from ocelstream.stages.filter.selection import Criteria, Selection, Where, parse_bound, with_links
from ocelstream.storage.input.source import PathOrFile
from ocelstream.storage.output.rejects import open_rejects

_DROPPED, _KEPT, _TOUCHED = 0, 1, 2


def filter(
    records: Iterable[Record],
    *,
    event_types: Names | None = None,
    exclude_event_types: Names = (),
    object_types: Names | None = None,
    exclude_object_types: Names = (),
    objects: Names | None = None,
    objects_from: str | os.PathLike[str] | None = None,
    hops: Hops = 0,
    through: Names | None = None,
    whole: Names | None = None,
    events: Names | None = None,
    exclude_events: Names = (),
    limit: int | None = None,
    qualifiers: Names | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
    where: Where = (),
    object_where: Where = (),
    prune: bool = False,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Keep what meets all the criteria, and drop the relations to dropped objects.

    `objects` keeps the events that touch one of these ids, and `qualifiers` the relations with one
    of these qualifiers. `since` is inclusive, `until` exclusive. `where` and `object_where` take a
    condition, a predicate on the record, or a list of them. `prune` drops events left without
    objects, then objects left without events.

    Each of `hops` adds to `objects` those that share an event or a relation with them, if they have
    one of the types `through`. `whole` keeps all events of the objects of these types that have a
    matching event. After `limit` events, nothing more is read.

    >>> import ocelstream as ocel
    >>> records = ocel.filter(ocel.read("fixtures/bikes.json"), where="minutes > 60")
    >>> [record.id for record in records if isinstance(record, ocel.Event)]
    ['e4']
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    selection = Selection(
        Criteria("object", object_types, exclude_object_types, object_where, settings.times),
        Criteria("event", event_types, exclude_event_types, where, settings.times),
        qualifiers,
        parse_bound(since, settings.times),
        parse_bound(until, settings.times),
        events,
        exclude_events,
    )
    reporter, scratch = Reporter(on_problem, strict=strict), Scratch(settings.memory)
    # A predicate may change a record, so that nothing is known of the result any more.
    has_predicates = selection.objects.predicates or selection.events.predicates
    follows_objects = objects is not None or objects_from is not None
    cut = _Cut(
        followed_ids(objects, objects_from) if follows_objects else None,
        checked_hops(hops),
        None if through is None else name_set(through),
        None if whole is None else name_set(whole),
        None if limit is None else count_of(limit, "the limit"),
        prune,
    )
    if (obstacle := cut.obstacle(selection)) is None:
        if has_predicates:
            return run_step(selection, in_shape(records, reporter, settings), reporter)
        return step_stage(selection, records, reporter, settings)
    # A reader that is stopped early does not complete its file of rejects, so this does.
    rejects = None if limit is None else rejects_of(records)
    kept = _cut(in_shape(records, reporter, settings), selection, cut, reporter, scratch, rejects)
    obstacle += ", which needs the whole log; filter by events on the cluster, and do the rest in "
    obstacle += "a run without --scheduler"
    return kept if has_predicates else derived(kept, records, obstacle=obstacle)


@dataclass(frozen=True)
class _Cut:
    """The criteria that cannot be judged on one record alone."""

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

    def obstacle(self, selection: Selection) -> str | None:
        """What keeps the filter from working record by record."""
        by_objects = selection.objects.is_selective or self.followed is not None
        reasons = {
            "--prune": self.prune,
            "--whole": self.whole is not None,
            "--limit": self.limit is not None,
            "a filter by objects": by_objects,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)


def _cut(
    records: Iterable[Record],
    selection: Selection,
    cut: _Cut,
    reporter: Reporter,
    scratch: Scratch,
    rejects: PathOrFile | None,
) -> Iterator[Record]:
    with scratch, open_rejects(rejects):
        tracker, may_stop = _Tracker(selection, cut, scratch), cut.limit is not None
        followed, fates = tracker.followed, tracker.fates
        if followed is not None and cut.hops != 0:
            records = followed.widened(records, cut.hops, cut.through)
        with consuming(run_step(tracker, records, reporter)) as kept:
            if followed is not None:
                kept = followed.touching(kept, may_stop=may_stop)
            if tracker.lifecycles is not None:
                kept = tracker.lifecycles.whole(kept)
            kept = map(selection.relinked, kept)  # last, since the above go by all relations
            if fates is None:
                yield from _limited(kept, cut.limit)
            elif cut.prune:
                yield from _pruned(kept, fates, scratch, cut.limit)
            else:
                held_back = _objects_held_back(kept, scratch)
                in_turn = fates.look_up(held_back, targets_of, _KEPT, may_stop=may_stop)
                yield from _limited((_unlinked(*pair, _KEPT) for pair in in_turn), cut.limit)
        # Events and qualifiers that have not been seen may lie in what was not read.
        for check in selection.declared_checks if may_stop else ():
            check.report(reporter)
        for object_id in followed.unseen() if followed else ():
            message = f"the log has no object {show(object_id)}"
            reporter.warn("unknown-name", message, subject=object_id)


class _Tracker(Step):
    """The selection, with a memory of which objects were asked for and which were dropped."""

    def __init__(self, selection: Selection, cut: _Cut, scratch: Scratch) -> None:
        self.followed = None if cut.followed is None else Followed(cut.followed, scratch)
        self.lifecycles = None if cut.whole is None else Lifecycles(cut.whole, scratch)
        self.fates = scratch.map() if cut.prune or selection.objects.is_selective else None
        self._types = NameCheck("object type", {*(cut.through or ()), *(cut.whole or ())})
        self.checks = (*selection.checks, self._types)
        self._selection = selection
        self._has_seen_event = False

    def start(self, reporter: Reporter) -> None:
        self._selection.start(reporter)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        self._types.see(declared.name for declared in types if isinstance(declared, ObjectType))
        return self._selection.declare(types, reporter)

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event | None:
        result = record if self._selection.accepts(record, reporter) else None
        if self.lifecycles is not None:
            self.lifecycles.see(record)
        if isinstance(record, Event):
            self._has_seen_event = True
            return result
        if self._types.missing:
            self._types.see([record.type])
        if self.followed is not None:
            self.followed.see(record.id)
        if self.fates is not None:
            if self._has_seen_event:
                raise out_of_order(record)
            # Of two objects with one id, one may stay.
            self.fates.raise_to(record.id, _DROPPED if result is None else _KEPT)
        return result


def _limited(records: Iterable[Record], limit: int | None) -> Iterator[Record]:
    """It asks for nothing after the last event that it wants."""
    for record in records:
        if limit is None or not isinstance(record, Event):
            yield record
            continue
        if limit:
            yield record
        if (limit := limit - 1) <= 0:
            return


def _objects_held_back(records: Iterable[Record], scratch: Scratch) -> Iterator[Record]:
    """Until the fate of the last one is known."""
    objects = scratch.queue()
    waiting: Iterable[Object] = objects
    for record in records:
        if isinstance(record, Object):
            objects.add(record)
            continue
        if isinstance(record, Event):
            yield from waiting
            waiting = ()
        yield record
    yield from waiting


def _pruned(
    kept: Iterator[Record], fates: IdMap, scratch: Scratch, limit: int | None
) -> Iterator[Record]:
    objects, events = scratch.queue(), scratch.queue()

    def types_and_events() -> Iterator[Record]:
        for record in kept:
            if isinstance(record, Object):
                objects.add(record)
            else:
                yield record

    for record, found in fates.look_up(
        types_and_events(), targets_of, _KEPT, may_stop=limit is not None
    ):
        if not isinstance(record, Event):
            yield record
            continue
        if any(found) and limit != 0:
            events.add(_unlinked(record, found, _KEPT))
            for link, fate in zip(record.relationships, found):
                if fate == _KEPT:
                    fates.raise_to(link[0], _TOUCHED)
        if len(events) == limit:
            break
    for record, (fate, *found) in fates.look_up(objects, id_and_targets, _TOUCHED):
        if fate == _TOUCHED:
            yield _unlinked(record, found, _TOUCHED)
    yield from events


def _unlinked(record: Any, fates: Values, least: int) -> Any:
    """A relation to an object that the log never had is not the filter's to drop."""
    stays = [fate is None or fate >= least for fate in fates]
    return record if all(stays) else with_links(record, [*compress(record.relationships, stays)])
