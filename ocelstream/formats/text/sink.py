"""Writes a text format as four regions: header, objects, events, footer.

Records in reader order go straight out. Objects that come after an event wait in a spool. If there
are any, or late types, the output is copied once at the end, with them put in place.
"""

import shutil
from collections.abc import Callable, Iterable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Protocol, Self, cast

from ocelstream.formats.sink import JOINED, Joining, PartEncoder
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, Reporter, error
from ocelstream.model.records import KINDS, EventType, Kind, ObjectType, label
from ocelstream.spill.spool import Spool
from ocelstream.spill.workspace import Parts
from ocelstream.storage.compression import compressor
from ocelstream.storage.output.file import Output

_BUFFER_SIZE = 2**16
_PART_READ_SIZE = 2**17  # stays in the processor's cache


class Layout(Protocol):
    @property
    def separator(self) -> bytes:
        """What goes between two encoded batches of one kind."""

    @property
    def between(self) -> bytes:
        """From the last object to the first event."""

    @property
    def footer(self) -> bytes: ...

    def header(self, declarations: Declarations) -> bytes:
        """All that comes before the first object."""

    def encode(self, kind: Kind, batch: Records) -> bytes: ...


@dataclass(frozen=True)
class TextParts:
    layout: Layout

    def encode(self, kind: Kind, batches: Iterable[Records], path: str, reporter: Reporter) -> None:
        with open(path, "wb", buffering=_PART_READ_SIZE) as part:
            for number, batch in enumerate(batches):
                part.write(self.layout.separator if number else b"")
                part.write(self.layout.encode(kind, batch))

    def spread_over(self, threads: int) -> Self:
        return self

    def require_packages(self) -> None:
        """Text needs no extra."""

    def join(self, joining: Joining) -> None:
        output = cast(Output, joining.output)
        [_] = joining.run(
            [partial(self.join_text, joining.parts, joining.types, output.compression)]
        )
        output.commit_file(joining.parts.workspace.folder, JOINED)

    def join_text(self, parts: Parts, types: Declarations, compression: str | None) -> None:
        """Write a whole log from parts, none of which is empty."""
        with (
            parts.workspace.create(JOINED, parts.size) as raw,
            closing(compressor(raw, compression)) if compression else nullcontext(raw) as file,
        ):
            file.write(self.layout.header(types))
            for kind, end in zip(KINDS, (self.layout.between, self.layout.footer)):
                for number, part in enumerate(parts.opened(kind, whole=True)):
                    file.write(self.layout.separator if number else b"")
                    shutil.copyfileobj(part, file, _PART_READ_SIZE)
                file.write(end)


class TextSink:
    needs_declarations = False

    def __init__(self, output: Output, layout: Layout) -> None:
        self.declarations = Declarations()
        self._layout = layout
        self._output = output
        self._buffer = bytearray()
        self._flushed = 0
        self._header_size: int | None = None
        self._objects_end: int | None = None
        self._has: set[Kind] = set()
        self._late_objects = Spool()
        self._late_types = False

    def declare(self, declared: ObjectType | EventType) -> None:
        if self._header_size is not None:
            if self.declarations.includes(declared):
                return
            self._allow_late(label(declared))
            self._late_types = True
        self.declarations.add(declared)

    def write(self, kind: Kind, batch: Records) -> None:
        if kind == "object" and self._objects_end is not None:
            self._allow_late(label(batch[0]))
        self._write_encoded(kind, self._layout.encode(kind, batch))

    def part_encoder(self) -> PartEncoder:
        return TextParts(self._layout)

    def write_part(self, kind: Kind, path: str) -> None:
        with open(path, "rb") as part:
            if data := part.read(_PART_READ_SIZE):
                self._write_encoded(kind, data)
            while data := part.read(_PART_READ_SIZE):
                self._put(data)

    def _write_encoded(self, kind: Kind, data: bytes) -> None:
        separator = self._layout.separator if kind in self._has else b""
        self._has.add(kind)
        if kind == "object" and self._objects_end is not None:
            self._late_objects.add(separator + data)
            return
        self._open_region(kind)
        self._buffer += separator
        self._put(data)

    def finish(self) -> None:
        self._open_region("event")
        self._buffer += self._layout.footer
        self._flush()
        if self._late_types or self._late_objects:
            self._rewrite()

    def close(self) -> None:
        self._late_objects.close()

    def _open_region(self, kind: Kind) -> None:
        if self._header_size is None:
            self._buffer += self._layout.header(self.declarations)
            self._header_size = len(self._buffer)
        if kind == "event" and self._objects_end is None:
            self._objects_end = self._flushed + len(self._buffer)
            self._buffer += self._layout.between

    def _put(self, data: bytes) -> None:
        if len(data) >= _BUFFER_SIZE:
            self._flush()
            self._output.write(data)
            self._flushed += len(data)
        else:
            self._buffer += data
            if len(self._buffer) >= _BUFFER_SIZE:
                self._flush()

    def _flush(self) -> None:
        if not self._buffer:
            return
        self._output.write(bytes(self._buffer))
        self._flushed += len(self._buffer)
        self._buffer.clear()

    def _rewrite(self) -> None:
        header_size = self._header_size or 0
        objects_end = self._objects_end or 0
        total = self._flushed
        read = self._output.restart()
        _copy(read, header_size, lambda data: None)
        self._put(self._layout.header(self.declarations))
        _copy(read, objects_end - header_size, self._put)
        for data in self._late_objects:
            self._put(data)
        _copy(read, total - objects_end, self._put)
        self._flush()

    def _allow_late(self, what: str) -> None:
        if not self._output.can_restart:
            raise _too_late(what)


def _copy(read: Callable[[int], bytes], size: int, write: Callable[[bytes], None]) -> None:
    while size:
        if not (data := read(min(size, _BUFFER_SIZE))):
            raise error("cut-off", "the output's draft was shortened while it was being written")
        write(data)
        size -= len(data)


def _too_late(what: str) -> OcelError:
    message = f"{what} comes too late for a stream that cannot be rewritten; give types, "
    return error("out-of-order", message + "then objects, then events, or use ocelstream.Writer")
