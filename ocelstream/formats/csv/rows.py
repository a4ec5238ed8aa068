"""Turns records into rows of the single table, and tells what the table cannot hold of them."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import zip_longest

from ocelstream.formats.csv import FIXED
from ocelstream.formats.csv.header import O2O, OBJECT_PREFIX, column_for
from ocelstream.formats.csv.references import format_reference
from ocelstream.formats.tabular.csv_rows import looks_like_formula, may_have_formula
from ocelstream.formats.tabular.losses import report_lost_declarations, report_lost_value
from ocelstream.model.batches import Batch, for_each_link
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import Event, Object, label, oldest_first
from ocelstream.model.values.guessing import guess_cell, guess_json
from ocelstream.model.values.shapes import alike_texts
from ocelstream.model.values.times import EPOCH, format_time, format_times, instant
from ocelstream.model.values.types import Value, as_json_value, as_text, as_texts

TARGET = ".ocel.csv"

_MOST_ENDINGS, _LONGEST_ENDING = 1000, 200
_FEW_LINKS = 1000  # a cell of more would be copied too often as it grows
_LONGEST_CELL = 100_000  # Python's `csv`, and so pm4py, refuses more than 131,072 characters

# For each relation in turn: its column, or 0 if its target is no object, and the escaped id.
Places = Iterator[tuple[int, str]]
Cells = dict[int, str]  # by column; most of a row is empty


class RowMaker:
    """A relation stands in the column of its target's type."""

    def __init__(self, declarations: Declarations, reporter: Reporter) -> None:
        self._declarations = declarations
        self._reporter = reporter
        self._as_read_back = Inference()
        self._endings: dict[str, str] = {}  # of references, by qualifier; few, as a rule
        types = declarations.of["object"]
        names = dict.fromkeys(n for declared in declarations.of["event"].values() for n in declared)
        self.header = [*FIXED, *(OBJECT_PREFIX + t for t in types), *map(column_for, names)]
        self._type_columns = {name: n for n, name in enumerate(types, len(FIXED))}
        self._value_columns = {name: n for n, name in enumerate(names, len(FIXED) + len(types))}
        for name in types:
            self._as_read_back.observe_values("object", name)
        for cell in filter(looks_like_formula, self.header):
            self._warn_of_formula("the header", None, cell)

    def id_of(self, record: Object) -> str:
        return self._trimmed(record, record.id, "id")

    def column_of(self, record: Object) -> int:
        return self._type_columns[record.type]

    def object_rows(self, record: Object) -> Iterator[list[str]]:
        """Its declaration and its changes."""
        id, column = record.id.strip(), self._type_columns[record.type]
        for time, values in _moments(record):
            self._as_read_back.observe_values(
                "object", record.type, map(_read_back, values.items())
            )
            cells = {2: format_time(time) if time else "", column: format_reference(id, "", values)}
            yield self._row(record, cells)

    def relation_rows(self, record: Object | Event, places: Places) -> Iterator[list[str]]:
        shares = {
            at: _in_cells(of_type) for at, of_type in self._references(record, places).items()
        }
        for texts in zip_longest(*shares.values(), fillvalue=""):
            yield self._row(record, {0: record.id.strip(), 1: O2O, **dict(zip(shares, texts))})

    def event_row(self, event: Event, places: Places) -> list[str]:
        id = self._trimmed(event, event.id, "id")
        activity = self._trimmed(event, event.type, "type")
        if activity.lower() == O2O:
            message = f"{label(event)}: in {TARGET} the type {show(activity)} marks a relation; "
            raise error("cannot-hold", f"{message}rename it with `project`", event.id)
        cells = {0: id, 1: activity, 2: format_time(event.time)}
        for column, references in self._references(event, places).items():
            cells[column] = "/".join(references)
        self._as_read_back.observe_values("event", activity)
        for name, value in event.attributes.items():
            if text := as_text(value):
                cells[self._value_columns[name]] = text
                self._read_back(name, [activity], [text])
            else:
                report_lost_value("event", event.id, name, value, TARGET, self._reporter)
        return self._row(event, cells)

    def event_columns(self, events: Batch, found: list[int], escaped: list[str]) -> list[list[str]]:
        """Like `event_row` for each. There are none if there is something to say of any event."""
        ids, types, qualifiers = events.ids(), events.types(), events.qualifiers()
        names = [*ids, *(distinct := set(types))]
        if 0 in found or names != [*map(str.strip, names)] or O2O in map(str.lower, distinct):
            return []
        if not self._endings.keys() >= set(qualifiers) or max(events.link_counts()) > _FEW_LINKS:
            return []
        filled = defaultdict[int, list[str]](lambda: [""] * len(ids))
        filled.update({0: ids, 1: types, 2: format_times(events.times())})
        rows = for_each_link(events.link_counts(), range(len(ids)))
        references = [id + self._endings[qualifier] for id, qualifier in zip(escaped, qualifiers)]
        for row, column, reference in zip(rows, found, references):
            cells = filled[column]
            cells[row] = f"{cells[row]}/{reference}" if cells[row] else reference
        for name, (places, values) in events.columns().items():
            cells = filled[self._value_columns[name]]
            if not all(texts := as_texts(values)):
                return []
            for row, text in zip(places, texts):
                cells[row] = text
            self._read_back(name, [types[row] for row in places], texts)
        if any(map(_has_formula, filled.values())):
            return []
        for type_name in distinct:
            self._as_read_back.observe_values("event", type_name)
        blank = [""] * len(ids)
        return [filled.get(column, blank) for column in range(len(self.header))]

    def _read_back(self, name: str, types: list[str], texts: list[str]) -> None:
        for type_name, text, _ in alike_texts(types, texts):
            if self._as_read_back.so_far("event", type_name).get(name) != "string":
                self._as_read_back.observe_values("event", type_name, [(name, guess_cell(text))])

    def report_lost_declarations(self) -> None:
        """After the last row."""
        read_back = self._as_read_back.declarations()
        events = read_back.of["event"]
        names = (name for name in self._declarations.of["event"] if name.strip() in events)
        events |= {name: events[name.strip()] for name in names}
        report_lost_declarations(self._declarations, read_back, TARGET, self._reporter)

    def _references(self, record: Object | Event, places: Places) -> dict[int, list[str]]:
        by_column: dict[int, list[str]] = {}
        for (target, qualifier), (column, escaped) in zip(record.relationships, places):
            if not column:
                message = f"{label(record)} is related to {show(target)}, which is not an object "
                message += f"of the log, so {TARGET} has no column for it; "
                message += "`ocelstream repair` mends that"
                raise error("dangling-relation", message, record.id)
            if (ending := self._endings.get(qualifier)) is None:
                ending = self._ending(record, qualifier)
            by_column.setdefault(column, []).append(escaped + ending)
        return by_column

    def _ending(self, record: Object | Event, qualifier: str) -> str:
        ending = format_reference("", trimmed := self._trimmed(record, qualifier, "qualifier"))
        has_room = len(self._endings) < _MOST_ENDINGS and len(ending) < _LONGEST_ENDING
        if trimmed == qualifier and has_room:
            self._endings[qualifier] = ending
        return ending

    def _row(self, record: Object | Event, cells: Cells) -> list[str]:
        row = [""] * len(self.header)
        for column, text in cells.items():
            row[column] = text
            if not text[:1].isalnum() and looks_like_formula(text):
                self._warn_of_formula(label(record), record.id, text)
        return row

    def _trimmed(self, record: Object | Event, text: str, role: str) -> str:
        trimmed = text.strip()
        if trimmed != text:
            message = f"{label(record)}: {TARGET} cannot hold the blanks around the {role} "
            message += show(text)
            if not trimmed and role != "qualifier":
                raise error("cannot-hold", f"{message}; write a bundle instead", record.id)
            self._reporter.warn("lost-blanks", f"{message}; trimmed", record.id)
        return trimmed

    def _warn_of_formula(self, where: str, id: str | None, text: str) -> None:
        message = f"{where}: a spreadsheet would run {show(text)} as a formula; written as it is, "
        self._reporter.warn("formula-text", f"{message}so import the columns as text", id)


