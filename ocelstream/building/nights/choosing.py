"""Which rows each block reads in a night.

That is those of its table's window. But some records can only be made of all their rows. For their
blocks, a first pass notes which records the windows touch, and the second adds their other rows.
A database that chooses rows itself only saves work: it gives at least those, and we decide.
"""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ocelstream.building.nights.sharing import groups_of
from ocelstream.building.nights.windows import Window
from ocelstream.building.rows import BlockReader
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.narrowing import Key, Narrowing
from ocelstream.building.tables.table import Table
from ocelstream.spill.repeats import IdCounts
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.spool import Spool

_BYTES_PER_KEY = 120  # in memory, besides its text

ChosenRows = tuple[Chunk, list[bool]]


class Choice(NamedTuple):
    """For each block of a table, which rows of this chunk it reads."""

    chunk: Chunk
    by_reader: dict[BlockReader, list[bool]]


@dataclass
class _Group:
    """Blocks that feed the same records."""

    number: int
    room: int  # for `keys`, in bytes
    keys: set[str] | None = field(default_factory=set)  # None if too many to tell a database

    def note(self, ids: Iterable[str]) -> None:
        if self.keys is not None:
            new = set(ids) - self.keys
            self.room -= sum(map(len, new)) + _BYTES_PER_KEY * len(new)
            self.keys.update(new)
            self.keys = self.keys if self.room >= 0 else None


class Chooser:
    def __init__(
        self, readers: list[BlockReader], windows: Mapping[str, Window], scratch: Scratch
    ) -> None:
        self._readers, self._windows, self._scratch = readers, windows, scratch
        cursors = {name: w.column for name, w in windows.items() if w.since is not None}
        groups = groups_of([reader.block for reader in readers], cursors)
        self._groups: dict[BlockReader, _Group] = {}
        for number, members in enumerate(groups):
            group = _Group(number, scratch.memory // len(groups))
            self._groups.update({readers[member]: group for member in members})
        self._touched = scratch.table()
        self._first_choices: dict[str, Spool] = {}  # of the tables that the first pass read whole

    def choices(self, tables: Mapping[str, Table]) -> Iterator[Choice]:
        for table in tables.values():
            if self._grouped(table):
                self._note_touched(table)
        for table in tables.values():
            of_table = [reader for reader in self._readers if reader.block.table == table.name]
            if self._grouped(table):
                yield from self._with_other_rows(table, of_table)
            else:
                chunks = self._narrowed(table, [], of_table)
                for chunk, chosen in self._seen(table, chunks or table.chunks()):
                    yield Choice(chunk, dict.fromkeys(of_table, chosen))
        self._touched.close()

    def _grouped(self, table: Table) -> list[BlockReader]:
        return [reader for reader in self._groups if reader.block.table == table.name]

    def _seen(self, table: Table, chunks: Iterable[Chunk]) -> Iterator[ChosenRows]:
        window = self._windows.get(table.name)
        for chunk in chunks:
            yield chunk, window.see(chunk) if window else [True] * len(chunk)

    def _note_touched(self, table: Table) -> None:
        chunks = self._narrowed(table, [], [])
        if is_whole := chunks is None:
            self._first_choices[table.name] = self._scratch.spool()
        for chunk, chosen in self._seen(table, chunks or table.chunks(keep=True)):
            if is_whole:
                self._first_choices[table.name].add(bytes(chosen))
            if any(chosen):
                for reader in self._grouped(table):
                    recent, group = chunk.only(chosen), self._groups[reader]
                    group.note(filter(None, reader.mapper.keys_in(recent)))
                    self._touched.put(f"{group.number}:{id}" for id in reader.ids_in(recent) if id)

    def _with_other_rows(self, table: Table, readers: list[BlockReader]) -> Iterator[Choice]:
        grouped = self._grouped(table)

        def ids_of(rows: ChosenRows) -> list[str]:
            """Block after block, for the rows that the window leaves out."""
            others = rows[0].only([not is_chosen for is_chosen in rows[1]])
            return [f"{self._groups[r].number}:{id}" for r in grouped for id in r.ids_in(others)]

        for (chunk, chosen), found in self._touched.look_up(self._again(table, readers), ids_of):
            by_reader, answers = dict.fromkeys(readers, chosen), iter(found)
            for reader in grouped:
                by_reader[reader] = [is_chosen or bool(next(answers)) for is_chosen in chosen]
            yield Choice(chunk, by_reader)

    def _again(self, table: Table, readers: list[BlockReader]) -> Iterator[ChosenRows]:
        if (first := self._first_choices.get(table.name)) is not None:
            for chunk, chosen in zip(table.chunks(), first, strict=True):
                yield chunk, [*map(bool, chosen)]
            first.close()
            return
        keys = [self._key_of(reader) for reader in self._grouped(table)]
        chunks = self._narrowed(table, [*filter(None, keys)], readers) if all(keys) else None
        for chunk in chunks or table.chunks():
            yield chunk, self._windows[table.name].chooses(chunk)

    def _key_of(self, reader: BlockReader) -> Key | None:
        group, template = self._groups[reader], reader.block.id
        if group.keys is None or template is None or not template.columns:
            return None
        key: Key = {column: set() for column in template.columns}
        most = len(group.keys) + group.room // _BYTES_PER_KEY
        for id in group.keys:
            for column, text in template.possible_cells(id):
                key[column].add(text)
            if sum(map(len, key.values())) > most:
                return None
        return key

    def _narrowed(
        self, table: Table, keys: list[Key], readers: list[BlockReader]
    ) -> Iterator[Chunk] | None:
        """None unless the table can leave out rows. `readers` need theirs in the table's order."""
        window = self._windows.get(table.name)
        if not (wanted := window and window.narrowing()):
            return None
        selection = table.select(wanted := replace(wanted, keys=keys))
        if selection is None or selection.is_in_order or not any(r.block.id for r in readers):
            return selection and selection.chunks()
        return self._in_order(table, wanted, selection.chunks(), readers)

    def _in_order(
        self, table: Table, wanted: Narrowing, chunks: Iterator[Chunk], readers: list[BlockReader]
    ) -> Iterator[Chunk]:
        """Order costs a database its indexes, and matters only among the rows of one record."""
        waiting, seen = self._scratch.spool(), IdCounts(self._scratch)
        for chunk in chunks:
            waiting.add(pickle.dumps(chunk, pickle.HIGHEST_PROTOCOL))
            for number, reader in enumerate(readers):
                if reader.block.id:
                    seen.add([f"{number}:{id}" for id in reader.ids_in(chunk) if id])
        has_repeats = any(seen.repeated())
        seen.table.close()
        if has_repeats:
            ordered = table.select(replace(wanted, needs_order=True))
            yield from ordered.chunks() if ordered else table.chunks()
        else:
            yield from map(pickle.loads, waiting)
        waiting.close()
