"""The task that turns a span into a part, and how it finds its place in a text.

A span of text is given in round numbers. The worker moves both ends to what looks like the next
record's start. The client proves that guess, as `parallel/byte_ranges.py` does: the span before
must have ended just there. If not, or if the task failed, it is run again from the proven start.
"""

import os
import re
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

from ocelstream.cluster.shared_input import SharedInput
from ocelstream.cluster.tally import Tally
from ocelstream.cluster.workspace import Part, Workspace
from ocelstream.formats.blocks import TextSection
from ocelstream.formats.reading import Batch, Reading
from ocelstream.model.records import Event, Kind, Object
from ocelstream.parallel.partitions import Span
from ocelstream.parallel.tasks import Job, Outcome, encode_span
from ocelstream.storage.cursor import Cursor

_SEARCH_SIZE = 2**16
_SEARCH_OVERLAP = 2**10


class Mark(NamedTuple):
    """Where reading has got to."""

    offset: int
    line: int
    latest: Object | Event | None = None  # without its content, for errors to name


class Ending(NamedTuple):
    start: int
    offset: int
    lines: int
    ends_section: bool


@dataclass(frozen=True)
class TextReader:
    """A `SpanReader`."""

    input: SharedInput
    section_class: type[TextSection]
    kind: Kind
    context: bytes
    boundary: re.Pattern[bytes]
    proven: Mark | None = None  # the start, in place of a guess

    def read(self, reading: Reading, span: Span, excerpt: str) -> Generator[Batch, None, Ending]:
        with self.input.open() as source:
            cursor, reach = Cursor(source, reading.options.max_record_size), span.stop - span.start
            stop = None
            if span.stop < self.input.size:
                stop = self._guess(cursor, span.stop, reach) or span.stop
            start = self.proven or Mark(self._guess(cursor, span.start, reach), 1)
            if not start.offset:
                raise LookupError("no record seems to start in this span")
            cursor.jump(start.offset, start.line)
            reading.latest = start.latest
            section = self.section_class(cursor, reading, self.kind, self.context)
            yield from section.batches(stop)
            return Ending(start.offset, cursor.offset, cursor.line - start.line, section.ended)

    def _guess(self, cursor: Cursor, offset: int, reach: int) -> int:
        """0 if no record seems to start within reach."""
        cursor.jump(offset, 1)
        while cursor.offset < offset + reach:
            window = cursor.peek(_SEARCH_SIZE)
            if found := self.boundary.search(window):
                return cursor.offset + found.end()
            if len(window) < _SEARCH_SIZE:
                break
            cursor.take(_SEARCH_SIZE - _SEARCH_OVERLAP)
        return 0


class Converted(NamedTuple):
    part: Part
    outcome: Outcome


def convert_span(
    job: Job, span: Span, workspace: Workspace, name: str, input_name: str, is_guess: bool = False
) -> Converted:
    warnings = Tally(job.foreign_types if is_guess else (), input_name)
    with workspace.filling(name) as path:
        outcome = encode_span(job, span, path, warnings, Tally())
        part = Part(job.kind, name, os.path.getsize(path))
    if isinstance(latest := outcome.latest, Event):
        outcome.latest = Event(latest.id, latest.type, latest.time)
    elif latest is not None:
        outcome.latest = Object(latest.id, latest.type)
    return Converted(part, outcome)


def try_span(
    job: Job, span: Span, workspace: Workspace, name: str, input_name: str
) -> Converted | None:
    """None for any failure, since a wrong guess can cause all sorts."""
    try:
        return convert_span(job, span, workspace, name, input_name, is_guess=True)
    except Exception:
        return None