def _read_back(entry: tuple[str, Value]) -> tuple[str, Value]:
    name, value = entry
    return entry if type(value) in (int, bool) else (name, guess_json(as_json_value(value)))


def _has_formula(cells: list[str]) -> bool:
    return may_have_formula(cells) and any(map(looks_like_formula, cells))


def _in_cells(references: list[str]) -> Iterator[str]:
    start, size = 0, -1  # the first needs no slash
    for at, reference in enumerate(references):
        if (size := size + 1 + len(reference)) > _LONGEST_CELL and at > start:
            yield "/".join(references[start:at])
            start, size = at, len(reference)
    yield "/".join(references[start:])


def _moments(record: Object) -> list[tuple[datetime | None, dict[str, Value]]]:
    """The initial values, under no time, and then the changes that can share a row."""
    moments: list[tuple[datetime | None, dict[str, Value]]] = [(None, {})]
    for name, time, value in oldest_first(record.attributes):
        latest, values = moments[-1]
        if time == EPOCH and name not in moments[0][1]:
            moments[0][1][name] = value
        elif latest and name not in values and _is_same(latest, time):
            values[name] = value
        else:
            moments.append((time, {name: value}))
    return moments


def _is_same(first: datetime, second: datetime) -> bool:
    return instant(first) == instant(second) and first.utcoffset() == second.utcoffset()
