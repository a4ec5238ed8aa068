"""What a block has made of a chunk: by column, and by row for the records that must be united.

Both hold only what `marshal` can, so a time is ISO 8601 text.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import NamedTuple

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.tables.chunks import Cell
from ocelstream.model.uniting.targets import ANY_TYPE

Link = tuple[str, str]  # an object and a qualifier
Target = tuple[str, str, str, bool]  # also the type that its relation names, and if it is single
# A value whose type is not settled yet. It is a cell, or, if that had to be read in some way, a
# list of the cell and the result.
WaitingValue = Cell | list[Cell]
Values = Sequence[tuple[str, WaitingValue]]  # by attribute


class Related(NamedTuple):
    """For each object that the rows name in one relation."""

    rows: list[int]
    types: list[str]
    ids: list[str]
    qualifiers: list[str]


class Mapped(NamedTuple):
    numbers: list[int]  # of the rows in their table
    ids: list[str]
    types: list[str]
    times: list[str]  # empty for values at the epoch
    values: list[tuple[str, Sequence[WaitingValue]]]  # None is no value
    related: list[Related]
    changed: list[str] | None  # for a block with `change`, the attribute of each row

    def links(self) -> Iterable[Sequence[Link]]:
        """Of each row."""
        every_row = [*range(len(self.ids))]
        if self.related and all(column.rows == every_row for column in self.related):
            return zip(*(zip(column.ids, column.qualifiers) for column in self.related))
        found: list[list[Link]] = [[] for _ in every_row]
        for column in self.related:
            for row, link in zip(column.rows, zip(column.ids, column.qualifiers)):
                found[row].append(link)
        return found

    def targets(self, block: Block) -> Iterable[Sequence[Target] | None]:
        """Of each row: those of its links whose number matters."""
        found: list[list[Target]] = []
        for relation, column in zip(block.relations, self.related):
            if relation.single or (block.kind == "object" and not relation.split):
                found = found or [[] for _ in self.ids]
                meaning = relation.type.constant or ANY_TYPE, relation.single
                for row, link in zip(column.rows, zip(column.ids, column.qualifiers)):
                    found[row].append((*link, *meaning))
        return found or repeat(None)


class MappedRow(NamedTuple):
    type: str
    time: str | None
    values: Values  # in a snapshot or a change, None empties an attribute
    links: Sequence[Link]
    old: dict[str, WaitingValue] | None  # what a change has replaced
    targets: Sequence[Target] | None
    block: int
    source: int
    number: int | None  # None for an object that is only referred to
    copies: Sequence[int] = ()  # the numbers of the next rows, as far as they are the same


def values_by_row(
    columns: Sequence[tuple[str, Sequence[WaitingValue]]], *, keeps_blanks: bool = False
) -> Iterable[Values]:
    if not columns:
        return repeat(())
    if keeps_blanks or not any(None in cells for _, cells in columns):
        return zip(*(zip(repeat(name), cells) for name, cells in columns))
    names, rows = [name for name, _ in columns], zip(*(cells for _, cells in columns))
    return ([pair for pair in zip(names, row) if pair[1] is not None] for row in rows)
