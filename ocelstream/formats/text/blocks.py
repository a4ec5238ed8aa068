"""Reads a section of a text format: by blocks where it can, otherwise record by record.

A block runs from one record's start to what looks like another's. The look may deceive (text such
as `},{"id":` inside a value), but then the block is not a whole number of records, the block
decoder refuses it, and the general reader takes those bytes. A block decoder never warns or
fails, so the result does not depend on where blocks are cut.
"""

import re
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

from ocelstream.formats.reading import Reading, Span, SpanEnd, SplittableSection
from ocelstream.formats.text.spans import cut_text, pass_over_text
from ocelstream.model.batches import Records
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.intake.plain import NOT_PLAIN, Decoded, RawRecord
from ocelstream.model.records import Kind
from ocelstream.storage.input.scanner import Scanner

_ENOUGH_FOR_A_BOUNDARY = 256


class TextSection(SplittableSection):
    """The records that start at the scanner. `context` is what the enclosing text adds to them."""

    def __init__(
        self, scanner: Scanner, reading: Reading, kind: Kind, context: bytes = b""
    ) -> None:
        self.scanner = scanner
        self.reading = reading
        self.kind = kind
        self.context = context
        self.ended = False

    @abstractmethod
    def boundary(self) -> re.Pattern[bytes]:
        """A pattern whose matches end where a record like the next one seems to start."""

    @abstractmethod
    def decode_block(self, block: bytes) -> list[Decoded]:
        """All records of the block. Raises one of NOT_PLAIN unless it knows every byte."""

    @abstractmethod
    def read_one(self) -> Records:
        """The general reader: at most one record. Sets `ended` once it is past the last."""

    @property
    def position(self) -> int:
        return self.scanner.offset

    @property
    def line(self) -> int:
        return self.scanner.line

    def spans(self, size: int) -> Iterator[Span]:
        self.scanner.try_fill(_ENOUGH_FOR_A_BOUNDARY)
        open_section = partial(type(self), kind=self.kind, context=self.context)
        return cut_text(self.scanner, size, self.boundary(), open_section)

    def pass_over(self, end: SpanEnd) -> None:
        pass_over_text(self.scanner, end)
        self.ended = end.ends_section

    def batches(self, stop: int | None = None) -> Iterator[Records]:
        scanner, reading = self.scanner, self.reading
        general_until = 0
        while not self.ended and (stop is None or scanner.offset < stop):
            if reading.options.block_size and scanner.offset >= general_until:
                size = self.block_length(stop)
                if size and (pieces := self.try_block(scanner.peek(size))):
                    yield from self._take_pieces(pieces, size)
                    continue
                in_sight = min(len(scanner.data) - scanner.pos, reading.options.block_size)
                general_until = scanner.offset + (size or in_sight)
            if batch := self.read_one():
                reading.latest = batch[-1]
                yield batch

    def try_block(self, block: bytes) -> list[Decoded] | None:
        try:
            return self.decode_block(block)
        except NOT_PLAIN:
            return None

    def try_record(self, text: bytes) -> Records | None:
        """A block of one record, for the general reader to try first."""
        return only_batch(self.try_block(text)) if self.reading.options.block_size else None

    def _take_pieces(self, pieces: list[Decoded], size: int) -> Iterator[Records]:
        scanner, start = self.scanner, self.scanner.pos
        for piece in pieces:
            if isinstance(piece, RawRecord):
                scanner.pos = start + piece.start
                piece = self._decode_raw(piece)
            if piece:
                self.reading.latest = piece[-1]
                yield piece
        scanner.pos = start + size

    def _decode_raw(self, raw: RawRecord) -> Records:
        decoder, place = self.reading.decoder, self.scanner.place()
        decoder.begin(self.kind, raw.id, place)
        try:
            return [decoder.record(raw.type, raw.time, raw.values, raw.links)]
        except UnusableRecordError as unusable:
            self.reading.set_aside(unusable, place, self.scanner.peek(raw.stop - raw.start).decode)
            return []

    def block_length(self, stop: int | None = None) -> int:
        """The length of the next block, or 0 if no end for it is in sight."""
        scanner, options = self.scanner, self.reading.options
        longest = min(options.block_size * 2 + 4096, options.settings.max_record_size)
        self.look_ahead(longest)
        at_hand = len(scanner.data) - scanner.pos
        if stop is not None and stop - scanner.offset <= min(longest, at_hand):
            return stop - scanner.offset
        start = scanner.pos + min(options.block_size, at_hand // 2)
        found = self.boundary().search(scanner.data, start, scanner.pos + longest)
        return found.end() - scanner.pos if found else 0

    def look_ahead(self, size: int) -> None:
        self.scanner.try_fill(size)


def only_batch(pieces: list[Decoded] | None) -> Records | None:
    if pieces and len(pieces) == 1 and not isinstance(pieces[0], RawRecord):
        return pieces[0]
    return None
