"""What each block makes of the first rows of its table. It is little, so it is held in memory."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from ocelstream.building.mapped import Mapped
from ocelstream.building.mapping.blocks import Block
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.table import Table
from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.summary import BlockCount

PREVIEW_ROWS = 1000


def first_rows(table: Table) -> Iterator[Chunk]:
    count = PREVIEW_ROWS
    with closing(table.chunks()) as chunks:
        for chunk in chunks:
            yield chunk.only([row < count for row in range(len(chunk))])
            # A query may yet need the other rows, which are kept as they pass.
            if (count := count - len(chunk)) <= 0 and not table.is_queried:
                return


@dataclass
class BlockPreview:
    block: Block
    count: BlockCount
    types: Counter[str] = field(default_factory=Counter)
    attributes: dict[str, list[str]] = field(default_factory=dict)  # the types that each has
    first: Object | Event | None = None
    _ids: dict[str, None] = field(default_factory=dict)

    def see(self, block: int, mapped: Mapped) -> None:
        for id, type_name in zip(mapped.ids, mapped.types):
            if id not in self._ids or self.block.id is None:
                self.types[type_name] += 1
            self._ids[id] = None

    def complete(self, records: Iterable[Record]) -> None:
        self.attributes = {attribute.name: [] for attribute in self.block.attributes}
        for record in records:
            if kind_of(record) != self.block.kind:
                continue
            if isinstance(record, Object | Event):
                self.first = record if record.id == next(iter(self._ids), None) else self.first
            elif record.name in self.types or record.name == self.block.type.constant:
                for name, found in self.attributes.items():
                    found += {str(record.attributes.get(name, ""))} - {"", *found}
