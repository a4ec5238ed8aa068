"""The formats. Each is a package with `reader.sections` and `writer.open_sink`.

They are imported on first use, so that a run pays only for the parsers it needs.
"""

import os
from collections.abc import Callable, Generator
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ocelstream.model.problems import error, show
from ocelstream.storage.compression import SUFFIXES

if TYPE_CHECKING:
    from ocelstream.formats.reading import Reading, Section
    from ocelstream.formats.sink import Sink, SinkOptions
    from ocelstream.storage.source import Source


@dataclass(frozen=True)
class Format:
    name: str
    package: str
    suffixes: tuple[str, ...] = ()
    is_binary: bool = False
    is_writable: bool = True

    @property
    def is_bundle(self) -> bool:
        return self.package == "bundle"

    @property
    def sections(self) -> "Callable[[Source, Reading], Generator[Section]]":
        return import_module(f"ocelstream.formats.{self.package}.reader").sections  # type: ignore[no-any-return]

    @property
    def open_sink(self) -> "Callable[[Any, SinkOptions], Sink]":
        """It takes an `Output`; for a bundle, also a `FolderOutput`."""
        return import_module(f"ocelstream.formats.{self.package}.writer").open_sink  # type: ignore[no-any-return]


FORMATS = {
    format.name: format
    for format in (
        Format("json", "json", (".json", ".jsonocel")),
        Format("xml", "xml", (".xml", ".xmlocel")),
        Format("sqlite", "sqlite", (".sqlite", ".sqlite3", ".db"), is_binary=True),
        Format("jsonl", "jsonl", (".jsonl", ".ndjson")),
        Format("bundle", "bundle", (".ocel.zip", ".ocel-parquet.zip"), is_binary=True),
        Format("bundle-csv", "bundle", is_binary=True),
        Format("csv", "csv", (".ocel.csv",)),
        Format("ocel1", "ocel1", is_writable=False),
    )
}
WRITABLE = [name for name, format in FORMATS.items() if format.is_writable]
PIPE_FORMAT = FORMATS["jsonl"]


def format_named(name: str, *, to_write: bool = False) -> Format:
    choices = WRITABLE if to_write else list(FORMATS)
    if name not in choices:
        what = "a format that can be written" if name in FORMATS else "a format"
        raise error("usage", f"{show(name)} is not {what}; use one of {', '.join(choices)}")
    return FORMATS[name]


def split_compression(name: str) -> tuple[str, str | None]:
    """A name such as `log.xml.gz` without its compression, in lower case, and that compression."""
    stem, suffix = os.path.splitext(name.lower())
    return (stem, SUFFIXES[suffix]) if suffix in SUFFIXES else (name.lower(), None)


def from_file_name(name: str) -> tuple[Format | None, str | None]:
    """The format and the compression that a name asks for."""
    stem, compression = split_compression(name)
    return next((f for f in FORMATS.values() if stem.endswith(f.suffixes)), None), compression
