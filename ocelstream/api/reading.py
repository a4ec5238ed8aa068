"""`read`."""

from collections.abc import Generator, Iterable, Sequence
from datetime import tzinfo

from ocelstream.formats.opening import Input
from ocelstream.formats.reading import ReadOptions
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.progress import OnProgress
from ocelstream.model.records import Record
from ocelstream.model.settings import checked_settings
from ocelstream.stages.common.origins import Origin, Plan, from_reader, source_of
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.remote.urls import as_path


def read(
    source: PathOrFile,
    *,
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
    """Yield a log's types, then its objects, then its events, from a path or a binary file.

    Nothing is opened until the first record is asked for. Format and compression are found from
    the content. docs/input.md says what the options do.

    >>> import ocelstream as ocel
    >>> next(ocel.read("fixtures/bikes.xml"))
    ObjectType(name='Bike', attributes={'electric': 'boolean', 'state': 'string'})
    """
    settings = checked_settings(
        timezone=timezone,
        time_format=time_format,
        encoding=encoding,
        max_record_size=max_record_size,
        lock_timeout=lock_timeout,
        memory=memory,
    )
    options = ReadOptions(settings, format)
    reporter = Reporter(on_problem, strict=strict, file=name_of(source))
    return stream_of(Input(as_path(source), options, reporter, rejects, on_progress))


def stream_of(source: Input) -> Generator[Record, None, None]:
    origin = Origin(
        source.reporter.file, Plan(source), rejects=source.rejects, in_batches=source.pieces
    )
    return from_reader(source.records(), origin)


def input_of(records: Iterable[Record]) -> Input:
    """What is behind a stream that `read` has returned."""
    return source_of(records, Input)
