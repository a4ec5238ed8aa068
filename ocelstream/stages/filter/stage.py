"""Keeps the events and objects that meet some criteria."""

import os
from collections.abc import Iterable, Iterator
from datetime import date, tzinfo
from typing import Literal

from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.records import Record
from ocelstream.model.settings import checked_settings
from ocelstream.stages.common.arguments import Names, count_of, name_set
from ocelstream.stages.common.batching import as_they_come, records_in
from ocelstream.stages.common.origins import derived, rejects_of
from ocelstream.stages.common.steps import run_step, step_stage
from ocelstream.stages.common.streams import in_shape
from ocelstream.stages.common.surveys import Survey, run_survey, survey_stage
from ocelstream.stages.filter.cutting import Cut, Cutting
from ocelstream.stages.filter.following import Hops, checked_hops, followed_ids
from ocelstream.stages.filter.selection import Criteria, NameChoice, Selection, Where, parse_bound
from ocelstream.storage.input.source import PathOrFile
from ocelstream.storage.output.rejects import open_rejects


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
    exclude_objects: Names = (),
    exclude_qualifiers: Names = (),
    along: Literal["relations"] | None = None,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Keep what meets all the criteria, and drop the relations to dropped objects.

    `objects` keeps the events that touch one of these ids, and `qualifiers` the relations with one
    of these qualifiers. `exclude_objects` drops objects, and leaves their events. `since` is
    inclusive, `until` exclusive. `where` and `object_where` take a condition, a predicate on the
    record, or a list of them. `prune` drops events left without objects, then objects left without
    events.

    Each of `hops` adds to `objects` those that share an event or a relation with them, if they have
    one of the types `through`. With `along="relations"`, a shared event is not enough. `whole`
    keeps all events of the objects of these types that have a matching event. After `limit` events,
    nothing more is read.

    >>> import ocelstream as ocel
    >>> records = ocel.filter(ocel.read("fixtures/bikes.json"), where="minutes > 60")
    >>> [record.id for record in records if isinstance(record, ocel.Event)]
    ['e4']
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    of_objects = NameChoice("object type", object_types, exclude_object_types)
    of_events = NameChoice("event type", event_types, exclude_event_types)
    object_ids = NameChoice("object", None, exclude_objects)
    event_ids = NameChoice("event", events, exclude_events)
    selection = Selection(
        Criteria("object", of_objects, object_ids, object_where, settings.times),
        Criteria("event", of_events, event_ids, where, settings.times),
        NameChoice("qualifier", qualifiers, exclude_qualifiers),
        parse_bound(since, settings.times),
        parse_bound(until, settings.times),
    )
    reporter = Reporter(on_problem, strict=strict)
    # A predicate may change a record, so that nothing is known of the result any more.
    has_predicates = bool(selection.objects.predicates or selection.events.predicates)
    follows_objects = objects is not None or objects_from is not None
    cut = Cut(
        followed_ids(objects, objects_from) if follows_objects else None,
        checked_hops(hops),
        None if through is None else name_set(through),
        None if whole is None else name_set(whole),
        None if limit is None else count_of(limit, "the limit"),
        prune,
        along,
    )
    if cut.is_needed or selection.objects.is_selective or selection.counted_types:
        return _with_survey(Cutting(selection, cut, reporter, settings), records, has_predicates)
    if has_predicates:
        return run_step(selection, in_shape(records, reporter, settings), reporter)
    return step_stage(selection, records, reporter, settings)


def _with_survey(
    survey: Survey, records: Iterable[Record], has_predicates: bool
) -> Iterator[Record]:
    if not has_predicates and not survey.outliner.may_stop:
        return survey_stage(survey, records)
    shaped = in_shape(records, survey.reporter, survey.settings)
    pieces = as_they_come(shaped, survey.reporter, single_events=survey.outliner.may_stop)
    rejects = rejects_of(records) if survey.outliner.may_stop else None
    kept = _with_rejects(records_in(run_survey(survey, pieces)), rejects)
    obstacle = "--limit, which reads no more than it needs; run it without --scheduler"
    return kept if has_predicates else derived(kept, records, obstacle=obstacle)


def _with_rejects(records: Iterator[Record], rejects: PathOrFile | None) -> Iterator[Record]:
    """A reader that is stopped early does not complete its file of rejects, so this does."""
    with open_rejects(rejects):
        yield from records
