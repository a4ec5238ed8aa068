"""Hands the rows of a bundle's tables to an assembly, which joins them."""

from collections.abc import Iterator, Sequence
from itertools import compress, count, pairwise, repeat
from operator import ne

from ocelstream.formats.bundle.layout import (
    FIELD,
    ID,
    INDEXES,
    QUALIFIER,
    RELATIONS,
    SHAPES,
    TIME,
    TYPE,
    Role,
)
from ocelstream.formats.bundle.metadata import ListedTable
from ocelstream.formats.bundle.storages import Slice
from ocelstream.formats.tabular.assembly import Assembly
from ocelstream.model.intake.decoding import name_text
from ocelstream.model.intake.plain import Raw
from ocelstream.model.problems import error, show

# What a table says of one id, with which it starts:
#   of a type        (id, type, time, values, links, position)
#   of changes       (id, values, position)
#   of relations     (id, links, position)
#   an index         (id, type)
Entry = tuple[Raw, ...]


def hand_over(assembly: Assembly, role: Role, type_name: str | None, entries: list[Entry]) -> None:
    kind = SHAPES[role].kind
    for entry in entries:
        if role == "event":
            assembly.add_event(*entry)
        elif role == "object":
            assembly.add_object(*entry[:2], *entry[3:])
        elif role == "object_changes":
            assembly.add_changes(entry[0], type_name, *entry[1:])
        elif role == RELATIONS[kind]:
            assembly.add_links(kind, *entry)
        else:
            assembly.place(kind, entry[0])


class TableLoader:
    """Columns are found by name, in any order."""

    def __init__(self, assembly: Assembly, table: ListedTable, columns: list[str]) -> None:
        self._assembly = assembly
        self._reporter = assembly.reading.reporter
        self.table = table
        shape = SHAPES[table.role]
        self._at = at = {column: index for index, column in enumerate(columns)}
        if len(at) < len(columns):
            twice = next(column for index, column in enumerate(columns) if at[column] != index)
            raise error("malformed", f"the table has the column {show(twice)} twice; rename one")
        for column in shape.fixed:
            if column not in at and column not in (QUALIFIER, TYPE):
                raise error("malformed", f"the table lacks the column {column}; add or rename it")
        fixed = (*shape.fixed, TIME) if table.role == "object" else shape.fixed
        self._others = {column: index for column, index in at.items() if column not in fixed}
        self._attributes = [(table.true_names.get(c, c), i) for c, i in self._others.items()]
        if table.type_name is None:
            for column in self._others:
                message = f"skipped the column {show(column)}, which is not OCEL 2.0"
                self._reporter.warn("unknown-field", message, None, table.path, column)

    def load(self, part: Slice) -> None:
        hand_over(self._assembly, self.table.role, self.table.type_name, self.entries(part))

    def entries(self, part: Slice) -> list[Entry]:
        role, type_name = self.table.role, self.table.type_name
        ids = self.ids_in(part)
        if role in RELATIONS.values():
            return self._relations(part)
        if role in INDEXES.values():
            return [*zip(ids, self._cells(part, TYPE))]
        times, types, positions = self._cells(part, TIME), repeat(type_name), part.positions
        if role == "object_changes":
            rows = zip(ids, times, zip(*part.columns), positions)
            return [(id, [*self._changes(row, time, p)], p) for id, time, row, p in rows]
        values: list[list[Raw]] = [[] for _ in ids]
        for name, index in self._attributes:
            for of_record, time, cell in zip(values, times, part.columns[index]):
                if cell is not None:
                    of_record.append((name, cell) if role == "event" else (name, time, cell))
        own_times = times if role == "event" else repeat(None)
        return [*zip(ids, types, own_times, values, repeat(()), positions)]

    def ids_in(self, part: Slice) -> Sequence[Raw]:
        """Of the records that its rows are about."""
        return self._cells(part, SHAPES[self.table.role].fixed[0])

    def _cells(self, part: Slice, column: str) -> Sequence[Raw]:
        return part.columns[self._at[column]] if column in self._at else [None] * len(part.numbers)

    def _relations(self, part: Slice) -> list[Entry]:
        sources, targets, words = (self._cells(part, c) for c in SHAPES[self.table.role].fixed)
        qualifiers = ["" if word is None else word for word in words] if None in words else words
        links, path = [*zip(targets, qualifiers)], self.table.path
        starts = compress(count(), [bool(links), *map(ne, sources, sources[1:])])
        return [(sources[a], links[a:b], path) for a, b in pairwise([*starts, len(links)])]

    def _filled(self, row: Sequence[Raw], time: object) -> list[tuple[str, object, object]]:
        return [(name, time, row[i]) for name, i in self._attributes if row[i] is not None]

    def _changes(self, row: Sequence[Raw], time: object, position: str) -> Iterator[Raw]:
        """A row gives the column that it names; without a name, all that are filled."""
        filled, column = self._filled(row, time), name_text(row[self._at[FIELD]])
        if not column:
            yield from filled
            return
        name = self.table.true_names.get(column, column)
        id = name_text(row[self._at[ID]])
        if column in self._others:
            yield name, time, row[self._others[column]]
        else:
            message = (
                f"object {show(id)}: skipped a change of {show(column)}, which is not a column"
            )
            self._reporter.warn("incomplete-entry", message, id, position, column)
        for other, _, value in filled:
            if other != name:
                message = f"object {show(id)}: skipped the value {show(value)} of {show(other)} in "
                message += f"a change of {show(name)}"
                self._reporter.warn("unknown-field", message, id, position, other)
