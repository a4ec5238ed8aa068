"""Keeps the events and objects that meet some criteria.

Events stream at once. Dropping objects makes the objects wait on disk until the last is known,
since an earlier one may refer to a later one. Pruning makes the events wait too.
"""

import io
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, tzinfo

from ocelstream.model.problems import OcelError, OnProblem, Reporter, error, show
from ocelstream.model.records import Event, EventType, Object, ObjectType, Record
from ocelstream.model.times import format_time
from ocelstream.stages.arguments import Names, each_name
from ocelstream.stages.origins import derived
from ocelstream.stages.selection import Criteria, Selection, Where, parse_bound, with_links
from ocelstream.stages.streams import Step, consuming, in_shape, out_of_order, run_step
from ocelstream.storage.scratch import DiskMap, RecordStore, Scratch, open_scratch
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
    stage = Filter(
        event_types, exclude_event_types, object_types, exclude_object_types, objects, objects_from,
        qualifiers, since, until, where, object_where, prune, timezone,
    )  # fmt: skip
    reporter = Reporter(on_problem, strict=strict)
    kept = stage.run(in_shape(records, reporter, timezone), reporter)
    has_predicates = stage.selection.objects.predicates or stage.selection.events.predicates
    return kept if has_predicates else derived(kept, records)  # a predicate may change a record


@dataclass
class Filter:
    event_types: Names | None = None
    exclude_event_types: Names = ()
    object_types: Names | None = None
    exclude_object_types: Names = ()
    objects: Names | None = None
    objects_from: str | os.PathLike[str] | None = None
    qualifiers: Names | None = None
    since: str | date | None = None
    until: str | date | None = None
    where: Where = ()
    object_where: Where = ()
    prune: bool = False
    timezone: str | tzinfo | None = None

    def __post_init__(self) -> None:
        zone = self.timezone
        self.selection = Selection(
            Criteria(
                "object", self.object_types, self.exclude_object_types, self.object_where, zone
            ),
            Criteria("event", self.event_types, self.exclude_event_types, self.where, zone),
            self.qualifiers,
            parse_bound(self.since, zone),
            parse_bound(self.until, zone),
        )

    @property
    def step(self) -> Step | None:
        """The whole filter as a step, if it needs to remember nothing."""
        return None if self._drops_objects or self._follows_objects else self.selection

    def needs_whole_log(self) -> OcelError:
        """The error for a cluster, if there is no `step`."""
        what = "--prune" if self.prune else "a filter by objects"
        message = f"a cluster cannot split {what}, which needs the whole log; filter by events "
        message += "on the cluster, and do the rest in a run without --scheduler"
        return error("cannot-split", message)

    @property
    def _drops_objects(self) -> bool:
        return self.prune or self.selection.objects.is_selective

    @property
    def _follows_objects(self) -> bool:
        return self.objects is not None or self.objects_from is not None

    def warn_of_empty_range(self, reporter: Reporter) -> None:
        since, until = self.selection.since, self.selection.until
        if since is not None and until is not None and since >= until:
            relation = "after" if since > until else "the same as"
            message = f"--since {format_time(since)} is {relation} --until {format_time(until)}, "
            reporter.warn(
                "empty-range", message + "so no event can match; --until is the later end"
            )

    def run(self, records: Iterable[Record], reporter: Reporter) -> Iterator[Record]:
        self.warn_of_empty_range(reporter)
        if self.step is not None:
            yield from run_step(self.step, records, reporter)
            return
        with open_scratch() as scratch:
            tracker = _Tracker(
                self.selection,
                self._followed(scratch),
                scratch.map() if self._drops_objects else None,
            )
            with consuming(run_step(tracker, records, reporter)) as kept:
                if tracker.fates is None:
                    yield from kept
                elif self.prune:
                    yield from _pruned(kept, tracker.fates, scratch)
                else:
                    yield from _without_dropped(kept, tracker.fates, scratch.store())
            for object_id, was_seen in tracker.followed.items() if tracker.followed else ():
                if not was_seen:
                    message = f"the log has no object {show(object_id)}"
                    reporter.warn("unknown-name", message, subject=object_id)

    def _followed(self, scratch: Scratch) -> DiskMap | None:
        if not self._follows_objects:
            return None
        followed = scratch.map()
        for object_id in () if self.objects is None else each_name(self.objects):
            followed[object_id] = False
        if self.objects_from is not None:
            for object_id in _read_ids(self.objects_from):
                followed[object_id] = False
        return followed


class _Tracker:
    """The selection, with a memory of which objects were asked for and which were dropped."""

    def __init__(
        self, selection: Selection, followed: DiskMap | None, fates: DiskMap | None
    ) -> None:
        self.checks = selection.checks
        self.needs_spellings = False
        self.followed = followed
        self.fates = fates
        self._selection = selection
        self._has_seen_event = False

    def declare(self, types: list[ObjectType | EventType]) -> list[ObjectType | EventType]:
        return self._selection.declare(types)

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
