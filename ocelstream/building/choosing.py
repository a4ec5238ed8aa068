"""Which rows each block reads in a night.

That is those of its table's window. But some records can only be made of all their rows, so for
these blocks the rows wait on disk until it is known which records the night has touched.
"""

import pickle
from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import compress, groupby

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.rows import BlockReader
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.table import Narrowing, Table
from ocelstream.building.windows import Window
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.scratch import Scratch

Portions = list[tuple[BlockReader, Chunk]]  # of one chunk


class Chooser:
    def __init__(
        self, readers: list[BlockReader], windows: Mapping[str, Window], scratch: Scratch
    ) -> None:
        self._readers, self._windows, self._scratch = readers, windows, scratch
        self._patient = [
            reader
            for reader in readers
            if (window := windows.get(reader.block.table)) and window.since is not None
            if _needs_all_rows(reader.block, window.column)
        ]
        self._touching = [
            reader
            for reader in readers
            if any(_may_share(reader.block, other.block) for other in self._patient)
        ]
        self._touched, self._asking = scratch.map(), scratch.sorter()
        self._waiting = scratch.spool()

    def portions(self, tables: Mapping[str, Table], most_rows: int | None) -> Iterator[Portions]:
        for table in tables.values():
            yield from filter(None, self._of_table(table, most_rows))
        yield from filter(None, self._of_waiting_rows())
        for holder in (self._touched, self._asking, self._waiting):
            holder.close()

    def _of_table(self, table: Table, most_rows: int | None) -> Iterator[Portions]:
        own = [reader for reader in self._readers if reader.block.table == table.name]
        patient = [reader for reader in own if reader in self._patient]
        if window := self._windows.get(table.name):
            self._narrow(table, window, [reader.block for reader in patient])
        for chunk in table.chunks() if most_rows is None else _first_rows(table, most_rows):
            chosen = window.chooses(chunk) if window else [True] * len(chunk)
            for reader in filter(self._touching.__contains__, own):
                self._note_records(reader, chunk, chosen)
            if patient:
                self._waiting.add(pickle.dumps((table.name, chunk, chosen)))
            rows = chunk if all(chosen) else chunk.only(chosen)
            yield [(reader, rows) for reader in own if reader not in patient and len(rows)]

    def _narrow(self, table: Table, window: Window, patient: list[Block]) -> None:
        """A database can find a record's other rows only if they have the same key in one table."""
        keys = [block.id.columns for block in patient if block.id]
        is_scattered = any(
            _may_share(block, other) and _key(block) != _key(other)
            for block in patient
            for other in (reader.block for reader in self._touching)
        )
        if window.since is not None and all(keys) and not is_scattered:
            settings = window.settings
            table.narrow(Narrowing(window.column, window.since, [*dict.fromkeys(keys)], settings))

    def _note_records(self, reader: BlockReader, chunk: Chunk, chosen: list[bool]) -> None:
        number = self._readers.index(reader)
        group = "event" if reader.block.kind == "event" else str(number)
        ids = [id and f"{group}:{id}" for id in reader.ids_in(chunk)]
        for id in filter(None, compress(ids, chosen)):
            self._touched.raise_to(id, 0)
        if reader in self._patient:
            portion = number_key(len(self._waiting)) + number_key(number)
            others = [row for row, id in enumerate(ids) if id and not chosen[row]]
            self._asking.extend([text_key(ids[row]) + portion + number_key(row) for row in others])

    def _of_waiting_rows(self) -> Iterator[Portions]:
        wanted = self._scratch.sorter()
        for _, value, places in self._touched.join(self._asking):
            for place in places if value is not None else ():
                wanted.add(place)
        by_chunk = groupby(wanted, number_at)
        next_number, places = next(by_chunk, (-1, iter(())))
        for number, (table, chunk, chosen) in enumerate(map(pickle.loads, self._waiting)):
            rows = {r: list(chosen) for r in self._patient if r.block.table == table}
            if number == next_number:
                for place in places:
                    reader = self._readers[number_at(place, NUMBER_SIZE)]
                    rows[reader][number_at(place, 2 * NUMBER_SIZE)] = True
                next_number, places = next(by_chunk, (-1, iter(())))
            yield [(reader, chunk.only(own)) for reader, own in rows.items() if any(own)]
        wanted.close()


def _first_rows(table: Table, count: int) -> Iterator[Chunk]:
    with closing(table.chunks()) as chunks:
        for chunk in chunks:
            yield chunk.only([row < count for row in range(len(chunk))])
            # A query may yet need the other rows, which are kept as they pass.
            if (count := count - len(chunk)) <= 0 and not table.is_queried:
                return


def _needs_all_rows(block: Block, cursor: str) -> bool:
    """An event is replaced as a whole. An object's snapshot is judged by those around it."""
    if block.kind == "event":
        return block.id is not None
    has_other_order = block.time is not None and block.time.columns != (cursor,)
    return has_other_order or any(relation.single for relation in block.relations)


def _may_share(block: Block, other: Block) -> bool:
    """Whether rows of both may be parts of a record that needs all its rows."""
    types = {block.type.constant, other.type.constant}
    are_events = block.kind == other.kind == "event" and bool(block.id and other.id)
    return block is other or (are_events and (None in types or len(types) == 1))


def _key(block: Block) -> tuple[str, tuple[str, ...]]:
    return block.table, block.id.columns if block.id else ()
