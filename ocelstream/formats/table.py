"""The formats. Each is a package with the functions `recognise`, `sections` and `open_sink`.

Readers and writers are imported on first use, so that a run pays only for the parsers it needs.
"""

import os
from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import IntEnum
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ocelstream.model.problems import error, show
from ocelstream.storage.compression import SUFFIXES

if TYPE_CHECKING:
    from ocelstream.formats.reading import Reading, Section
    from ocelstream.formats.sink import Sink, WriteOptions
    from ocelstream.model.problems import Reporter
    from ocelstream.storage.input.source import Source


LOOK_AHEAD = 2**16  # the most bytes that `recognise` is given


class Match(IntEnum):
    """How well an input's first bytes fit a format. Of equal matches, the first format wins."""

    NO = 0
    POSSIBLE = 1
    LIKELY = 2
    CERTAIN = 3  # so that no more bytes are waited for


@dataclass(frozen=True)
class Format:
    name: str
    title: str  # for messages
    package: str
    suffixes: tuple[str, ...] = ()
    is_binary: bool = False
    also_for: tuple[str, ...] = ()  # formats whose request it overrides, being their older version
    has_spans: bool = False  # its sections are `SplittableSection`s
    joins_parts: bool = False  # its sink's part encoder is a `PartJoiner`
    reader: str = "reader"  # a module of the package
    writer: str = "writer"

    @property
    def recognise(self) -> Callable[[bytes], Match]:
        return import_module(f"ocelstream.formats.{self.package}").recognise  # type: ignore[no-any-return]

    @property
    def is_bundle(self) -> bool:
        return self.package == "bundle"

    @property
    def sections(self) -> "Callable[[Source, Reading], Generator[Section]]":
        return import_module(f"ocelstream.formats.{self.package}.{self.reader}").sections  # type: ignore[no-any-return]

    @property
    def open_sink(self) -> "Callable[[Any, WriteOptions, Reporter], Sink]":
        """It takes an `Output`; for a bundle, also a `FolderOutput`."""
        return import_module(f"ocelstream.formats.{self.package}.{self.writer}").open_sink  # type: ignore[no-any-return]


FORMATS = {
    format.name: format
    for format in (
        Format("json", "JSON", "json", (".json", ".jsonocel"), has_spans=True, joins_parts=True),
        Format("xml", "XML", "xml", (".xml", ".xmlocel"), has_spans=True, joins_parts=True),
        Format(
            "sqlite",
            "SQLite",
            "sqlite",
            (".sqlite", ".sqlite3", ".db"),
            is_binary=True,
            has_spans=True,
            reader="read.reader",
            writer="write.writer",
        ),
        Format(
            "jsonl", "JSON Lines", "jsonl", (".jsonl", ".ndjson"), has_spans=True, joins_parts=True
        ),
        Format(
            "bundle",
            "a bundle",
            "bundle",
            (".ocel.zip", ".ocel-parquet.zip"),
            is_binary=True,
            joins_parts=True,
        ),
        Format("bundle-csv", "a bundle", "bundle", is_binary=True, joins_parts=True),
        Format("csv", ".ocel.csv", "csv", (".ocel.csv",)),
        Format("ocel1", "OCEL 1.0", "ocel1", also_for=("json", "xml", "csv")),
    )
}
PIPE_FORMAT = FORMATS["jsonl"]


def format_named(name: str) -> Format:
    if name not in FORMATS:
        raise error("usage", f"{show(name)} is not a format; use one of {', '.join(FORMATS)}")
    return FORMATS[name]


def split_compression(name: str) -> tuple[str, str | None]:
    """A name such as `log.xml.gz` without its compression, in lower case, and that compression."""
    stem, suffix = os.path.splitext(name.lower())
    return (stem, SUFFIXES[suffix]) if suffix in SUFFIXES else (name.lower(), None)


def from_file_name(name: str) -> tuple[Format | None, str | None]:
    """The format and the compression that a name asks for."""
    stem, compression = split_compression(name)
    return next((f for f in FORMATS.values() if stem.endswith(f.suffixes)), None), compression
