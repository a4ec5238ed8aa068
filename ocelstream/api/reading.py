"""`read`."""

from collections.abc import Generator, Iterable
from typing import Unpack

from ocelstream.formats.opening import Input
from ocelstream.formats.reading import ReadOptions
from ocelstream.model.keywords import ReaderKeywords, with_keywords
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Record
from ocelstream.model.settings import settings_among
from ocelstream.stages.common.origins import Origin, Plan, from_reader, source_of
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.remote.urls import as_path


@with_keywords
def read(
    source: PathOrFile,
    *,
    format: str | None = None,
    rejects: PathOrFile | None = None,
    **keywords: Unpack[ReaderKeywords],
) -> Generator[Record, None, None]:
    """Yield a log's types, then its objects, then its events, from a path or a binary file.

    Nothing is opened until the first record is asked for. Format and compression are found from
    the content. docs/input.md says what the options do.

    >>> import ocelstream as ocel
    >>> next(ocel.read("fixtures/bikes.xml"))
    ObjectType(name='Bike', attributes={'electric': 'boolean', 'state': 'string'})
    """
    options = ReadOptions(settings_among(keywords), format)
    reporter = Reporter(keywords["on_problem"], strict=keywords["strict"], file=name_of(source))
    return stream_of(Input(as_path(source), options, reporter, rejects, keywords["on_progress"]))


def stream_of(source: Input) -> Generator[Record, None, None]:
    origin = Origin(
        source.reporter.file, Plan(source), rejects=source.rejects, in_batches=source.pieces
    )
    return from_reader(source.records(), origin)


def input_of(records: Iterable[Record]) -> Input:
    """What is behind a stream that `read` has returned."""
    return source_of(records, Input)
