"""Keeps the events and objects that meet some criteria.

Events stream at once. Dropping objects makes the objects wait on disk until the last is known,
since an earlier one may refer to a later one. Pruning makes the events wait too.
"""

import io
import os
from collections.abc import Iterable, Iterator
from datetime import date, tzinfo

from ocelstream.model.problems import OnProblem, Reporter, error, show
from ocelstream.model.records import Event, Object, Record
from ocelstream.spill.scratch import DiskMap, RecordStore, Scratch, open_scratch
from ocelstream.stages.arguments import Names, each_name
from ocelstream.stages.origins import derived
from ocelstream.stages.selection import Criteria, Selection, Where, parse_bound, with_links
from ocelstream.stages.steps import Step, Types, run_step, step_stage
from ocelstream.stages.streams import consuming, in_shape, out_of_order
from ocelstream.storage.source import name_of, open_bytes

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
    qualifiers: Names | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
    where: Where = (),
    object_where: Where = (),
    prune: bool = False,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Keep what meets all the criteria, and drop the relations to dropped objects.

    `objects` keeps the events that touch one of these ids, and `qualifiers` the relations with one
    of these qualifiers. `since` is inclusive, `until` exclusive. `where` and `object_where` take a
    condition, a predicate on the record, or a list of them. `prune` drops events left without
    objects, then objects left without events.

    >>> import ocelstream as ocel
    >>> records = ocel.filter(ocel.read("fixtures/bikes.json"), where="minutes > 60")
    >>> [record.id for record in records if isinstance(record, ocel.Event)]
    ['e4']
    """
    selection = Selection(
        Criteria("object", object_types, exclude_object_types, object_where, timezone),
        Criteria("event", event_types, exclude_event_types, where, timezone),
        qualifiers,
        parse_bound(since, timezone),
        parse_bound(until, timezone),
    )
    reporter = Reporter(on_problem, strict=strict)
    # A predicate may change a record, so that nothing is known of the result any more.
    has_predicates = selection.objects.predicates or selection.events.predicates
    follows_objects = objects is not None or objects_from is not None
    if not (prune or selection.objects.is_selective or follows_objects):
        if has_predicates:
            return run_step(selection, in_shape(records, reporter, timezone), reporter)
        return step_stage(selection, records, reporter, timezone)
    followed = _followed_ids(objects, objects_from) if follows_objects else None
    kept = _by_objects(in_shape(records, reporter, timezone), selection, followed, prune, reporter)
    obstacle = "--prune" if prune else "a filter by objects"
    obstacle += ", which needs the whole log; filter by events on the cluster, and do the rest in "
    obstacle += "a run without --scheduler"
    return kept if has_predicates else derived(kept, records, obstacle=obstacle)


def _by_objects(
    records: Iterable[Record],
    selection: Selection,
    followed_ids: Iterable[str] | None,
    prune: bool,
    reporter: Reporter,
) -> Iterator[Record]:
    with open_scratch() as scratch:
        followed = None
        if followed_ids is not None:
            followed = scratch.map()
            for object_id in followed_ids:
                followed[object_id] = False
        fates = scratch.map() if prune or selection.objects.is_selective else None
        with consuming(run_step(_Tracker(selection, followed, fates), records, reporter)) as kept:
            if fates is None:
                yield from kept
            elif prune:
                yield from _pruned(kept, fates, scratch)
            else:
                yield from _without_dropped(kept, fates, scratch.store())
        for object_id, was_seen in followed.items() if followed else ():
            if not was_seen:
                message = f"the log has no object {show(object_id)}"
                reporter.warn("unknown-name", message, subject=object_id)


def _followed_ids(ids: Names | None, file: str | os.PathLike[str] | None) -> Iterator[str]:
    yield from () if ids is None else each_name(ids)
    yield from () if file is None else _read_ids(file)


class _Tracker(Step):
    """The selection, with a memory of which objects were asked for and which were dropped."""

    def __init__(
        self, selection: Selection, followed: DiskMap | None, fates: DiskMap | None
    ) -> None:
        self.checks = selection.checks
        self.followed = followed
        self.fates = fates
        self._selection = selection
        self._has_seen_event = False

    def start(self, reporter: Reporter) -> None:
        self._selection.start(reporter)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        return self._selection.declare(types, reporter)

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event | None:
        result, followed = self._selection.apply(record, reporter), self.followed
        if isinstance(record, Event):
            self._has_seen_event = True
            if followed is None or any(link[0] in followed for link in record.relationships):
                return result
            return None
        if followed is not None and record.id in followed:
            followed[record.id] = True
        if self.fates is not None:
            if self._has_seen_event:
                raise out_of_order(record)
            if result is not None:
                self.fates[record.id] = _KEPT
            elif record.id not in self.fates:  # of two objects with one id, one may stay
                self.fates[record.id] = _DROPPED
        return result


def _without_dropped(
    kept: Iterator[Record], fates: DiskMap, objects: RecordStore
) -> Iterator[Record]:
    waiting: Iterable[Object] = objects
    for record in kept:
        if isinstance(record, Object):
            objects.add(record)
        elif isinstance(record, Event):
            yield from (_unlinked(earlier, fates, _KEPT) for earlier in waiting)
            waiting = ()
            yield _unlinked(record, fates, _KEPT)
        else:
            yield record
    yield from (_unlinked(earlier, fates, _KEPT) for earlier in waiting)


def _pruned(kept: Iterator[Record], fates: DiskMap, scratch: Scratch) -> Iterator[Record]:
    objects, events = scratch.store(), scratch.store()
    for record in kept:
        if isinstance(record, Object):
            objects.add(record)
        elif isinstance(record, Event):
            event = _unlinked(record, fates, _KEPT)
            present = [link[0] for link in event.relationships if link[0] in fates]
            for object_id in present:
                fates[object_id] = _TOUCHED
            if present:
                events.add(event)
        else:
            yield record
    for record in objects:
        if fates.get(record.id) == _TOUCHED:
            yield _unlinked(record, fates, _TOUCHED)
    yield from events


def _unlinked(record: Object | Event, fates: DiskMap, least: int) -> Object | Event:
    """A relation to an object that the log never had is not the filter's to drop."""
    links = [x for x in record.relationships if (fate := fates.get(x[0])) is None or fate >= least]
    return with_links(record, links)


def _read_ids(path: str | os.PathLike[str]) -> Iterator[str]:
    try:
        with open_bytes(path) as file, io.TextIOWrapper(file, "utf-8-sig") as lines:
            yield from (line.removesuffix("\n") for line in lines if line.strip())
    except UnicodeDecodeError:
        message = f"the list of ids {show(name_of(path))} is not UTF-8; save it as that"
        raise error("bad-encoding", message) from None
