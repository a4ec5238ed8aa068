"""Divides a text section at what look like record boundaries.

A guess is proved by the span before it: if reading that ends exactly at the guess, a record starts
there. Otherwise the worker's result is thrown away, and the bytes are read in order.
"""

import os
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
    path: str
    identity: tuple[int, ...] | None
    section_class: type[TextSection]
    kind: Kind
    context: bytes

    def read(self, reading: Reading, span: Span) -> Generator[Batch, None, _Ending]:
        with open_source(self.path, "utf-8") as source:
            if source.identity != self.identity:
                raise FileNotFoundError(self.path)  # replaced since the coordinator opened it
            cursor = Cursor(source, reading.options.max_record_size)
            cursor.jump(span[0], 1)
            section = self.section_class(cursor, reading, self.kind, self.context)
            yield from section.batches(span[1])
            return _Ending(cursor.offset, cursor.line - 1, section.ended)


class _TextDivision:
    def __init__(self, section: TextSection, path: str, partition_size: int) -> None:
        self._section = section
        self._cursor = section.cursor
        self._partition_size = partition_size
        identity = section.cursor.source.identity
        self.reader = _Reader(path, identity, type(section), section.kind, section.context)

    @property
    def ended(self) -> bool:
        return self._section.ended

    @property
    def line(self) -> int:
        return self._cursor.line

    def spans(self) -> Iterator[Span]:
        self._cursor.try_fill(256)
        boundary = self._section.boundary()
        start, is_guess = self._cursor.offset, True
        with open(self.reader.path, "rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            while start < size:
                stop = file.seek(start + self._partition_size)
                found = boundary.search(file.read(_SEARCH_SIZE))
                stop += found.end() if found else 0
                if is_guess:
                    yield start, stop
                start, is_guess = stop, bool(found)

    def read_up_to(self, span: Span) -> Iterator[Batch]:
        return self._section.batches(span[0])

    def is_at(self, span: Span) -> bool:
        return self._cursor.offset == span[0]

    def pass_over(self, span: Span, ending: _Ending) -> None:
        cursor = self._cursor
        already_counted = len(cursor.data) - cursor.pos
        cursor.source.advance_progress(ending.offset - cursor.offset - already_counted)
        cursor.jump(ending.offset, cursor.line + ending.lines)
        self._section.ended = ending.ends_section

    def read_here(self, span: Span) -> Iterator[Batch]:
        return self._section.batches(span[1])

    def read_rest(self) -> Iterator[Batch]:
        return self._section.batches()


def divide_text(section: TextSection, partition_size: int) -> _TextDivision | None:
    source = section.cursor.source
    if source.path is None or source.encoding != "utf-8":
        return None
    return _TextDivision(section, source.path, partition_size)
