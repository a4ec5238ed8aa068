"""What the command line needs besides the public functions. None of it is public."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ocelstream.engine.garbage_collection import relaxed_collector
from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.summary import Summary
from ocelstream.stages.common.origins import derived
from ocelstream.stages.common.streams import consuming
from ocelstream.storage.input.source import READ_SIZE, PathOrFile, name_of, open_source
from ocelstream.storage.key_files import make_key, read_key
from ocelstream.storage.output.file import Output, is_plain_file, refuse_same_file
from ocelstream.storage.patterns import has_slot, has_star, make_room
from ocelstream.storage.remote.urls import scrubbed
from ocelstream.storage.sqlite.isolation import claim_process

__all__ = [
    "counting",
    "has_slot",
    "has_star",
    "is_plain_file",
    "make_key",
    "make_room",
    "name_of",
    "own_process",
    "read_key",
    "read_text",
    "refuse_same_file",
    "scrubbed",
    "side_file",
]


@contextmanager
def own_process() -> Iterator[None]:
    """No other program's code runs here, so some precautions of the library can be dropped."""
    claim_process()
    with relaxed_collector():
        yield


@contextmanager
def side_file(target: str, known_as: str | None = None) -> Iterator[io.BufferedIOBase]:
    """A report or a file of rejects. It replaces an older one, but only if the block succeeds."""
    output = Output(target, overwrite=True)
    try:
        yield _OutputFile(output, name_of(known_as) if known_as else output.name)
        output.commit()
    finally:
        output.discard()


def read_text(file: PathOrFile) -> str:
    """A small file of the user's own, in any encoding that an input may have."""
    with open_source(file) as source:
        return b"".join(iter(lambda: source.read(READ_SIZE), b"")).decode(errors="surrogateescape")


def counting(records: Iterable[Record], summary: Summary) -> Iterator[Record]:
    """For the report of a command that writes no log."""

    def counted() -> Iterator[Record]:
        with consuming(records) as stream:
            for record in stream:
                if isinstance(record, (Object, Event)):
                    summary.count(kind_of(record), [record])
                yield record

    return derived(counted(), records)


class _OutputFile(io.BufferedIOBase):
    def __init__(self, output: Output, name: str) -> None:
        self.name = name
        self._output = output

    def write(self, data: Any) -> int:
        self._output.write(bytes(data))
        return len(data)
