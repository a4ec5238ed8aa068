"""Hands the rows of a bundle's tables to an assembly, which joins them."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any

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
from ocelstream.model.problems import error, show

# What a table says of one id, with which it starts:
#   of a type        (id, type, time, values, links, position)
#   of changes       (id, values, position)
#   of relations     (id, links, position)
#   an index         (id, type)
Entry = tuple[Any, ...]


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
        self._table = table
        shape = SHAPES[table.role]
        self._at = at = {column: index for index, column in enumerate(columns)}
        if len(at) < len(columns):
            twice = next(column for index, column in enumerate(columns) if at[column] != index)
            raise error("malformed", f"the table has the column {show(twice)} twice; rename one")
        for column in shape.fixed:
            if column not in at and column not in (QUALIFIER, TYPE):
                raise error("malformed", f"the table lacks the column {column}; add or rename it")
        own = (*shape.fixed, TIME) if table.role == "object" else shape.fixed
        self._others = {column: index for column, index in at.items() if column not in own}
        self._attributes = [(table.true_names.get(c, c), i) for c, i in self._others.items()]
        for column in self._others if table.type_name is None else ():
            message = f"skipped the column {show(column)}, which is not OCEL 2.0"
            self._reporter.warn("unknown-field", message, None, table.path, column)

    def load(self, part: Slice) -> None:
        hand_over(self._assembly, self._table.role, self._table.type_name, self.entries(part))

    def entries(self, part: Slice) -> list[Entry]:
        role, type_name, at = self._table.role, self._table.type_name, self._at
        if role in RELATIONS.values():
            return self._relations(part)
        ids = map(itemgetter(at[ID]), part.rows)
        if role in INDEXES.values():
            return [*zip(ids, map(itemgetter(at[TYPE]), part.rows) if TYPE in at else repeat(None))]
        times = map(itemgetter(at[TIME]), part.rows) if TIME in at else repeat(None)
        rows, columns = zip(ids, times, part.rows, part.positions), self._attributes
        if role == "event":
            return [
                (
                    id,
                    type_name,
                    time,
                    [(n, row[i]) for n, i in columns if row[i] is not None],
                    (),
                    p,
                )
                for id, time, row, p in rows
            ]
        if role == "object":
            return [(id, type_name, None, self._filled(row, t), (), p) for id, t, row, p in rows]
        return [(id, [*self._changes(row, time, p)], p) for id, time, row, p in rows]

    def _relations(self, part: Slice) -> list[Entry]:
        source, target = (self._at[column] for column in SHAPES[self._table.role].fixed[:2])
        qualifier = self._at.get(QUALIFIER)
        entries: list[Entry] = []
        latest: object = entries  # which no id is
        for row in part.rows:
            if row[source] != latest:
                latest = row[source]
                links: list[tuple[object, object]] = []
                entries.append((latest, links, self._table.path))
            word = None if qualifier is None else row[qualifier]
            links.append((row[target], "" if word is None else word))
        return entries

    def _filled(self, row: Sequence[Any], time: object) -> list[tuple[str, object, object]]:
        return [(name, time, row[i]) for name, i in self._attributes if row[i] is not None]

    def _changes(self, row: Sequence[Any], time: object, position: str) -> Iterator[Any]:
        """A row gives the column that it names; without a name, all that are filled."""
        filled, column = self._filled(row, time), name_text(row[self._at[FIELD]])
        if not column:
            yield from filled
            return
        name = self._table.true_names.get(column, column)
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
