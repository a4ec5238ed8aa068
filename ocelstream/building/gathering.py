"""Brings together the rows that have one id, by sorting them on disk.

An item starts with its id and ends with its `MappedRow`. Between them stands its rank, which is the
number of its block and of its row, so the order never depends on which table was read first. For
an object, the time comes before the rank. For an event, time and rank follow again, ready for the
next sort.
"""

import marshal
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import count, groupby, islice, repeat
from operator import itemgetter
from typing import Any, NamedTuple

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.tables.chunks import Chunk, RowSource
from ocelstream.model.problems import printable, show
from ocelstream.model.summary import BlockCount
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import EPOCH, TIME_SIZE, format_times, time_key
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import END, NUMBER_SIZE, text_key, text_of
from ocelstream.spill.scratch import Scratch

BLOCK_SIZE = 2
RANK_SIZE = BLOCK_SIZE + NUMBER_SIZE

_AT_THE_EPOCH = time_key(EPOCH)
_MENTION = END * (TIME_SIZE + RANK_SIZE)  # after every time
parse_time = TimeParser().parse


# Of a link: its object, its qualifier, the type that its relation names, and whether it is single.
Target = tuple[str, str, str, bool]


class Mapped(NamedTuple):
    """What a block has made of a chunk, by column."""

    block: int
    chunk: Chunk
    ids: list[str]
    types: list[str]
    times: list[datetime]  # empty for values at the epoch
    values: list[tuple[str, Sequence[Any]]]
    links: Sequence[Sequence[tuple[str, str]]]
    changed: list[str] | None  # for a block with `change`, the attribute of each row
    targets: Sequence[Sequence[Target]] | None


class MappedRow(NamedTuple):
    id: str
    type: str
    time: str | None
    values: Sequence[tuple[str, Any]]  # in a snapshot or a change, None empties an attribute
    links: list[tuple[str, str]]
    old: dict[str, Any] | None  # what a change has replaced
    targets: Sequence[Target] | None
    block: int
    source: int
    number: int | None  # None, like most of the above, for an object that is only referred to


class Gathering:
    def __init__(self, scratch: Scratch) -> None:
        self.blocks: list[Block] = []
        self.counts: list[BlockCount] = []
        self.events, self.objects = scratch.sorter(), scratch.sorter()
        self._sources: dict[RowSource, int] = {}
        self._ranks: list[Iterator[int]] = []

    def add_block(self, block: Block, counts: BlockCount) -> int:
        self._ranks.append(count(len(self.blocks) << 8 * NUMBER_SIZE))
        self.blocks.append(block)
        self.counts.append(counts)
        return len(self.blocks) - 1

    def add(self, mapped: Mapped) -> None:
        block, chunk = self.blocks[mapped.block], mapped.chunk
        values, olds = _by_row(mapped, keeps_blanks=block.kind == "object" and bool(block.time))
        times = format_times(mapped.times) or repeat(None)
        targets = mapped.targets or repeat(None)
        place = repeat(mapped.block), repeat(self._source_of(chunk)), chunk.numbers
        rows = zip(mapped.ids, mapped.types, times, values, mapped.links, olds, targets, *place)
        packed = map(marshal.dumps, rows, repeat(2))
        keys, instants = (
            map(text_key, mapped.ids),
            map(time_key, mapped.times) if block.time else repeat(_AT_THE_EPOCH),
        )
        ranks = [
            *map(int.to_bytes, islice(self._ranks[mapped.block], len(chunk)), repeat(RANK_SIZE))
        ]
        if block.kind == "event":
            self.counts[mapped.block].made += len(chunk)  # until they are united
            self.events.extend([*map(b"".join, zip(keys, ranks, instants, ranks, packed))])
        else:
            self.objects.extend([*map(b"".join, zip(keys, instants, ranks, packed))])

    def mention(self, ids: list[str], types: list[str], chunk: Chunk) -> None:
        """An object exists by being referred to. Without their rows, most mentions are alike."""
        source = self._source_of(chunk)
        ends = {
            name: END + _MENTION + marshal.dumps(("", name, *[None] * 6, source, None), 2)
            for name in set(types)
        }
        pairs = set(zip(ids, types))
        self.objects.extend(
            [id.encode("utf-8", "surrogatepass") + ends[name] for id, name in pairs]
        )

    def object_rows(self) -> Iterator[tuple[str, Iterator[bytes]]]:
        for id, items in groups(map(itemgetter(0), groupby(self.objects))):
            yield text_of(id), (item[TIME_SIZE + RANK_SIZE :] for item in items)

    def origin(self, row: MappedRow) -> str:
        source = [*self._sources][row.source]
        file = f" in {printable(source.file)}" if source.file else ""
        row_in = (
            f"table {show(source.table)}" if row.number is None else source.position(row.number)
        )
        return row_in + file

    def _source_of(self, chunk: Chunk) -> int:
        return self._sources.setdefault(chunk.source, len(self._sources))


def unpack_row(packed: bytes) -> MappedRow:
    return tuple.__new__(MappedRow, marshal.loads(packed))


def _by_row(mapped: Mapped, *, keeps_blanks: bool) -> tuple[Any, Any]:
    """The values of each row, and its old ones."""
    if mapped.changed is not None:
        news, olds = dict(reversed(mapped.values)), dict(mapped.values)
        values = [[(name, news[name][row])] for row, name in enumerate(mapped.changed)]
        if len(news) == len(mapped.values):
            return values, repeat(None)
        return values, [{name: olds[name][row]} for row, name in enumerate(mapped.changed)]
    if not mapped.values:
        return repeat(()), repeat(None)
    names, columns = zip(*mapped.values)
    if keeps_blanks or not any(None in column for column in columns):
        return zip(*map(zip, map(repeat, names), columns)), repeat(None)
    filled = ([pair for pair in zip(names, row) if pair[1] is not None] for row in zip(*columns))
    return filled, repeat(None)
