"""Hands the rows of a bundle's tables to an assembly, which joins them."""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from ocelstream.formats.bundle.layout import FIELD, ID, QUALIFIER, SHAPES, TIME, TYPE
from ocelstream.formats.bundle.metadata import ListedTable
from ocelstream.formats.bundle.storages import Slice
from ocelstream.formats.tabular.assembly import Assembly
from ocelstream.model.decoding import name_text
from ocelstream.model.problems import error, show


class TableLoader:
    """Columns are found by name, in any order."""

    def __init__(self, assembly: Assembly, table: ListedTable, columns: list[str]) -> None:
        self._assembly = assembly
        self._reporter = assembly.reading.reporter
        self._table = table
        shape = SHAPES[table.role]
        self._kind = shape.kind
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
        assembly, table, at = self._assembly, self._table, self._at
        if table.role in ("e2o", "o2o"):
            self._load_relations(part)
            return
        id_at, time_at, type_name = at[ID], at.get(TIME), table.type_name
        for row, position in zip(part.rows, part.positions):
            time = None if time_at is None else row[time_at]
            if table.role == "event":
                values = [(name, row[i]) for name, i in self._attributes if row[i] is not None]
                assembly.add_event(row[id_at], type_name, time, values, (), position)
            elif table.role == "object":
                assembly.add_object(row[id_at], type_name, self._filled(row, time), (), position)
            elif table.role == "object_changes":
                changes = [*self._changes(row, time, position)]
                assembly.add_changes(row[id_at], type_name, changes, position)
            else:
                assembly.place(self._kind, row[id_at])

    def _load_relations(self, part: Slice) -> None:
        fixed = SHAPES[self._table.role].fixed
        rows = [*map(itemgetter(*(self._at[c] for c in fixed if c in self._at)), part.rows)]
        if QUALIFIER not in self._at:
            rows = [(*row, "") for row in rows]
        rows = [row if row[2] is not None else (row[0], row[1], "") for row in rows]
        self._assembly.add_relation_rows(self._kind, rows, self._table.path)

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
