"""Puts the sections of a JSON or XML document into reader order.

A section that comes too early is passed over quickly, and read once the walk has ended.
"""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.text.blocks import TextSection
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Kind
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import Source

_DERAILMENTS = ("malformed", "cut-off", "trailing-data", "record-too-large", "too-deep")
_ALL_TYPES = {("object", True), ("event", True)}


class Heading(NamedTuple):
    kind: Kind
    of_types: bool
    context: bytes = b""
    is_empty: bool = False  # and already consumed


class Document(Protocol):
    source: Source
    scanner: Scanner

    def walk(self) -> Iterator[Heading]:
        """Stop inside each known section, which the caller then reads or skips to its end."""

    def read_types(self, heading: Heading) -> None: ...

    def section(self, heading: Heading, reading: Reading) -> TextSection: ...

    def skip(self, heading: Heading) -> None:
        """Find the section's end, without checking what is in it."""


class _Postponed(NamedTuple):
    heading: Heading
    offset: int
    line: int


def in_reader_order(document: Document, reading: Reading) -> Generator[Section]:
    scanner, any_order = document.scanner, reading.options.on_cluster
    postponed: list[_Postponed] = []
    seen: set[tuple[Kind, bool]] = set()
    started: set[Kind] = set()
    try:
        for heading in document.walk():
            seen.add((heading.kind, heading.of_types))
            if heading.is_empty:
                continue
            is_late = heading.kind == "object" and "event" in started and not any_order
            if started and (heading.of_types or is_late):
                raise _repeated_too_late(heading, scanner)
            if heading.of_types:
                document.read_types(heading)
            elif seen >= _ALL_TYPES and (any_order or _is_due(heading.kind, seen, postponed)):
                started.add(heading.kind)
                yield document.section(heading, reading)
            else:
                document.source.keep_from(scanner.offset, scanner.data[scanner.pos :])
                postponed.append(_Postponed(heading, scanner.offset, scanner.line))
                document.source.counting = False  # these bytes are read again
                document.skip(heading)
                document.source.counting = True
    except OcelError as failure:
        raise _earliest_fault(document, reading, postponed, failure) from None
    for heading, offset, line in sorted(postponed, key=lambda entry: entry.heading.kind == "event"):
        scanner.jump(offset, line)
        reading.latest = None  # which lies elsewhere in the text
        yield document.section(heading, reading)


def trailing_data(scanner: Scanner) -> OcelError:
    found = show(scanner.peek(24).decode(errors="replace"))
    message = f"{found} follows the end of the log; give several logs to `merge` as files"
    return error("trailing-data", message, position=scanner.place())


def _is_due(kind: Kind, seen: set[tuple[Kind, bool]], postponed: list[_Postponed]) -> bool:
    if ("object", False) not in seen:
        return False
    return not any(kind == "event" or entry.heading.kind == "object" for entry in postponed)


def _repeated_too_late(heading: Heading, scanner: Scanner) -> OcelError:
    what = f"{heading.kind} types" if heading.of_types else "objects"
    message = f"a second section of {what} follows records that depend on it; unite the two"
    return error("malformed", message, position=scanner.place())


def _earliest_fault(
    document: Document, reading: Reading, postponed: list[_Postponed], failure: OcelError
) -> OcelError:
    """A fault inside a section that was passed over derails the walk at some later place."""
    if failure.problem.code not in _DERAILMENTS:
        return failure
    muted = Reading(replace(reading.options, keep_going=True), Reporter(lambda problem: None))
    for declared in reading.declarations.records():
        muted.declarations.add(declared)
    for heading, offset, line in postponed:
        document.scanner.jump(offset, line)
        muted.latest = None
        try:
            deque(document.section(heading, muted).batches(), maxlen=0)
        except OcelError as earlier:
            reading.latest = muted.latest
            # A pipe's copy ends where the walk failed, which must not pass for a cut.
            return failure if earlier.problem.code == "cut-off" else earlier
    return failure
