"""What every reader is given, and what it gives back.

A reader is a generator of sections. It puts all types into `Reading.declarations` before it yields
the first, and yields the sections of objects before those of events.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from operator import itemgetter, length_hint
from typing import Any, Protocol

from ocelstream.model.decoding import Decoder, UnusableRecordError
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.plain import PlainDecoder
from ocelstream.model.problems import OcelError, Position, Problem, Reporter, error, show, with_file
from ocelstream.model.records import Event, Kind, Object, label
from ocelstream.model.time_parsing import TimeParser
from ocelstream.storage.encoding import find_codec
from ocelstream.storage.locks import checked_timeout
from ocelstream.storage.rejects import Rejects

Batch = list[Any]  # objects or events, never both
BATCH_BYTES = 2**15  # about; larger batches fall out of the processor's cache

_BYTES_PER_PART = 60
_VALUE = itemgetter(2)
# Faults of the text, which come with a position but not with a record.
_NEED_A_LANDMARK = frozenset(
    {"cut-off", "malformed", "bad-encoding", "record-too-large", "too-deep", "too-many-digits"}
    | {"missing-id", "unknown-kind", "doctype"}
)


def size_of(kind: Kind, record: Any) -> int:
    """Roughly, as text."""
    values = record.attributes.values() if kind == "event" else map(_VALUE, record.attributes)
    parts = 1 + len(record.attributes) + len(record.relationships)
    return _BYTES_PER_PART * parts + len(record.id) + sum(map(length_hint, values))


def in_batches(kind: Kind, records: Iterable[Any]) -> Iterator[Batch]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += size_of(kind, record)
        if size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def cannot_split(what: str, instead: str = "convert it to JSON Lines first") -> OcelError:
    message = f"a cluster cannot split {what}; {instead}, or run without --scheduler"
    return error("cannot-split", message)


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    strict: bool = False
    timezone: str | tzinfo | None = None
    time_format: str | None = None
    encoding: str | None = None
    max_record_size: int = MAX_RECORD_SIZE
    lock_timeout: float = LOCK_TIMEOUT
    spellings: bool = False  # give `Spelt` values where a type is inferred
    keep_going: bool = False  # report an unusable record as an error, and read on
    bare: bool = False  # no user's code sees the records: see PlainDecoder
    block_size: int = BATCH_BYTES  # 0 leaves everything to the general readers
    survey: bool = False  # only find the sections, in any order: a cluster will read them

    def __post_init__(self) -> None:
        TimeParser(self.timezone, self.time_format)
        if self.encoding is not None:
            if (codec := find_codec(self.encoding)) is None:
                message = f"{show(self.encoding)} is not an encoding; try utf-8, cp1252 or latin-1"
                raise error("usage", message)
            object.__setattr__(self, "encoding", codec)
        object.__setattr__(self, "lock_timeout", checked_timeout(self.lock_timeout))
        if self.max_record_size < 1:
            raise error("usage", "the largest record size must be a positive number of bytes")


class Section(Protocol):
    """A run of objects or of events. It must be read to its end before the next is asked for."""

    kind: Kind

    def batches(self) -> Iterator[Batch]: ...


class Reading:
    """The state of one pass over one input."""

    def __init__(
        self, options: ReadOptions, reporter: Reporter, rejects: Rejects | None = None
    ) -> None:
        self.options = options
        self.reporter = reporter
        self.rejects = rejects
        self.times = TimeParser(options.timezone, options.time_format)
        self.decoder = Decoder(self.times, reporter)
        self.declarations = self.decoder.declarations
        self.latest: Object | Event | None = None  # for errors to say where they are
        self.on_unusable_object: Callable[[str], object] = lambda id: None
        # By its start, the offset and line at which a section ends that came too early.
        self.skipped: dict[int, tuple[int, int]] = {}

    @cached_property
    def plain(self) -> PlainDecoder:
        """Only for use once the declarations are complete."""
        return PlainDecoder(self.declarations, self.times, bare=self.options.bare)

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add the input's name to an error, and the nearest record where it has none."""
        try:
            yield
        except OcelError as failure:
            problem, latest = failure.problem, self.latest
            if problem.file is None and problem.code in _NEED_A_LANDMARK and latest is not None:
                position = ", ".join(filter(None, (problem.position, f"after {label(latest)}")))
                problem = replace(problem, position=position, record_id=latest.id)
            raise with_file(OcelError(problem), self.reporter.file) from None

    def set_aside(
        self, unusable: UnusableRecordError, position: Position, original: Callable[[], str]
    ) -> None:
        """Deal with a record that cannot be used: by default, stop."""
        code, record_id, file = unusable.code, unusable.record_id, self.reporter.file
        if self.rejects is None and not self.options.keep_going:
            message = f"{unusable}; --rejects FILE sets such records aside"
            raise error(code, message, record_id, position) from None
        if unusable.is_object and record_id is not None:
            self.on_unusable_object(record_id)
        problem = Problem(code, "error", str(unusable), record_id, str(position), file)
        if self.rejects is not None:
            self.rejects.add(problem, original())
        if self.rejects is not None and not self.options.keep_going:
            message = f"{unusable}; set aside in {self.rejects.name}"
            problem = Problem(code, "warning", message, record_id, str(position), file)
        self.reporter.report(problem)
