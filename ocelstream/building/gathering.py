"""Keeps what the blocks have mapped until the types are known.

Events wait by the chunk, and their ids are counted. The rows of objects are sorted by their id,
then by their time, and then by their *rank*. That is the number of their block and of their row, so
the order never depends on which table was read first.
"""

import marshal
from collections.abc import Iterator
from itertools import compress, count, pairwise, repeat
from operator import eq, ne
from typing import Any, NamedTuple

from ocelstream.building.mapped import Mapped, MappedRow, Related, values_by_row
from ocelstream.building.mapping.blocks import Block
from ocelstream.building.tables.chunks import RowSource
from ocelstream.model.problems import printable, show
from ocelstream.model.summary import BlockCount
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import EPOCH, TIME_SIZE, time_key
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import END, NUMBER_SIZE, keyed, text_of
from ocelstream.spill.repeats import IdCounts
from ocelstream.spill.scratch import Scratch

_BLOCK_SIZE = 2
RANK_SIZE = _BLOCK_SIZE + NUMBER_SIZE

_AT_THE_EPOCH = time_key(EPOCH)
_MENTION = END * (TIME_SIZE + RANK_SIZE)  # after every time
parse_time = TimeParser().parse


class Waiting(NamedTuple):
    """The events of one chunk and one block."""

    block: int
    source: int
    first_rank: int
    mapped: Mapped

    def ranks(self) -> list[bytes]:
        return _ranks(self.first_rank, len(self.mapped.ids))


class Gathering:
    def __init__(self, scratch: Scratch) -> None:
        self.blocks: list[Block] = []
        self.counts: list[BlockCount] = []
        self.events = scratch.spool(on_disk=True)  # see `unpack_waiting`
        self.event_ids = IdCounts(scratch)
        self._objects = scratch.sorter()
        # An object exists by being referred to. An entry is a number from `_mentions`, and an id.
        self._mentioned = scratch.table(is_asked=False)
        self._mentions: dict[tuple[str, int], str] = {}  # by type and source
        self._sources: dict[RowSource, int] = {}
        self._next_ranks: list[int] = []

    def add_block(self, block: Block, counts: BlockCount) -> int:
        self._next_ranks.append(len(self.blocks) << 8 * NUMBER_SIZE)
        self.blocks.append(block)
        self.counts.append(counts)
        return len(self.blocks) - 1

    def add(self, block: int, table: RowSource, mapped: Mapped) -> None:
        source = self._sources.setdefault(table, len(self._sources))
        first_rank = self._next_ranks[block]
        self._next_ranks[block] += len(mapped.ids)
        for related in mapped.related:
            self._mention(related, source)
        if self.blocks[block].kind == "object":
            self._add_objects(block, source, first_rank, mapped)
            return
        self.counts[block].made += len(mapped.ids)  # until they are united
        self.event_ids.add(mapped.ids)
        columns = mapped._replace(related=[relation[:] for relation in mapped.related])[:]  # type: ignore[misc]
        self.events.add(marshal.dumps((block, source, first_rank, columns)))

    def object_rows(self) -> Iterator[tuple[str, Iterator[MappedRow]]]:
        """In the order of the ids. It can be called once."""
        self._sort_mentions()
        for id, items in groups(self._objects):
            yield text_of(id), (unpack_row(item[TIME_SIZE + RANK_SIZE :]) for item in items)
        self._objects.close()

    def origin(self, row: MappedRow) -> str:
        source = [*self._sources][row.source]
        file = f" in {printable(source.file)}" if source.file else ""
        row_in = (
            f"table {show(source.table)}" if row.number is None else source.position(row.number)
        )
        return row_in + file

    def _add_objects(self, number: int, source: int, first_rank: int, mapped: Mapped) -> None:
        block, copies = self.blocks[number], repeat(())
        if not (block.time or block.relations):
            mapped, copies = _without_copies(mapped)
        ranks = _ranks(first_rank, len(mapped.ids))
        values, olds = _values_and_olds(mapped, keeps_blanks=bool(block.time))
        times = mapped.times or repeat(None)
        places = repeat(number), repeat(source), mapped.numbers
        by_field = mapped.types, times, values, mapped.links(), olds, mapped.targets(block)
        rows = map(pack_row, zip(*by_field, *places, copies))
        instants = [time_key(parse_time(time)) for time in mapped.times] or repeat(_AT_THE_EPOCH)
        self._objects.extend(keyed(mapped.ids, map(b"".join, zip(instants, ranks, rows))))

    def _mention(self, related: Related, source: int) -> None:
        prefixes = {
            name: self._mentions.setdefault((name, source), f"{len(self._mentions)} ")
            for name in dict.fromkeys(related.types)
        }
        self._mentioned.put([prefixes[name] + id for name, id in zip(related.types, related.ids)])

    def _sort_mentions(self) -> None:
        rests = [_MENTION + pack_row(_bare_row(name, source)) for name, source in self._mentions]
        for entries, _ in self._mentioned.items():
            parts = [entry.partition(" ") for entry in entries]
            of_entries = (rests[int(number)] for number, _, _ in parts)
            self._objects.extend(keyed([id for _, _, id in parts], of_entries))
        self._mentioned.close()


