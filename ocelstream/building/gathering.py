"""Brings together the rows that have one id, by sorting them on disk.

An item is the id, for an object a time, then the number of the block and of the row, and then what
the row says. So rows come in the order of the mapping, whichever table was read first.
"""

import marshal
from collections.abc import Iterator, Sequence
from itertools import count, repeat
from typing import Any, NamedTuple

from ocelstream.building.mapping import Block
from ocelstream.building.tables.table import Chunk, RowSource
from ocelstream.model.built import BlockCount
from ocelstream.model.problems import printable
from ocelstream.model.time_parsing import TimeParser
from ocelstream.model.times import EPOCH
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import END, NUMBER_SIZE, TIME_SIZE, text_key, text_of, time_key
from ocelstream.spill.scratch import Scratch

BLOCK_SIZE = 2
RANK_SIZE = BLOCK_SIZE + NUMBER_SIZE

_AT_THE_EPOCH = time_key(EPOCH)
_MENTION = END * TIME_SIZE  # after every time
_MENTIONS_KEPT = 10_000
_LONGEST_KEPT_ID = 200
parse_time = TimeParser().parse


class Mapped(NamedTuple):
    """What a block has made of a chunk, by column."""

    block: int
    chunk: Chunk
    ids: list[str]
    types: list[str]
    times: list[str]  # empty for values at the epoch
    values: list[tuple[str, Sequence[Any]]]
    links: Sequence[Sequence[tuple[str, str]]]
    changed: list[str] | None  # for a block with `change`, the attribute of each row


class Row(NamedTuple):
    type: str
    time: str | None
    values: dict[str, Any]  # for a snapshot or a change, None says that a value is emptied
    links: list[tuple[str, str]]
    old: dict[str, Any] | None  # what a change has replaced
    block: int
    source: int
    number: int


class Gathering:
    def __init__(self, scratch: Scratch) -> None:
        self.blocks: list[Block] = []
        self.counts: list[BlockCount] = []
        self.events, self.objects = scratch.sorter(), scratch.sorter()
        self._sources: dict[RowSource, int] = {}
        self._ranks: list[Iterator[int]] = []
        self._mentioned: set[tuple[str, str]] = set()  # lately, which spares the sort most repeats

    def add_block(self, block: Block, counts: BlockCount) -> int:
        self._ranks.append(count(len(self.blocks) << 8 * NUMBER_SIZE))
        self.blocks.append(block)
        self.counts.append(counts)
        return len(self.blocks) - 1

    def add(self, mapped: Mapped) -> None:
        block, chunk = self.blocks[mapped.block], mapped.chunk
        values, olds = _by_row(mapped, keeps_blanks=block.kind == "object" and bool(block.time))
        place = repeat(mapped.block), repeat(self._source_of(chunk)), chunk.numbers
        rows = zip(mapped.types, mapped.times or repeat(None), values, mapped.links, olds, *place)
        keys = map(text_key, mapped.ids)
        ranks = map(int.to_bytes, self._ranks[mapped.block], repeat(RANK_SIZE))
        packed = map(marshal.dumps, rows, repeat(2))
        if block.kind == "event":
            self.events.extend([*map(b"".join, zip(keys, ranks, packed))])
        else:
            times = (
                map(time_key, map(parse_time, mapped.times))
                if block.time
                else repeat(_AT_THE_EPOCH)
            )
            self.objects.extend([*map(b"".join, zip(keys, times, ranks, packed))])

    def mention(
        self, ids: list[str], types: list[str], block: int, chunk: Chunk, rows: list[int]
    ) -> None:
        """An object exists by being referred to."""
        fresh = dict(zip(zip(ids, types), rows))
        source, rank, items = self._source_of(chunk), bytes(RANK_SIZE), []
        for key in fresh.keys() - self._mentioned:
            row = (key[1], None, None, None, None, block, source, chunk.numbers[fresh[key]])
            items.append(b"".join((text_key(key[0]), _MENTION, rank, marshal.dumps(row, 2))))
        self.objects.extend(items)
        if len(self._mentioned) >= _MENTIONS_KEPT:
            self._mentioned.clear()
        if max(map(len, ids), default=0) <= _LONGEST_KEPT_ID:
            self._mentioned.update(fresh)

    def object_rows(self) -> Iterator[tuple[str, Iterator[bytes]]]:
        for id, items in groups(self.objects):
            yield text_of(id), (item[TIME_SIZE + RANK_SIZE :] for item in items)

    def origin(self, row: Row) -> str:
        source = [*self._sources][row.source]
        file = f" in {printable(source.file)}" if source.file else ""
        return source.position(row.number) + file

    def _source_of(self, chunk: Chunk) -> int:
        return self._sources.setdefault(chunk.source, len(self._sources))


def unpack_row(packed: bytes) -> Row:
    return tuple.__new__(Row, marshal.loads(packed))


def _by_row(mapped: Mapped, *, keeps_blanks: bool) -> tuple[Any, Any]:
    """The values of each row, and its old ones."""
    if mapped.changed is not None:
        news, olds = dict(reversed(mapped.values)), dict(mapped.values)
        values = [{name: news[name][row]} for row, name in enumerate(mapped.changed)]
        if len(news) == len(mapped.values):
            return values, repeat(None)
        return values, [{name: olds[name][row]} for row, name in enumerate(mapped.changed)]
    if not mapped.values:
        return repeat({}), repeat(None)
    names, columns = zip(*mapped.values)
    if keeps_blanks or not any(None in column for column in columns):
        return map(dict, map(zip, repeat(names), zip(*columns))), repeat(None)
    filled = ({n: v for n, v in zip(names, row) if v is not None} for row in zip(*columns))
    return filled, repeat(None)
