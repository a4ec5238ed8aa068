"""One run of `build`.

1. `mapping.py` and `binding.py` check the mapping, first by itself and then against the columns.
2. Each table is read once, and `rows.py` maps its rows for each of its blocks.
3. `gathering.py` sorts them by id, so that `objects.py` and `events.py` can unite them.
"""

import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from ocelstream.building.events import Events
from ocelstream.building.gathering import Gathering
from ocelstream.building.mapping.binding import bind
from ocelstream.building.mapping.blocks import Block, Mapping, load_toml, parse_mapping
from ocelstream.building.mapping.shorthand import TABLE, Shorthand
from ocelstream.building.objects import Objects
from ocelstream.building.rows import BlockReader, Shared
from ocelstream.building.tables.catalog import Catalog
from ocelstream.building.tables.options import codec_of
from ocelstream.building.tables.table import Context, Table
from ocelstream.building.value_types import ValueTypes
from ocelstream.formats.reading import Reading, ReadOptions
from ocelstream.model.built import Built
from ocelstream.model.intake.plain import plain_decoder
from ocelstream.model.problems import Reporter, naming_file
from ocelstream.model.progress import OnProgress, counted, listening
from ocelstream.model.records import Record
from ocelstream.model.uniting.conflicts import OnConflict
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import refuse_same_file
from ocelstream.storage.output.rejects import Rejects, conflicts_for, open_rejects
from ocelstream.storage.remote.urls import is_url


@dataclass
class Builder:
    given: Any  # a path, a dict or a `Shorthand`
    tables: dict[str, object]
    parameters: dict[str, object]
    options: ReadOptions
    reporter: Reporter
    on_conflict: OnConflict = "error"
    rejects: PathOrFile | None = None
    on_progress: OnProgress | None = None
    built: Built = field(default_factory=Built)

    @property
    def file(self) -> str | None:
        return name_of(self.given) if isinstance(self.given, str | os.PathLike) else None

    def records(self) -> Generator[Record, None, None]:
        built, reporter, largest = self.built, self.reporter, self.options.max_record_size
        drops_repeats, spellings = not built.wants_repeats, built.wants_spellings
        with open_rejects(self.rejects) as rejects, Scratch(self.options.memory) as scratch:
            types, gathering = ValueTypes(reporter, spellings=spellings), Gathering(scratch)
            conflicts = conflicts_for(self.on_conflict, reporter, rejects)
            with listening(self.on_progress), naming_file(self.file):
                with self._open(rejects) as (mapping, catalog):
                    plain_ids = mapping.plain_ids or built.wants_plain_ids
                    shared = Shared(catalog.context.reading, types, gathering, plain_ids)
                    self._load(mapping, catalog, shared)
                converters = types.finish()
                plain = None if spellings else plain_decoder(types.declarations, TimeParser())
                events = Events(gathering, converters["event"], plain, conflicts, largest)
                in_time_order = events.in_time_order(scratch.sorter())
            built.counts += gathering.counts
            built.snapshots.update(_snapshots(gathering.blocks, [*converters["object"]]))
            yield from types.declarations.records()
            snapshots = built.snapshots if drops_repeats else {}
            objects = Objects(
                gathering, converters["object"], conflicts, reporter, largest, snapshots
            )
            yield from counted("processing", objects)
            gathering.objects.close()
            yield from in_time_order

    def spelt_out(self) -> dict[str, Any]:
        """The mapping that a `Shorthand` stands for."""
        with ExitStack() as stack:
            return self._expand(stack, None)[0]

    @contextmanager
    def _open(self, rejects: Rejects | None) -> Iterator[tuple[Mapping, Catalog]]:
        with ExitStack() as stack:
            if isinstance(self.given, Shorthand):
                given, catalog = self._expand(stack, rejects)
                yield parse_mapping(given, {}), catalog
                return
            folder, given = "", self.given
            if self.file is not None:
                for output in self._outputs():
                    refuse_same_file(output, given, "an output")
                folder = os.path.dirname(self.file if is_url(given) else given)
                given = load_toml(given)
            mapping = parse_mapping(given, self.tables)
            named: dict[str, list[str]] = {}
            for block in mapping.blocks:
                own = [name for name in block.named_columns if name not in self.parameters]
                named.setdefault(block.table, []).extend(own)
            options = replace(
                self.options,
                timezone=self.options.timezone or mapping.timezone,
                time_format=self.options.time_format or mapping.time_format,
                encoding=self.options.encoding or codec_of(mapping.encoding, "key 'encoding'"),
            )
            context = Context(Reading(options, self.reporter, rejects), stack, self.parameters)
            yield mapping, Catalog(mapping.tables, named, folder, context, self._outputs())

    def _expand(self, stack: ExitStack, rejects: Rejects | None) -> tuple[dict[str, Any], Catalog]:
        flags: Shorthand = self.given
        context = Context(Reading(self.options, self.reporter, rejects), stack, self.parameters)
        catalog = Catalog(
            {TABLE: flags.table}, {TABLE: flags.named_columns}, "", context, self._outputs()
        )
        with naming_file(name_of(flags.table["path"])):
            return flags.mapping(catalog.table(TABLE)), catalog

    def _load(self, mapping: Mapping, catalog: Catalog, shared: Shared) -> None:
        tables: dict[str, Table] = {
            block.table: catalog.table(block.table) for block in mapping.blocks
        }
        for table in tables.values():
            table.has_blocks = True
        blocks = bind(mapping.blocks, tables, self.parameters)
        readers = [BlockReader(block, tables[block.table], shared) for block in blocks]
        for name, table in tables.items():
            own = [reader for reader in readers if reader.block.table == name]
            for chunk in table.chunks():
                self.reporter.file = chunk.source.file
                with naming_file(chunk.source.file):
                    for reader in own:
                        reader.read(chunk)
            self.reporter.file = None
        for reader in readers:
            reader.finish()

    def _outputs(self) -> list[PathOrFile]:
        return [*self.built.outputs, *([] if self.rejects is None else [self.rejects])]


def _snapshots(blocks: list[Block], types: list[str]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for block in blocks:
        if block.kind == "object" and block.time and not block.change:
            for name in [block.type.constant] if block.type.constant else types:
                found.setdefault(name, set()).update(a.name for a in block.attributes)
    return found
