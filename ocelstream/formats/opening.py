"""From a path, a URL or a file to an open log: finds the format, and starts its reader."""

import errno
import os
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice

from ocelstream.formats.reading import Log, Reading, ReadOptions
from ocelstream.formats.table import FORMATS, LOOK_AHEAD, Format, Match, format_named
from ocelstream.model.batches import Piece
from ocelstream.model.problems import Reporter
from ocelstream.model.progress import OnProgress
from ocelstream.model.records import Record
from ocelstream.storage.input.other_files import WEB_PAGE, describe, lookalike, not_a_log
from ocelstream.storage.input.source import ZIP_MAGIC, PathOrFile, Source, open_source
from ocelstream.storage.output.file import refuse_same_file
from ocelstream.storage.output.rejects import open_rejects


@dataclass(frozen=True, kw_only=True)
class OpenLog(Log):
    source: Source
    format: Format


@dataclass(frozen=True)
class Input:
    """A file, and how to read it."""

    file: PathOrFile
    options: ReadOptions
    reporter: Reporter
    rejects: PathOrFile | None = None
    on_progress: OnProgress | None = None

    def __post_init__(self) -> None:
        if self.options.format is not None:
            format_named(self.options.format)
        if self.rejects is not None:
            refuse_same_file(self.rejects, self.file, "the file for rejects")

    def records(self) -> Generator[Record, None, None]:
        with self.open() as log:
            yield from log.records()

    def pieces(self) -> Iterator[Piece]:
        with self.open() as log:
            yield from log.pieces()

    @contextmanager
    def open(self, inspect: Callable[[Source, Format], None] | None = None) -> Iterator[OpenLog]:
        """`inspect` may refuse the input before its reader starts."""
        options = self.options
        with open_rejects(self.rejects) as rejects:
            reading = Reading(options, self.reporter, rejects)
            with (
                reading.locating_errors(),
                open_source(
                    self.file,
                    options.settings.encoding,
                    self.on_progress,
                    ranges=options.on_cluster,
                ) as source,
            ):
                source = source if options.on_cluster else _unzipped(source, options)
                format = find_format(source, options.format)
                if inspect is not None:
                    inspect(source, format)
                with closing(format.sections(source, reading)) as sections:
                    first = list(islice(sections, 1))
                    all_sections, size = chain(first, sections), source.size or 0
                    yield OpenLog(reading, all_sections, size, source=source, format=format)


def _unzipped(source: Source, options: ReadOptions) -> Source:
    """A ZIP archive with one file is a way to compress it. Any other may be a bundle."""
    if not source.peek(len).startswith(ZIP_MAGIC):
        return source
    from ocelstream.formats.bundle import METADATA
    from ocelstream.storage.input.archives import names_in, open_member

    names = names_in(source) or []
    is_one_file = len(names) == 1 and not names[0].endswith((METADATA, "xl/workbook.xml"))
    return open_member(source, names[0], options.settings.encoding) if is_one_file else source


def find_format(source: Source, requested: str | None = None) -> Format:
    """A request for JSON, XML or CSV still leaves the version of OCEL to be found."""
    if source.folder is not None:
        if requested is not None and not FORMATS[requested].is_bundle:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), source.name)
        return FORMATS["bundle"]
    if requested is not None and not any(requested in f.also_for for f in FORMATS.values()):
        return FORMATS[requested]
    head = source.peek(lambda head: len(head) >= LOOK_AHEAD or _best(head)[0] is Match.CERTAIN)
    match, format = _best(head)
    other = None if match is Match.CERTAIN and format.is_binary else lookalike(head)
    # A web page that has a DOCTYPE is left to the XML reader, which gives it that code.
    if other and not (other == WEB_PAGE and re.match(rb"\s*<!doctype", head, re.I)):
        raise not_a_log(other)
    if requested is not None and not (match and requested in format.also_for):
        return FORMATS[requested]
    if not match:
        raise not_a_log(describe(head))
    return format


def _best(head: bytes) -> tuple[Match, Format]:
    best = Match.NO, FORMATS["json"]
    for format in FORMATS.values():
        if best[0] is not Match.CERTAIN and (match := format.recognise(head)) > best[0]:
            best = match, format
    return best
