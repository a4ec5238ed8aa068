"""The formats. Each is a package with `reader.sections` and `writer.open_sink`.

They are imported on first use, so that a run pays only for the parsers it needs.
"""

import os
from collections.abc import Callable, Generator
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from ocelstream.model.problems import error, show
from ocelstream.storage.compression import SUFFIXES

if TYPE_CHECKING:
    from ocelstream.formats.reading import Reading, Section
    from ocelstream.formats.sink import Sink, SinkOptions
    from ocelstream.storage.output import Output
    from ocelstream.storage.source import Source


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]

    @property
    def sections(self) -> "Callable[[Source, Reading], Generator[Section]]":
        return import_module(f"ocelstream.formats.{self.name}.reader").sections  # type: ignore[no-any-return]

    @property
    def open_sink(self) -> "Callable[[Output, SinkOptions], Sink]":
        return import_module(f"ocelstream.formats.{self.name}.writer").open_sink  # type: ignore[no-any-return]


FORMATS = {
    format.name: format
    for format in (
        Format("json", (".json", ".jsonocel")),
        Format("xml", (".xml", ".xmlocel")),
        Format("sqlite", (".sqlite", ".sqlite3", ".db")),
        Format("jsonl", (".jsonl", ".ndjson")),
    )
}
PIPE_FORMAT = FORMATS["jsonl"]


def format_named(name: str) -> Format:
    if name not in FORMATS:
        raise error("usage", f"{show(name)} is not a format; use one of {', '.join(FORMATS)}")
    return FORMATS[name]


def from_file_name(name: str) -> tuple[Format | None, str | None]:
    """The format and the compression that a name such as `log.xml.gz` asks for."""
    stem, suffix = os.path.splitext(name.lower())
    compression = SUFFIXES.get(suffix)
    if compression:
        suffix = os.path.splitext(stem)[1]
    return next((f for f in FORMATS.values() if suffix in f.suffixes), None), compression
