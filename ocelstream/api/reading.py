"""`read`, and the open log behind it."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import chain, islice

from ocelstream.formats.reading import Reading, ReadOptions, Section
from ocelstream.formats.sniffing import sniff
from ocelstream.formats.table import format_named
from ocelstream.model.limits import MAX_RECORD_SIZE
from ocelstream.model.problems import NOT_ABOUT_A_FILE, OcelError, OnProblem, Reporter
from ocelstream.model.records import Record, label
from ocelstream.storage.output import refuse_same_file
from ocelstream.storage.rejects import Rejects, open_rejects
from ocelstream.storage.source import OnProgress, PathOrFile, name_of, open_source

# Faults of the text, which come with a position but not with a record.
_NEED_A_LANDMARK = frozenset(
    {"cut-off", "malformed", "bad-encoding", "record-too-large", "too-deep", "too-many-digits"}
    | {"missing-id", "unknown-kind", "doctype"}
)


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
    on_problem: OnProblem | None = None,
) -> Generator[Record, None, None]:
    """Yield a log's types, then its objects, then its events, from a path or a binary file.

    Nothing is opened until the first record is asked for. Format and compression are found from
    the content. docs/input.md says what the options do.

    >>> import ocelstream as ocel
    >>> next(ocel.read("fixtures/bikes.xml"))
    ObjectType(name='Bike', attributes={'electric': 'boolean', 'state': 'string'})
    """
    options = ReadOptions(format, strict, timezone, time_format, encoding, max_record_size)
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

    def __post_init__(self) -> None:
        if self.options.format is not None:
            format_named(self.options.format)
        if self.rejects is not None and not isinstance(self.rejects, Rejects):
            refuse_same_file(self.rejects, self.source, "the file for rejects")

    def records(self) -> Generator[Record, None, None]:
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
            try:
                with open_source(self.source, options.encoding, self.on_progress) as source:
                    format = sniff(source, options.format)
                    with closing(format.sections(source, reading)) as sections:
                        first = list(islice(sections, 1))
                        yield OpenLog(reading, chain(first, sections), source.likely_size)
            except OcelError as failure:
                raise _located(failure, reading) from None


def _located(failure: OcelError, reading: Reading) -> OcelError:
    problem = failure.problem
    if problem.file is not None or problem.code in NOT_ABOUT_A_FILE:
        return failure
    if problem.code in _NEED_A_LANDMARK and reading.latest is not None:
        position = ", ".join(filter(None, (problem.position, f"after {label(reading.latest)}")))
        problem = replace(problem, position=position, record_id=reading.latest.id)
    return OcelError(replace(problem, file=reading.reporter.file))
