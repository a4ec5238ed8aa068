"""One run of `build`. A row has four forms on its way:

1. `tables/` reads it as part of a `Chunk`, and on a night `nights/` chooses among those.
2. `mapper.py` makes `Mapped` columns of that for each block, which wait in `gathering.py`.
3. Rows that share an id, and those of objects, are united as `MappedRow`s, by `events.py` and
   `objects.py`. Any other row skips this form.
4. Its record is in a `Batch`.
"""

import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC
from typing import TYPE_CHECKING, Any

from ocelstream.building import TABLE_FORMATS
from ocelstream.building.advice import Unmatched, advise_of_similar_types
from ocelstream.building.events import Events
from ocelstream.building.feeding import map_chosen, map_table
from ocelstream.building.gathering import Gathering
from ocelstream.building.mapping.binding import bind
from ocelstream.building.mapping.blocks import CheckedMapping, load_toml, parse_mapping
from ocelstream.building.mapping.keys import Toml
from ocelstream.building.mapping.shorthand import TABLE, Shorthand, as_toml
from ocelstream.building.nights.night import Night, fingerprint
from ocelstream.building.objects import Objects
from ocelstream.building.preview import BlockPreview, first_rows
from ocelstream.building.rows import BlockReader, Shared
from ocelstream.building.sections import sections_of
from ocelstream.building.tables.catalog import TableCatalog
from ocelstream.building.tables.table import Context
from ocelstream.building.times import common_zone
from ocelstream.building.value_types import ValueTypes
from ocelstream.formats.reading import Log, Reading, ReadOptions
from ocelstream.model.batches import Piece
from ocelstream.model.problems import Reporter, error, naming_file, show
from ocelstream.model.progress import OnProgress, listening
from ocelstream.model.records import Record
from ocelstream.model.summary import BlockCount, CursorCount
from ocelstream.model.uniting.conflicts import OnConflict, check_policy
from ocelstream.model.values.types import ValueType
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import refuse_same_file
from ocelstream.storage.output.rejects import Rejects, conflicts_for, open_rejects
from ocelstream.storage.remote.urls import is_url

if TYPE_CHECKING:
    from ocelstream.engine.loop import Runner


