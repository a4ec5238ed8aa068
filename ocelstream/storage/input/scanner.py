"""A moving window on a text source, which knows its line and byte."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import BinaryIO

from ocelstream.model.limits import MAX_DEPTH
from ocelstream.model.problems import OcelError, Place, error
from ocelstream.storage.input.source import READ_SIZE, Source

_BLANKS = re.compile(rb"[ \t\r\n]*")


@dataclass
class RawSource:
    """UTF-8 in a file that can seek. Its first byte lies at the offset `start` of some input."""

    file: BinaryIO
    start: int
    encoding: str  # of that input

    def read(self, size: int) -> bytes:
        return self.file.read(size)

    def restart(self, offset: int) -> None:
        self.file.seek(offset - self.start)


class Scanner:
    """`data[pos:]` is what has been read and not yet consumed. `fill` may rebase both."""

    def __init__(self, source: Source | RawSource, max_record_size: int) -> None:
        self.source = source
        self.max_record_size = max_record_size
        self._reset(source.start, 1)

    def _reset(self, offset: int, line: int) -> None:
        self.data = b""
        self.pos = 0
        self._base = offset
        self._line = line
        self._counted = 0
        self._ended = False
        self._failure: OcelError | None = None

    @property
    def offset(self) -> int:
        return self._base + self.pos

    @property
    def line(self) -> int:
        self._line += self.data.count(b"\n", self._counted, self.pos)
        self._counted = self.pos
        return self._line

    def place(self) -> Place:
        # After transcoding, offsets are not those of the user's file.
        return Place(self.line, self.offset if self.source.encoding == "utf-8" else None)

    def jump(self, offset: int, line: int) -> None:
        self.source.restart(offset)
        self._reset(offset, line)

    def fill(self, size: int) -> bool:
        """Have at least `size` bytes ahead. False if the input ends first."""
        missing = size - (len(self.data) - self.pos)
        if missing <= 0 or self._ended:
            return missing <= 0
        line, parts = self.line, [self.data[self.pos :]]
        while missing > 0 and not self._ended and self._failure is None:
            try:
                parts.append(self.source.read(READ_SIZE))
            except OcelError as failure:
                self._failure = failure
            else:
                missing -= len(parts[-1])
                self._ended = not parts[-1]
        self._base += self.pos
        self.data, self.pos, self._counted, self._line = b"".join(parts), 0, 0, line
        if missing > 0 and self._failure is not None:
            position = str(place_within(self.place(), self.data))
            raise OcelError(replace(self._failure.problem, position=position))
        return missing <= 0

    def try_fill(self, size: int) -> None:
        """Like `fill`, but damage ahead is left for whoever gets there."""
        with suppress(OcelError):
            self.fill(size)

    def peek(self, size: int) -> bytes:
        self.fill(size)
        return self.data[self.pos : self.pos + size]

    def take(self, size: int) -> bytes:
        self.pos += size
        return self.data[self.pos - size : self.pos]

    def skip_blanks(self) -> bytes:
        """Move to the next byte that is not white space, and return it: empty at the end."""
        while self.fill(1):
            blanks = _BLANKS.match(self.data, self.pos)
            self.pos = blanks.end() if blanks else self.pos
            if self.pos < len(self.data):
                return self.data[self.pos : self.pos + 1]
        return b""

    def measure(self, pattern: re.Pattern[bytes]) -> int:
        """The length of the match here, reading on while it might grow.

        The pattern must also match a beginning that the end of the window cuts short.
        """
        while True:
            match = pattern.match(self.data, self.pos)
            size = match.end() - self.pos if match else 0
            if size > self.max_record_size:
                raise self.too_large(self.place())
            if self.pos + size < len(self.data) or self._ended:
                return size
            self.read_more(size)

    def read_more(self, size: int) -> None:
        """Have more than `size` bytes ahead, if the input has them."""
        # Growing by a factor keeps rescanning linear; a short line on a pipe must not wait for it.
        wanted = size + 1 if size < READ_SIZE else 4 * size
        self.fill(wanted if 2 * wanted < self.max_record_size else self.max_record_size + 1)

    def too_large(self, place: Place) -> OcelError:
        return record_too_large(self.max_record_size, place)

    def cut_off(self, inside: str) -> OcelError:
        message = f"the input is cut off inside {inside}; fetch or export it again"
        end = place_within(self.place(), self.data[self.pos :])
        return error("cut-off", message, position=end)


def place_within(start: Place, before: bytes) -> Place:
    """The place that lies the bytes `before` after `start`."""
    byte = None if start.byte is None else start.byte + len(before)
    return Place(start.line + before.count(b"\n"), byte)


def record_too_large(limit: int, position: Place | str | None) -> OcelError:
    size = f"{limit // 2**20} MB" if limit % 2**20 == 0 else f"{limit:,} bytes"
    message = f"a record is larger than {size}; if it really is one record, raise --max-record-size"
    return error("record-too-large", message, position=position)


def too_deep(language: str, place: Place) -> OcelError:
    message = f"the {language} is nested more than {MAX_DEPTH} levels deep, which no log needs"
    return error("too-deep", f"{message}; check what wrote it", position=place)
