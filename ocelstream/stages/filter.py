"""Keeps the events and objects that meet some criteria.

Events stream at once. Dropping objects makes the objects wait on disk until the last is known,
since an earlier one may refer to a later one. Pruning makes the events wait too, and so do more
objects than fit in memory.
"""

import io
import os
from collections.abc import Iterable, Iterator
from datetime import date, tzinfo
from itertools import compress
from typing import Any

from ocelstream.model.problems import OnProblem, Reporter, error, show
from ocelstream.model.records import Event, Object, Record
from ocelstream.spill.id_map import IdMap, Values
from ocelstream.spill.keys import text_bytes, text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.arguments import Names, each_name
from ocelstream.stages.origins import derived
from ocelstream.stages.selection import Criteria, Selection, Where, parse_bound, with_links
from ocelstream.stages.steps import Step, Types, run_step, step_stage
from ocelstream.stages.streams import consuming, id_and_targets, in_shape, out_of_order, targets_of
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
    memory: int | None = None,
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
    reporter, scratch = Reporter(on_problem, strict=strict), Scratch(memory)
    # A predicate may change a record, so that nothing is known of the result any more.
    has_predicates = selection.objects.predicates or selection.events.predicates
    follows_objects = objects is not None or objects_from is not None
    if not (prune or selection.objects.is_selective or follows_objects):
        if has_predicates:
            return run_step(selection, in_shape(records, reporter, timezone), reporter)
        return step_stage(selection, records, reporter, timezone)
    followed = _followed_ids(objects, objects_from) if follows_objects else None
    shaped = in_shape(records, reporter, timezone)
    kept = _by_objects(shaped, selection, followed, prune, reporter, scratch)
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
    scratch: Scratch,
) -> Iterator[Record]:
    with scratch:
        followed = None if followed_ids is None else _Followed(followed_ids, scratch)
        fates = scratch.map() if prune or selection.objects.is_selective else None
        with consuming(run_step(_Tracker(selection, followed, fates), records, reporter)) as kept:
            if followed is not None:
                kept = followed.touching(kept)
            if fates is None:
                yield from kept
            elif prune:
                yield from _pruned(kept, fates, scratch)
            else:
                in_turn = fates.look_up(_objects_held_back(kept, scratch), targets_of, _KEPT)
                yield from (_unlinked(record, found, _KEPT) for record, found in in_turn)
        for object_id in followed.unseen() if followed else ():
            message = f"the log has no object {show(object_id)}"
            reporter.warn("unknown-name", message, subject=object_id)


class _Followed:
    """The objects that were asked for."""

    def __init__(self, ids: Iterable[str], scratch: Scratch) -> None:
        self._scratch = scratch
        self._wanted, self._seen, self._keys = scratch.map(), scratch.map(), scratch.sorter()
        for id in ids:
            self._wanted.raise_to(id, True)
            self._keys.add(text_key(id))

    def see(self, id: str) -> None:
        if self._wanted.known is None or id in self._wanted.known:
            self._seen.raise_to(id, True)

    def touching(self, records: Iterable[Record]) -> Iterator[Record]:
        """Drops the events that touch none of them."""
        for record, found in self._wanted.look_up(records, targets_of):
            if any(found) or not isinstance(record, Event):
                yield record

    def unseen(self) -> Iterator[str]:
        missing = self._scratch.sorter()
        for id, is_seen, _ in self._seen.join(self._keys):
            if not is_seen:
                missing.add(text_bytes(id))
        return map(text_of, missing)


def _followed_ids(ids: Names | None, file: str | os.PathLike[str] | None) -> Iterator[str]:
    yield from () if ids is None else each_name(ids)
    yield from () if file is None else _read_ids(file)


class _Tracker(Step):
    """The selection, with a memory of which objects were asked for and which were dropped."""

    def __init__(
        self, selection: Selection, followed: _Followed | None, fates: IdMap | None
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
        result = self._selection.apply(record, reporter)
        if isinstance(record, Event):
            self._has_seen_event = True
            return result
        if self.followed is not None:
            self.followed.see(record.id)
        if self.fates is not None:
            if self._has_seen_event:
                raise out_of_order(record)
            # Of two objects with one id, one may stay.
            self.fates.raise_to(record.id, _DROPPED if result is None else _KEPT)
        return result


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


def _pruned(kept: Iterator[Record], fates: IdMap, scratch: Scratch) -> Iterator[Record]:
    objects, events = scratch.queue(), scratch.queue()

    def types_and_events() -> Iterator[Record]:
        for record in kept:
            if isinstance(record, Object):
                objects.add(record)
            else:
                yield record

    for record, found in fates.look_up(types_and_events(), targets_of, _KEPT):
        if not isinstance(record, Event):
            yield record
        elif any(found):
            events.add(_unlinked(record, found, _KEPT))
            for link, fate in zip(record.relationships, found):
                if fate == _KEPT:
                    fates.raise_to(link[0], _TOUCHED)
    for record, (fate, *found) in fates.look_up(objects, id_and_targets, _TOUCHED):
        if fate == _TOUCHED:
            yield _unlinked(record, found, _TOUCHED)
    yield from events


def _unlinked(record: Any, fates: Values, least: int) -> Any:
    """A relation to an object that the log never had is not the filter's to drop."""
    stays = [fate is None or fate >= least for fate in fates]
    return record if all(stays) else with_links(record, [*compress(record.relationships, stays)])


def _read_ids(path: str | os.PathLike[str]) -> Iterator[str]:
    try:
        with open_bytes(path) as file, io.TextIOWrapper(file, "utf-8-sig") as lines:
            yield from (line.removesuffix("\n") for line in lines if line.strip())
    except UnicodeDecodeError:
        message = f"the list of ids {show(name_of(path))} is not UTF-8; save it as that"
        raise error("bad-encoding", message) from None
