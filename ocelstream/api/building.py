"""`build`."""

import os
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from ocelstream.api.destination import Destination
from ocelstream.api.table_flags import Flags
from ocelstream.building.builder import Builder
from ocelstream.building.mapping.keys import value_type_in
from ocelstream.building.mapping.shorthand import Shorthand
from ocelstream.building.nights.night import Night
from ocelstream.building.preview import BlockPreview
from ocelstream.formats.reading import ReadOptions
from ocelstream.formats.sink import WriteOptions
from ocelstream.formats.sqlite.append.places import Moves, stored_log
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.progress import OnProgress, listening
from ocelstream.model.records import Record
from ocelstream.model.settings import checked_settings
from ocelstream.model.summary import Summary
from ocelstream.model.uniting.conflicts import OnConflict
from ocelstream.model.values.types import ValueType
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import pairs_by_name
from ocelstream.stages.common.origins import Origin, Plan, from_reader, source_of
from ocelstream.storage.input.source import PathOrFile, name_of

__all__ = [
    "BlockPreview", "Shorthand", "WriteOptions", "add_night", "build", "builder_of", "previews_of",
    "sync",
]  # fmt: skip


def build(
    mapping: Any,
    *,
    activity: str | None = None,
    time: str | None = None,
    id: str | None = None,
    objects: str | Iterable[str] | Mapping[str, str] = (),
    split: str | None = None,
    sql: str | None = None,
    sheet: str | None = None,
    plain_ids: bool = False,
    tables: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    set_types: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
    on_conflict: OnConflict = "error",
    format: str | None = None,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    time_format: str | Sequence[str] | None = None,
    encoding: str | None = None,
    rejects: PathOrFile | None = None,
    max_record_size: int = MAX_RECORD_SIZE,
    lock_timeout: float = LOCK_TIMEOUT,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
) -> Generator[Record, None, None]:
    """Yield the log that a mapping makes of its tables, with the events in time order.

    The mapping is the path of a TOML file, or a dict of the same shape; see docs/building.md.
    `tables` adds or replaces tables, with data frames, Arrow streams or iterables of dicts. With
    `activity`, `time` and the other flags of the command, it is one table of events instead.

    >>> import ocelstream as ocel
    >>> rows = [{"order": 7, "paid": "2025-03-03"}]
    >>> pay = {"type": "Pay", "id": "{order}", "time": "{paid}"}
    >>> [*ocel.build({"event": [pay]}, tables={"payments": rows})][-1].id
    'Pay:7'
    """
    settings = checked_settings(
        timezone=timezone,
        time_format=time_format,
        encoding=encoding,
        max_record_size=max_record_size,
        lock_timeout=lock_timeout,
        memory=memory,
    )
    flags = Flags(activity, time, id, objects, split, sql, sheet)
    builder = Builder(
        flags.applied_to(mapping, tables),
        ReadOptions(settings, format),
        Reporter(on_problem, strict=strict),
        dict(tables or {}),
        pairs_by_name(parameters, "value"),
        on_conflict,
        rejects,
        on_progress,
        plain_ids,
        _value_types(set_types),
    )
    return _records_from(builder)


def sync(
    mapping: Any,
    log: str | os.PathLike[str],
    *,
    full: bool = False,
    validate: bool = False,
    activity: str | None = None,
    time: str | None = None,
    id: str | None = None,
    objects: str | Iterable[str] | Mapping[str, str] = (),
    split: str | None = None,
    sql: str | None = None,
    sheet: str | None = None,
    plain_ids: bool = False,
    tables: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    set_types: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
    on_conflict: OnConflict = "error",
    format: str | None = None,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    time_format: str | Sequence[str] | None = None,
    encoding: str | None = None,
    rejects: PathOrFile | None = None,
    max_record_size: int = MAX_RECORD_SIZE,
    lock_timeout: float = LOCK_TIMEOUT,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
) -> Summary:
    """Add tonight's rows to an SQLite log, or create it, and return the counts of what was new.

    A table with a `cursor` is read from the place that the log keeps, or with `full` from its
    beginning. The other keywords are those of `build`, and of `write` with `append`.
    """
    records = build(
        mapping,
        activity=activity,
        time=time,
        id=id,
        objects=objects,
        split=split,
        sql=sql,
        sheet=sheet,
        plain_ids=plain_ids,
        tables=tables,
        parameters=parameters,
        set_types=set_types,
        on_conflict=on_conflict,
        format=format,
        strict=strict,
        timezone=timezone,
        time_format=time_format,
        encoding=encoding,
        rejects=rejects,
        max_record_size=max_record_size,
        lock_timeout=lock_timeout,
        memory=memory,
        on_problem=on_problem,
        on_progress=on_progress,
    )
    reporter = Reporter(on_problem, strict=strict, file=name_of(log))
    with listening(on_progress):
        options = WriteOptions(append=True, validate=validate)
        return add_night(builder_of(records), log, options, reporter, full=full)


def builder_of(records: Iterable[Record]) -> Builder:
    """What is behind a stream that `build` has returned. It has the counts, once it has run."""
    return source_of(records, Builder)


def add_night(
    builder: Builder, log: PathOrFile, options: WriteOptions, reporter: Reporter, *, full: bool
) -> Summary:
    moves, settings = Moves(), builder.options.settings
    options = replace(
        options,
        settings=settings,
        source_name=builder.file,
        on_conflict=builder.on_conflict,
        rejects=builder.rejects,
        moves=moves,
    )
    with Destination(log, options, reporter) as destination, Scratch(settings.memory) as scratch:
        with stored_log(destination.name, settings) as stored:
            builder.night = Night(stored, scratch, moves, full, builder.cursors)
            with closing(_records_from(builder)) as records:
                destination.add_all(records)
        moves.has_rejected_conflicts = "rejected-later" in builder.reporter.counts
        destination.commit()
    destination.summary.counts.update(builder.reporter.counts + reporter.counts)
    return destination.summary


def previews_of(builder: Builder) -> list[BlockPreview]:
    previews: list[BlockPreview] = []
    builder.previews = previews
    records = [*builder.records()]
    for preview in previews:
        preview.complete(records)
    return previews


def _records_from(builder: Builder) -> Generator[Record, None, None]:
    origin = Origin(
        builder.file, Plan(builder), None, builder.rejects, builder.files_read, builder.pieces
    )
    return from_reader(builder.records(), origin)


def _value_types(given: object) -> dict[str, ValueType]:
    words = pairs_by_name(given, "value type")
    return {name: value_type_in(word, "--set-type (set_types)") for name, word in words.items()}
