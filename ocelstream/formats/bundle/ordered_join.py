"""Joins a bundle's tables without sorting, if each lists its ids in the order of the index.

That holds for the bundles that we write, until someone edits one. It is proven before the first
record is given, so the tables wait on disk; where it fails, the assembly sorts them as usual.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import Any

from ocelstream.formats.bundle.layout import INDEXES, RELATIONS, SHAPES, Role
from ocelstream.formats.bundle.loading import Entry, TableLoader, hand_over
from ocelstream.formats.bundle.storages import Slice
from ocelstream.formats.tabular.assembly import Assembly
from ocelstream.formats.tabular.row_join import Joined, pack_row, unpack_row
from ocelstream.model.progress import step
from ocelstream.model.records import KINDS, Kind
from ocelstream.spill.queues import Queues
from ocelstream.spill.repeats import IdCounts
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.sqlite.database import disk_errors

_ROWS_PER_CHUNK, _RELATIONS_PER_CHUNK = 128, 1024
_NARROW = {*RELATIONS.values(), *INDEXES.values()}  # of which there is one table for each kind
_MEMORY_SHARE = 16  # a chunk of each table is in memory at once, at several times its packed size
_PAST_THE_END: Entry = (None,)


@dataclass
class _WaitingRows:
    queue: int  # has its rows, and the one after it their ids alone
    loaders: list[TableLoader] = field(default_factory=list)  # one for each of its files
    last_id: object = None
    stretch: int = 0  # the bytes of the chunks over which that id may reach
    longest_stretch: int = 0


class WaitingTables:
    def __init__(self, queues: Queues, assembly: Assembly) -> None:
        self._queues, self._assembly = queues, assembly
        self._settings = assembly.reading.settings
        self._tables: dict[tuple[Role, str | None], _WaitingRows] = {}
        self._has_only_text_ids = True

    def add(self, loader: TableLoader, part: Slice) -> None:
        """Columns wait as they are. But rows of changes may give warnings, which are due now."""
        role, type_name = loader.table.role, loader.table.type_name
        table = self._tables.setdefault((role, type_name), _WaitingRows(2 * len(self._tables)))
        if loader not in table.loaders[-1:]:
            table.loaders.append(loader)
        rows = _RELATIONS_PER_CHUNK if role in _NARROW else _ROWS_PER_CHUNK
        for start in range(0, len(part.numbers), rows):
            chunk = part.part(start, start + rows)
            if role == "object_changes":
                data = pack_row(loader.entries(chunk))
            else:
                columns = [*map(_folded, chunk.columns)]
                data = pack_row(
                    (len(table.loaders) - 1, columns, [*chunk.numbers], chunk.counted_as)
                )
            ids = loader.ids_in(chunk)
            self._has_only_text_ids &= {*map(type, ids)} == {str}
            reach = len(data) + (table.stretch if ids[0] == table.last_id else 0)
            table.longest_stretch = max(table.longest_stretch, reach)
            table.last_id, table.stretch = ids[-1], reach if ids[0] == ids[-1] else len(data)
            with disk_errors():
                self._queues.add(table.queue, data)
                if self._has_only_text_ids:
                    self._queues.add(table.queue + 1, pack_row(_folded(ids)))

    def hand_over(self) -> None:
        for kind in KINDS:
            if self._fit_in_memory(kind) and self._are_in_order(kind) and self._are_unique(kind):
                self._assembly.take_joined(kind, self._joined(kind))
                continue
            for role, type_name in self._tables:
                if SHAPES[role].kind == kind:
                    for chunk in self._chunks(role, type_name):
                        hand_over(self._assembly, role, type_name, chunk)

    def _fit_in_memory(self, kind: Kind) -> bool:
        """Then no record exceeds its limit either."""
        tables = [table for (role, _), table in self._tables.items() if SHAPES[role].kind == kind]
        allowed = min(self._settings.memory, self._settings.max_record_size) // _MEMORY_SHARE
        return sum(table.longest_stretch for table in tables) <= allowed

    def _are_in_order(self, kind: Kind) -> bool:
        if not self._has_only_text_ids:
            return False
        mains = {name: self._ids(kind, name) for name in self._types(kind)}
        linked = self._distinct_ids(RELATIONS[kind], None)
        changed = {name: self._distinct_ids("object_changes", name) for name in self._changed(kind)}
        next_linked = next(linked, None)
        next_changed = {name: next(ids, None) for name, ids in changed.items()}
        for id, name in self._entries(INDEXES[kind], None):
            if type(name) is not str or name not in mains or next(mains[name], None) != id:
                return False
            if id == next_linked:
                next_linked = next(linked, None)
            if id == next_changed.get(name):
                next_changed[name] = next(changed[name], None)
        left = (next_linked, *next_changed.values(), *(next(ids, None) for ids in mains.values()))
        return all(id is None for id in left)

    def _are_unique(self, kind: Kind) -> bool:
        """Relations belong to every record of their id, wherever it stands."""
        with Scratch(self._settings.memory) as scratch:
            ids = IdCounts(scratch)
            for chunk in self._chunks(INDEXES[kind], None, only_ids=True):
                ids.add(chunk)
            return not any(ids.repeated())

    def _joined(self, kind: Kind) -> Iterator[Joined]:
        mains = {name: self._entries(kind, name) for name in self._types(kind)}
        relations = self._entries(RELATIONS[kind], None)
        changes = {name: self._entries("object_changes", name) for name in self._changed(kind)}
        related = next(relations, _PAST_THE_END)
        upcoming = {name: next(entries, _PAST_THE_END) for name, entries in changes.items()}
        for id, name in self._entries(INDEXES[kind], None):
            sides: list[Any] = []
            while upcoming and (changed := upcoming.get(name, _PAST_THE_END))[0] == id:
                sides.append((changed[1], (), changed[2]))
                upcoming[name] = next(changes[name], _PAST_THE_END)
            while related[0] == id:
                sides.append(((), related[1], related[2]))
                related = next(relations, _PAST_THE_END)
            yield next(mains[name]), sides

    def _types(self, of: Role) -> list[str | None]:
        return [type_name for role, type_name in self._tables if role == of]

    def _changed(self, kind: Kind) -> list[str | None]:
        return self._types("object_changes") if kind == "object" else []

    def _entries(self, role: Role, type_name: str | None) -> Iterator[Entry]:
        return chain.from_iterable(self._chunks(role, type_name))

    def _ids(self, role: Role, type_name: str | None) -> Iterator[str]:
        return chain.from_iterable(self._chunks(role, type_name, only_ids=True))

    def _distinct_ids(self, role: Role, type_name: str | None) -> Iterator[str]:
        return (id for id, _ in groupby(self._ids(role, type_name)))

    def _chunks(self, role: Role, name: str | None, *, only_ids: bool = False) -> Iterator[Any]:
        if table := self._tables.get((role, name)):
            for chunk in self._queues.read(table.queue + only_ids):
                step()
                content = unpack_row(chunk)
                if only_ids:
                    yield _unfolded(content)
                elif role == "object_changes":
                    yield content
                else:
                    file, columns, numbers, counted_as = content
                    part = Slice([], [*map(_unfolded, columns)], numbers, counted_as)
                    yield table.loaders[file].entries(part)


def _folded(cells: Sequence[Any]) -> str | Sequence[Any]:
    """As one text if it can be, which is put aside and fetched in a third of the time."""
    try:
        text = "\0".join(cells)
    except TypeError:
        return cells
    return text if text.count("\0") == len(cells) - 1 else cells


def _unfolded(column: str | Sequence[Any]) -> Sequence[Any]:
    return column.split("\0") if isinstance(column, str) else column