@dataclass
class Builder:
    given: Any  # a path, a dict or a `Shorthand`
    options: ReadOptions
    reporter: Reporter
    tables: dict[str, object] = field(default_factory=dict)
    parameters: dict[str, object] = field(default_factory=dict)
    on_conflict: OnConflict = "error"
    rejects: PathOrFile | None = None
    on_progress: OnProgress | None = None
    plain_ids: bool = False
    set_types: dict[str, ValueType] = field(default_factory=dict)
    outputs: list[PathOrFile] = field(default_factory=list)  # which must not be among the tables
    night: Night | None = None
    previews: list[BlockPreview] | None = None  # a list asks for them, and so for few rows
    # These are filled in by the run:
    files_read: list[PathOrFile] = field(default_factory=list)
    counts: list[BlockCount] = field(default_factory=list)
    cursors: list[CursorCount] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_policy(self.on_conflict, has_rejects=self.rejects is not None)
        if (format := self.options.format) is not None and format not in TABLE_FORMATS:
            choices = ", ".join(TABLE_FORMATS)
            raise error("usage", f"{show(format)} is not a format of tables; use one of {choices}")

    @property
    def file(self) -> str | None:
        return name_of(self.given) if isinstance(self.given, str | os.PathLike) else None

    def records(self) -> Generator[Record, None, None]:
        with self.open() as log:
            yield from log.records()

    def pieces(self) -> Generator[Piece]:
        with self.open() as log:
            yield from log.pieces()

    @contextmanager
    def open(self, runner: "Runner | None" = None) -> Iterator[Log]:
        """All tables have been read by the time that it is open."""
        reporter, settings = self.reporter, self.options.settings
        stored, largest = self.night.log if self.night else None, settings.max_record_size
        with open_rejects(self.rejects) as rejects, Scratch(settings.memory) as scratch:
            types, gathering = ValueTypes(reporter), Gathering(scratch)
            conflicts = conflicts_for(self.on_conflict, reporter, rejects)
            with listening(self.on_progress), naming_file(self.file):
                with self._open(rejects) as (mapping, catalog):
                    plain_ids = mapping.plain_ids or self.plain_ids
                    shared = Shared(catalog.context.reading, types, gathering, plain_ids)
                    readers = self._readers(mapping, catalog, shared)
                    if self.night is None:
                        self._map_all(readers, catalog, runner)
                    else:
                        self._map_night(self.night, mapping, readers, catalog, scratch)
                    for reader in readers:
                        reader.finish()
                declarations = types.finish(gathering.blocks)
                shared.findings.report(reporter)
                for reader in readers:
                    reader.advise(declarations)
                for kind, names in declarations.of.items():
                    known = stored.type_names(kind) if stored else []
                    advise_of_similar_types(kind, names, known, reporter)
                events = Events(gathering, conflicts, largest, scratch)
                events.make(declarations, runner)
            self.counts += gathering.counts
            unmatched = Unmatched(gathering.blocks, stored) if self.previews is None else None
            objects = Objects(gathering, declarations, conflicts, reporter, largest, unmatched)
            reading = Reading(self.options, reporter)
            reading.declarations.of = declarations.of
            sections = sections_of(objects, events, reading, has_misfits=types.has_misfits)
            yield Log(reading, sections, events.size)

    def as_toml(self) -> str:
        """The mapping that a `Shorthand` stands for."""
        with ExitStack() as stack:
            mapping = self._expand(stack, None)[0]
        path = self.given.table["path"]
        table = self.given.table | {"path": path if isinstance(path, str) else "/dev/stdin"}
        mapping |= {"set_types": self.set_types} if self.set_types else {}
        return as_toml(mapping | {"tables": {TABLE: table}})

    @contextmanager
    def _open(self, rejects: Rejects | None) -> Iterator[tuple[CheckedMapping, TableCatalog]]:
        with ExitStack() as stack:
            if isinstance(self.given, Shorthand):
                given, catalog = self._expand(stack, rejects)
                yield parse_mapping(given, {}), catalog
                return
            folder, given = "", self.given
            if self.file is not None:
                self._protect(given)
                folder = os.path.dirname(self.file if is_url(given) else given)
                given = load_toml(given)
            mapping = parse_mapping(given, self.tables)
            named: dict[str, list[str]] = {}
            for block in mapping.blocks:
                columns = [name for name in block.named_columns if name not in self.parameters]
                named.setdefault(block.table, []).extend(columns)
            of_call, others = self.options.settings, mapping.settings
            settings = replace(
                of_call,
                timezone=of_call.timezone or others.timezone,
                time_formats=of_call.time_formats or others.time_formats,
                encoding=of_call.encoding or others.encoding,
            )
            options = replace(self.options, settings=settings)
            context = Context(Reading(options, self.reporter, rejects), stack, self.parameters)
            tables, database = mapping.tables, mapping.database
            yield mapping, TableCatalog(tables, named, folder, context, self._protect, database)

    def _expand(self, stack: ExitStack, rejects: Rejects | None) -> tuple[Toml, TableCatalog]:
        flags: Shorthand = self.given
        context = Context(Reading(self.options, self.reporter, rejects), stack, self.parameters)
        catalog = TableCatalog(
            {TABLE: flags.table}, {TABLE: flags.named_columns}, "", context, self._protect
        )
        with naming_file(name_of(flags.table["path"]) if isinstance(flags.table, dict) else None):
            return flags.mapping(catalog.table(TABLE)), catalog

    def _readers(
        self, mapping: CheckedMapping, catalog: TableCatalog, shared: Shared
    ) -> list[BlockReader]:
        zone = shared.reading.settings.timezone or UTC
        zones = [b.settings.timezone or zone for b in mapping.blocks if catalog.is_query(b.table)]
        catalog.context.query_zone = common_zone(zones)
        tables = {block.table: catalog.table(block.table) for block in mapping.blocks}
        for table in tables.values():
            table.has_blocks = True
        blocks = bind(mapping.blocks, tables, self.parameters, mapping.set_types | self.set_types)
        readers = [BlockReader(block, tables[block.table], shared) for block in blocks]
        for name, table in tables.items():
            if cursor := catalog.cursor_of(name):
                table.column(cursor.column, cursor.place)
        if self.previews is not None:
            for reader in readers:
                self.previews.append(preview := BlockPreview(reader.block, reader.count))
                reader.listener = preview.see
        return readers

    def _map_all(
        self, readers: list[BlockReader], catalog: TableCatalog, runner: "Runner | None"
    ) -> None:
        for name in dict.fromkeys(reader.block.table for reader in readers):
            of_table, table = [r for r in readers if r.block.table == name], catalog.table(name)
            chunks = table.chunks() if self.previews is None else first_rows(table)
            map_table(chunks, of_table, catalog.context.reading, runner)

    def _map_night(
        self,
        night: Night,
        mapping: CheckedMapping,
        readers: list[BlockReader],
        catalog: TableCatalog,
        scratch: Scratch,
    ) -> None:
        digest = self._fingerprint(mapping, catalog)
        for chunk, by_reader in night.choices(digest, readers, catalog, scratch):
            map_chosen(chunk, by_reader, catalog.context.reading)

    def _fingerprint(self, mapping: CheckedMapping, catalog: TableCatalog) -> str:
        """Of all that decides what a row becomes."""
        settings = catalog.context.reading.settings
        return fingerprint(
            {
                "mapping": mapping.given,
                "tables": catalog.sources(),
                "parameters": self.parameters,
                "reading": [settings.timezone, settings.time_formats, settings.encoding],
                "flags": [self.options.format, self.plain_ids, self.set_types],
            }
        )

    def _protect(self, file: PathOrFile) -> None:
        """Before a file is read."""
        self.files_read.append(file)
        for output in self.outputs if self.rejects is None else [*self.outputs, self.rejects]:
            refuse_same_file(output, file, "an output")
