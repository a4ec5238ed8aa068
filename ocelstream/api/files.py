"""What the command line needs of files that are no logs, and of their names."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO, cast

from ocelstream.storage.input.source import READ_SIZE, PathOrFile, name_of, open_source
from ocelstream.storage.output.file import Output, is_plain_file, refuse_same_file
from ocelstream.storage.patterns import has_slot, has_star, make_room
from ocelstream.storage.remote.urls import scrubbed

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


__all__ = [
    "has_slot", "has_star", "is_plain_file", "make_room", "name_of", "read_text",
    "refuse_same_file", "scrubbed", "side_file",
]  # fmt: skip


@contextmanager
def side_file(target: str, known_as: str | None = None) -> Iterator[BinaryIO]:
    """A report or a file of rejects. It replaces an older one, but only if the block succeeds."""
    with Output(target, overwrite=True) as output:
        yield cast(BinaryIO, _OutputFile(output, name_of(known_as) if known_as else output.name))
        output.commit()


def read_text(file: PathOrFile) -> str:
    """A small file of the user's own, in any encoding that an input may have."""
    with open_source(file) as source:
        return b"".join(iter(lambda: source.read(READ_SIZE), b"")).decode(errors="surrogateescape")


class _OutputFile(io.BufferedIOBase):
    def __init__(self, output: Output, name: str) -> None:
        self.name = name
        self._output = output

    def write(self, data: "ReadableBuffer") -> int:
        self._output.write(content := bytes(data))
        return len(content)
