"""`read`, and the open log behind it."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import chain, islice

from ocelstream.formats.reading import Reading, ReadOptions, Section
from ocelstream.formats.sniffing import sniff
from ocelstream.formats.table import format_named
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.records import Record
from ocelstream.stages.origins import Origin, from_reader
from ocelstream.storage.output import refuse_same_file
from ocelstream.storage.rejects import Rejects, open_rejects
from ocelstream.storage.source import OnProgress, PathOrFile, name_of, open_source
from ocelstream.storage.urls import as_path


def read(
    source: PathOrFile,
    *,
    format: str | None = None,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    rejects: PathOrFile | None = None,
    max_record_size: int = MAX_RECORD_SIZE,
    lock_timeout: float = LOCK_TIMEOUT,
    on_problem: OnProblem | None = None,
) -> Generator[Record, None, None]:
    """Yield a log's types, then its objects, then its events, from a path or a binary file.

    Nothing is opened until the first record is asked for. Format and compression are found from
    the content. docs/input.md says what the options do.

    >>> import ocelstream as ocel
    >>> next(ocel.read("fixtures/bikes.xml"))
    ObjectType(name='Bike', attributes={'electric': 'boolean', 'state': 'string'})
    """
    options = ReadOptions(
        format, strict, timezone, time_format, encoding, max_record_size, lock_timeout
    )
    return Input(source, options, on_problem, rejects).records()


@dataclass(frozen=True)
class OpenLog:
    """Its declarations, in `reading`, are complete."""

    reading: Reading
    sections: Iterator[Section]
    likely_size: int


@dataclass(frozen=True)
class Input:
    """A source, and how to read it."""

    source: PathOrFile
    options: ReadOptions
    on_problem: OnProblem | None = None
    rejects: PathOrFile | Rejects | None = None
    on_progress: OnProgress | None = None
    on_unusable_object: Callable[[str], object] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", as_path(self.source))
        if self.options.format is not None:
            format_named(self.options.format)
        if self.rejects is not None and not isinstance(self.rejects, Rejects):
            refuse_same_file(self.rejects, self.source, "the file for rejects")

    def records(self) -> Generator[Record, None, None]:
        return from_reader(self._records(), Origin(name_of(self.source), self))

    def spelt_records(self) -> Generator[Record, None, None]:
        return replace(self, options=replace(self.options, spellings=True))._records()

    def _records(self) -> Generator[Record, None, None]:
        with self.open() as log:
            yield from log.reading.declarations.records()
            for section in log.sections:
                for batch in section.batches():
                    yield from batch

    @contextmanager
    def open(self) -> Iterator[OpenLog]:
        options = self.options
        reporter = Reporter(self.on_problem, strict=options.strict, file=name_of(self.source))
        with open_rejects(self.rejects) as rejects:
            reading = Reading(options, reporter, rejects)
            reading.on_unusable_object = self.on_unusable_object or reading.on_unusable_object
            with (
                reading.locating_errors(),
                open_source(self.source, options.encoding, self.on_progress) as source,
                closing(sniff(source, options.format).sections(source, reading)) as sections,
            ):
                first = list(islice(sections, 1))
                yield OpenLog(reading, chain(first, sections), source.likely_size)
