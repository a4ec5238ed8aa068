"""The task that reads the types, and finds the sections of objects and events.

Where a section of text ends is known only once it has been converted. So a survey stops at the
first such section, and the next one starts over and jumps across it. That keeps no state on a
worker, which could be lost.
"""

import shutil
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from ocelstream.cluster.shared_input import SharedInput
from ocelstream.cluster.spans import Mark, TextReader
from ocelstream.cluster.tally import Tally
from ocelstream.cluster.workspace import Workspace
from ocelstream.formats.blocks import TextSection
from ocelstream.formats.reading import Reading, ReadOptions, Section, cannot_split
from ocelstream.formats.sniffing import sniff
from ocelstream.formats.sqlite.opening import open_location
from ocelstream.formats.sqlite.orphans import report_orphans
from ocelstream.formats.sqlite.reader import TableSection
from ocelstream.model.records import EventType, ObjectType
from ocelstream.parallel.partitions import Span
from ocelstream.parallel.row_ranges import RowReader, rows_per_span
from ocelstream.parallel.tasks import Warned
from ocelstream.storage.folders import LocalFolder

_INDEXED_COPY = "indexed.sqlite"


class FoundText(NamedTuple):
    reader: TextReader
    start: Mark


class FoundTable(NamedTuple):
    reader: RowReader
    spans: list[Span]


@dataclass
class Survey:
    types: list[ObjectType | EventType] = field(default_factory=list)
    warnings: list[Warned] = field(default_factory=list)  # those that no earlier survey met
    tables: list[FoundTable] = field(default_factory=list)
    text: FoundText | None = None  # None once the input has been walked to its end
    skipped: dict[int, tuple[int, int]] = field(default_factory=dict)


@dataclass(frozen=True)
class Surveyor:
    input: SharedInput
    options: ReadOptions
    workspace: Workspace
    partition_size: int

    def survey(self, ends: list[Mark], skipped: dict[int, tuple[int, int]]) -> Survey:
        """`ends` are those of the text sections found so far; `skipped` is the last survey's."""
        tally = Tally(file=self.input.name)
        reading = Reading(replace(self.options, survey=True), tally)
        reading.skipped = skipped
        found, known_ends = Survey(warnings=tally.warnings, skipped=skipped), iter(ends)
        with (
            reading.locating_errors(),
            self.input.open() as source,
            closing(sniff(source, self.options.format).sections(source, reading)) as sections,
        ):
            for section in sections:
                if not isinstance(section, TextSection):
                    found.tables.append(self._table(section, is_first=not found.tables))
                elif end := next(known_ends, None):
                    section.cursor.jump(end.offset, end.line)
                    reading.latest = end.latest
                    tally.clear()
                else:
                    found.text = self._text(section)
                    break
        found.types = list(reading.declarations.records())
        return found

    def find_orphans(self, reader: RowReader, rows_read: dict[str | None, int]) -> list[Warned]:
        """What an SQLite reader does after each section."""
        tally, limit = Tally(file=self.input.name), self.options.max_record_size
        reading = Reading(self.options, tally)
        with (
            reading.locating_errors(),
            open_location(reader.location, limit) as db,
        ):
            report_orphans(db, reading, reader.plan, rows_read)
        self.input.verify()
        return tally.warnings

    def _text(self, section: TextSection) -> FoundText:
        cursor = section.cursor
        cursor.try_fill(256)
        boundary = section.boundary()
        reader = TextReader(self.input, type(section), section.kind, section.context, boundary)
        return FoundText(reader, Mark(cursor.offset, cursor.line, section.reading.latest))

    def _table(self, section: Section, *, is_first: bool) -> FoundTable:
        table = cast(TableSection, section)
        location = table.location
        if location is None or location.path != self.input.address:
            what = "a database that is in use, or that its writer left unfinished"
            raise cannot_split(what, "make a copy with SQLite's `VACUUM INTO`")
        if location.scratch_path is not None:
            if not isinstance(self.workspace.folder, LocalFolder):
                instead = "write to a shared file system, where the workers can share indexes"
                raise cannot_split("SQLite that lacks indexes, on its way to a URL", instead)
            if is_first:
                with self.workspace.filling(_INDEXED_COPY) as path:
                    shutil.copyfile(location.scratch_path, path)
            shared_copy = self.workspace.folder.address_of(_INDEXED_COPY)
            location = location._replace(scratch_path=shared_copy)
        rows = table.row_ranges(rows_per_span(self.partition_size))
        return FoundTable(RowReader(location, table.plan), [Span(*ends) for ends in rows])
