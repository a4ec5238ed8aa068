"""Cuts a section of text into spans of bytes.

Spans are given in round numbers. A worker moves both ends to what looks like the start of the next
record. That is a guess, which the engine proves: the span before must have ended just there.

Workers read a plain file themselves. Any other input is decompressed or transcoded by the caller,
which keeps the spans that are under way in its scanner's window, and sends each as an excerpt.
"""

import io
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import BinaryIO, cast

from ocelstream.formats.reading import GiveUpError, Reading, SpanEnd, SplittableSection
from ocelstream.model.batches import Records
from ocelstream.storage.input.scanner import RawSource, Scanner
from ocelstream.storage.input.shared_file import SharedFile
from ocelstream.storage.input.source import Source

_SEARCH_SIZE = 2**16
_SEARCH_OVERLAP = 2**10


OpenSection = Callable[[Scanner, Reading], SplittableSection]


@dataclass(frozen=True)
class TextSpan:
    start: int
    stop: int
    content: SharedFile | bytes  # the file, or an excerpt from `start` on
    encoding: str
    boundary: re.Pattern[bytes]
    open_section: OpenSection
    starts_exactly: bool

    def read(self, reading: Reading) -> Generator[Records, None, SpanEnd]:
        is_excerpt = isinstance(self.content, bytes)
        with self._open() as file:
            source = RawSource(file, self.start if is_excerpt else 0, self.encoding)
            scanner = Scanner(source, reading.settings.max_record_size)
            stop = self._guess(scanner, self.stop) or self.stop
            start = self.start if self.starts_exactly else self._guess(scanner, self.start)
            if start is None:
                raise GiveUpError("no record seems to start in this span")
            scanner.jump(start, 1)
            section = self.open_section(scanner, reading)
            yield from section.batches(stop)
            if is_excerpt and not scanner.fill(1):
                raise GiveUpError("the end of the excerpt may have passed for that of a record")
            return SpanEnd(start, scanner.offset, scanner.line - 1, section.ended)

    def _open(self) -> AbstractContextManager[BinaryIO]:
        return io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open()

    def _guess(self, scanner: Scanner, offset: int) -> int | None:
        scanner.jump(offset, 1)
        while scanner.offset < offset + self.stop - self.start:
            window = scanner.peek(_SEARCH_SIZE)
            if found := self.boundary.search(window):
                return scanner.offset + found.end()
            if len(window) < _SEARCH_SIZE:
                break
            scanner.take(_SEARCH_SIZE - _SEARCH_OVERLAP)
        return None


def cut_text(
    scanner: Scanner,
    size: int,
    boundary: re.Pattern[bytes],
    open_section: OpenSection,
) -> Iterator[TextSpan]:
    """From the scanner to the end of the input, since the section's end is not known yet."""
    source, start = cast(Source, scanner.source), scanner.offset
    span = TextSpan(start, start + size, b"", source.encoding, boundary, open_section, True)
    while True:
        if source.shared is None:
            ahead = span.start - scanner.offset
            scanner.try_fill(ahead + size + 2 * _SEARCH_SIZE)
            first = scanner.pos + ahead
            excerpt = scanner.data[first : first + size + 2 * _SEARCH_SIZE]
            if not excerpt:
                return
            yield replace(span, content=excerpt)
        elif span.start < (source.size or 0):
            yield replace(span, content=source.shared)
        else:
            return
        start = max(span.stop, scanner.offset)  # one long record may have covered several spans
        span = replace(span, start=start, stop=start + size, starts_exactly=start == scanner.offset)


def pass_over_text(scanner: Scanner, end: SpanEnd) -> None:
    source, size = cast(Source, scanner.source), end.stop - end.start
    if source.shared is None:
        scanner.pos += size
    else:
        source.advance_progress(size - (len(scanner.data) - scanner.pos))
        scanner.jump(end.stop, scanner.line + end.lines)
