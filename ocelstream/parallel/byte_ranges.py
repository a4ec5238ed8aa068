"""Divides a text section at what look like record boundaries.

A guess is proved by the span before it: if reading that ends exactly at the guess, a record starts
there. Otherwise the worker's result is thrown away, and the bytes are read in order.

Workers read a plain file themselves. Any other is decompressed or transcoded by the coordinator,
which keeps the spans in flight in its cursor's window and hands them over as excerpts.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ocelstream.formats.blocks import TextSection
from ocelstream.formats.reading import Batch, Reading
from ocelstream.model.records import Kind
from ocelstream.parallel.partitions import Span
from ocelstream.storage.cursor import Cursor
from ocelstream.storage.source import open_source

_SEARCH_SIZE = 2**16


class _Ending(NamedTuple):
    offset: int
    lines: int
    ends_section: bool


@dataclass(frozen=True)
class _Reader:
    path: str | None
    stamp: object
    encoding: str
    section_class: type[TextSection]
    kind: Kind
    context: bytes

    def read(self, reading: Reading, span: Span, excerpt: str) -> Generator[Batch, None, _Ending]:
        with open_source(self.path or excerpt, "utf-8") as source:
            cursor = Cursor(source, reading.options.max_record_size)
            if self.path is None:
                cursor.pretend(span.start, self.encoding)
            elif source.version == self.stamp:
                cursor.jump(span.start, 1)
            else:
                raise FileNotFoundError(self.path)  # replaced since the coordinator opened it
            section = self.section_class(cursor, reading, self.kind, self.context)
            yield from section.batches(span.stop)
            if self.path is None and not cursor.fill(1):
                raise EOFError  # the excerpt's end may have passed for a record's, or the section's
            return _Ending(cursor.offset, cursor.line - 1, section.ended)


class TextDivision:
    def __init__(self, section: TextSection, partition_size: int) -> None:
        self._section = section
        self._cursor = section.cursor
        self._partition_size = partition_size
        source = section.cursor.source
        self._path = source.path if source.encoding == "utf-8" else None
        self.reader = _Reader(
            self._path,
            source.version,
            source.encoding,
            type(section),
            section.kind,
            section.context,
        )

    @property
    def ended(self) -> bool:
        return self._section.ended

    @property
    def line(self) -> int:
        return self._cursor.line

    def spans(self) -> Iterator[Span]:
        self._cursor.try_fill(256)
        boundary, start = self._section.boundary(), self._cursor.offset
        is_guessed = True
        while not self.ended and self._bytes_at(start, 1):
            stop = start + self._partition_size
            found = boundary.search(self._bytes_at(stop, _SEARCH_SIZE))
            stop += found.end() if found else 0
            yield Span(start, stop, is_guessed)
            start, is_guessed = max(stop, self._cursor.offset), bool(found)

    def write_excerpt(self, span: Span, path: str) -> None:
        if self._path is None:
            with open(path, "wb") as excerpt:
                excerpt.write(self._bytes_at(span.start, span.stop - span.start + _SEARCH_SIZE))

    def read_up_to(self, span: Span) -> Iterator[Batch]:
        return self._section.batches(span.start)

    def is_at(self, span: Span) -> bool:
        return self._cursor.offset == span.start

    def pass_over(self, span: Span, ending: _Ending) -> None:
        cursor, size = self._cursor, ending.offset - span.start
        if self._path is None:
            cursor.pos += size
        else:
            cursor.source.advance_progress(size - (len(cursor.data) - cursor.pos))
            cursor.jump(ending.offset, cursor.line + ending.lines)
        self._section.ended = ending.ends_section

    def read_here(self, span: Span) -> Iterator[Batch]:
        return self._section.batches(span.stop)

    def read_rest(self) -> Iterator[Batch]:
        return self._section.batches()

    def _bytes_at(self, offset: int, size: int) -> bytes:
        """Look ahead without moving the cursor."""
        if self._path is not None:
            with open(self._path, "rb") as file:
                file.seek(offset)
                return file.read(size)
        cursor, distance = self._cursor, offset - self._cursor.offset
        cursor.try_fill(distance + size)
        return cursor.data[cursor.pos + distance : cursor.pos + distance + size]
