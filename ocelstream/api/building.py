"""`build`."""

import os
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from typing import Annotated, Any, Unpack

from ocelstream.api.destination import Destination
from ocelstream.api.table_flags import TableKeywords, shorthand_or_mapping
from ocelstream.building.builder import Builder
from ocelstream.building.mapping.keys import value_type_in
from ocelstream.building.mapping.shorthand import Shorthand
from ocelstream.building.nights.night import Night
from ocelstream.building.preview import BlockPreview
from ocelstream.formats.reading import ReadOptions
from ocelstream.formats.sink import WriteOptions
from ocelstream.formats.sqlite.append.places import Moves, stored_log
from ocelstream.model.keywords import ReaderKeywords, WriterKeywords, keywords_for, with_keywords
from ocelstream.model.problems import Reporter
from ocelstream.model.progress import listening
from ocelstream.model.records import Record
from ocelstream.model.settings import settings_among
from ocelstream.model.summary import Summary
from ocelstream.model.uniting.conflicts import OnConflict
from ocelstream.model.values.types import ValueType
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import pairs_by_name
from ocelstream.stages.common.origins import Origin, Plan, from_reader, source_of
from ocelstream.storage.input.source import PathOrFile, name_of

__all__ = ["BlockPreview", "Shorthand", "add_night", "build", "builder_of", "previews_of", "sync"]


class BuildKeywords(TableKeywords, ReaderKeywords, total=False):
    plain_ids: Annotated[bool, False]
    parameters: Annotated[Mapping[str, Any] | None, None]
    set_types: Annotated[Mapping[str, Any] | Iterable[tuple[str, Any]], ()]
    on_conflict: Annotated[OnConflict, "error"]
    format: Annotated[str | None, None]
    rejects: Annotated[PathOrFile | None, None]


@with_keywords
def build(mapping: Any, **keywords: Unpack[BuildKeywords]) -> Generator[Record, None, None]:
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
    settings = settings_among(keywords)
    builder = Builder(
        shorthand_or_mapping(mapping, keywords),
        ReadOptions(settings, keywords["format"]),
        Reporter(keywords["on_problem"], strict=keywords["strict"]),
        dict(keywords["tables"] or {}),
        pairs_by_name(keywords["parameters"], "value"),
        keywords["on_conflict"],
        keywords["rejects"],
        keywords["on_progress"],
        keywords["plain_ids"],
        _value_types(keywords["set_types"]),
    )
    return _records_from(builder)


@with_keywords
def sync(
    mapping: Any,
    log: str | os.PathLike[str],
    *,
    full: bool = False,
    validate: bool = False,
    **keywords: Unpack[BuildKeywords],
) -> Summary:
    """Add tonight's rows to an SQLite log, or create it, and return the counts of what was new.

    A table with a `cursor` is read from the place that the log keeps, or with `full` from its
    beginning. The other keywords are those of `build`, and of `write` with `append`.
    """
    builder = builder_of(build(mapping, **keywords))
    for_writing = keywords_for(WriterKeywords, {**keywords, "append": True, "validate": validate})
    with listening(keywords["on_progress"]):
        return add_night(builder, log, None, for_writing, full=full)


def builder_of(records: Iterable[Record]) -> Builder:
    """What is behind a stream that `build` has returned. It has the counts, once it has run."""
    return source_of(records, Builder)


def add_night(
    builder: Builder, log: PathOrFile, format: str | None, keywords: WriterKeywords, *, full: bool
) -> Summary:
    moves, settings = Moves(), builder.options.settings
    name, rejects = builder.file, builder.rejects
    reporter = Reporter(keywords["on_problem"], strict=keywords["strict"], file=name_of(log))
    options = WriteOptions(
        format, keywords, settings=settings, source_name=name, rejects=rejects, moves=moves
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