def _bare_row(type_name: str, source: int) -> MappedRow:
    """Of an object that a table only refers to."""
    return MappedRow(
        type_name,
        time=None,
        values=(),
        links=(),
        old=None,
        targets=None,
        block=0,
        source=source,
        number=None,
    )


def pack_row(fields: tuple[Any, ...]) -> bytes:
    return marshal.dumps(fields[:], 2)


def unpack_row(packed: bytes) -> MappedRow:
    return tuple.__new__(MappedRow, marshal.loads(packed))


def unpack_waiting(packed: bytes) -> Waiting:
    block, source, first_rank, columns = marshal.loads(packed)
    mapped = Mapped(*columns)
    related = [Related(*relation) for relation in mapped.related]
    return Waiting(block, source, first_rank, mapped._replace(related=related))


def _ranks(first: int, rows: int) -> list[bytes]:
    return [rank.to_bytes(RANK_SIZE) for rank in range(first, first + rows)]


def _without_copies(mapped: Mapped) -> tuple[Mapped, Any]:
    """In a flat table, the rows of a case all have its values. Returns each row's `copies` too."""
    if not any(map(eq, mapped.ids, mapped.ids[1:])):
        return mapped, repeat(())
    rows = zip(mapped.ids, mapped.types, *(cells for _, cells in mapped.values))
    contents = [marshal.dumps(row, 2) for row in rows]  # unlike ==, this tells 1 from True
    are_first = [True, *map(ne, contents, contents[1:])]
    bounds = pairwise([*compress(count(), are_first), len(contents)])
    numbers, ids = [*compress(mapped.numbers, are_first)], [*compress(mapped.ids, are_first)]
    types = [*compress(mapped.types, are_first)]
    values = [(name, [*compress(cells, are_first)]) for name, cells in mapped.values]
    copies = [mapped.numbers[start + 1 : stop] for start, stop in bounds]
    return Mapped(numbers, ids, types, [], [*values], [], None), copies


def _values_and_olds(mapped: Mapped, *, keeps_blanks: bool) -> tuple[Any, Any]:
    """Of each row."""
    if mapped.changed is None:
        return values_by_row(mapped.values, keeps_blanks=keeps_blanks), repeat(None)
    news, olds = dict(reversed(mapped.values)), dict(mapped.values)
    values = [[(name, news[name][row])] for row, name in enumerate(mapped.changed)]
    if len(news) == len(mapped.values):
        return values, repeat(None)
    return values, [{name: olds[name][row]} for row, name in enumerate(mapped.changed)]
