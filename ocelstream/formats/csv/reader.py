"""Reads the single table into an assembly, since any row may add to an object or to a type."""

from collections.abc import Generator
from itertools import compress
from operator import itemgetter

from ocelstream.formats.csv import FIXED
from ocelstream.formats.csv.header import O2O, HeaderColumns, read_header
from ocelstream.formats.csv.references import Reference, parse_cell, plain_references
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.tabular.assembly import Assembly, open_assembly
from ocelstream.formats.tabular.column_types import ValueGuesser
from ocelstream.formats.tabular.csv_rows import CsvRows
from ocelstream.formats.tabular.saved_table import (
    CURLY_QUOTES,
    SavedTable,
    has_curly_quotes,
    header_with,
    needs_header,
)
from ocelstream.model.problems import Place, error, show
from ocelstream.model.values.guessing import guess_json
from ocelstream.model.values.numbers import with_point
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import Source


def sections(source: Source, reading: Reading) -> Generator[Section]:
    scanner = Scanner(source, reading.settings.max_record_size)
    table = SavedTable(scanner, reading, header_with(scanner, FIXED))
    with open_assembly(reading) as assembly:
        guesser = ValueGuesser(assembly.inference, reading.reporter, table.delimiter)
        columns = _columns(table.names, table.header_place)
        loader = _Loader(assembly, guesser, columns, len(table.names))
        table.load(loader.load, loader.load_plain)
        assembly.rewrite(guesser.finish(), with_point)
        assembly.declare_observed()
        yield from assembly.sections()


def _columns(names: list[str], place: Place) -> HeaderColumns:
    try:
        columns = read_header(names)
    except ValueError:
        message = f"{needs_header(FIXED)}; check its quotes"
        raise error("malformed", message, position=place) from None
    if "" in columns.object_types.values():
        raise error("malformed", "the column ot: names no object type; add it", position=place)
    return columns


class _Loader:
    def __init__(
        self, assembly: Assembly, guesser: ValueGuesser, columns: HeaderColumns, width: int
    ) -> None:
        self._guesser = guesser
        self._assembly = assembly
        self._reading = assembly.reading
        self._columns = columns
        self._fixed_cells = itemgetter(*columns.fixed)
        self._has_distinct_names = len({*columns.attributes.values()}) == len(columns.attributes)
        named = {*columns.fixed, *columns.object_types, *columns.attributes}
        self._unnamed = [index for index in range(width) if index not in named]
        for type_name in columns.object_types.values():
            assembly.observe("object", type_name, ())

    def load(self, row: list[str], position: str) -> None:
        id, activity, time = map(str.strip, self._fixed_cells(row))
        what = "object" if activity.lower() == O2O or not (id or activity) else "event"
        decoder = self._reading.decoder
        decoder.begin(what, id, position)
        references = self._references(row)
        # A row is set aside as a whole, before it has added to any object.
        has_values = what == "object" and any(
            ref[2] for _, of_type in references for ref in of_type
        )
        if what == "event":
            self._assembly.check_event(id, activity, time)
        elif activity and not id:
            raise decoder.unusable("missing-id", f"it has no id (its activity is {show(activity)})")
        elif time and has_values:
            self._assembly.check_time(time)
        links = self._load_objects(references, time or None, position)
        values = [(name, row[i]) for i, name in self._columns.attributes.items() if row[i]]
        if what == "event":
            self._guesser.observe(activity, values, position)
            self._assembly.add_whole_events([(id, activity, time, values, links, position)])
        else:
            self._load_other_row(id, links, values, position)
            if time and not has_values:
                message = f"skipped the time {show(time)}, in a row that has no values to date"
                decoder.warn("incomplete-entry", message + "; a relation has no time in OCEL")
        for index in self._unnamed:
            if row[index].strip():
                message = f"skipped {show(row[index])} in column {index + 1}, which has no name"
                decoder.warn("incomplete-entry", message)

    def load_plain(self, rows: CsvRows) -> bool:
        """False, and nothing is done, unless all are of one sort, with nothing to say of any."""
        ids, types, times = ([*map(str.strip, cells)] for cells in self._fixed_cells(rows.columns))
        if not (all(ids) and all(types)):
            return False
        if any(any(rows.columns[index]) for index in self._unnamed) or not self._has_distinct_names:
            return False
        positions = [f"line {line}" for line in rows.lines]
        if O2O in (sorts := {*map(str.lower, set(types))}):
            return len(sorts) == 1 and not any(times) and self._load_relations(rows, ids, positions)
        if not all(times) or None in self._reading.times.respelt(times):
            return False
        if (links := self._plain_links(rows, positions)) is None:
            return False
        columns = {name: rows.columns[index] for index, name in self._columns.attributes.items()}
        values: list[list[tuple[str, str]]] = [[] for _ in ids]
        for name, cells in columns.items():
            for of_row, cell in compress(zip(values, cells), cells):
                of_row.append((name, cell))
        self._guesser.observe_columns(types, columns, rows.lines)
        self._assembly.add_whole_events([*zip(ids, types, times, values, links, positions)])
        return True

    def _load_relations(self, rows: CsvRows, ids: list[str], positions: list[str]) -> bool:
        if any(any(rows.columns[index]) for index in self._columns.attributes):
            return False
        if (links := self._plain_links(rows, positions)) is None:
            return False
        for id, of_row, position in compress(zip(ids, links, positions), links):
            self._assembly.add_links("object", id, of_row, position)
        return True

    def _plain_links(
        self, rows: CsvRows, positions: list[str]
    ) -> list[list[tuple[str, str]]] | None:
        """Of each row, if they have neither values nor escapes. Their objects are mentioned."""
        links: list[list[tuple[str, str]]] = [[] for _ in positions]
        mentions: list[tuple[int, str, str]] = []
        for index, type_name in self._columns.object_types.items():
            if (found := plain_references(rows.columns[index])) is None:
                return None
            for row, link in zip(*found):
                links[row].append(link)
            known = self._assembly.mentioned.get
            mentions += [
                (row, id, type_name) for row, (id, _) in zip(*found) if known(id) != type_name
            ]
        for row, id, type_name in sorted(mentions, key=itemgetter(0)):
            self._assembly.mention_object(id, type_name, positions[row])
        return links

    def _references(self, row: list[str]) -> list[tuple[str, list[Reference]]]:
        found = []
        for index, type_name in self._columns.object_types.items():
            if row[index]:
                try:
                    found.append((type_name, parse_cell(row[index])))
                except ValueError as reason:
                    message = f"the cell {show(row[index])} of {show(type_name)} is malformed: "
                    escape = f"{reason}; put a backslash before a {{ that is part of an id"
                    message += CURLY_QUOTES if has_curly_quotes(row[index]) else escape
                    raise self._reading.decoder.unusable("malformed", message) from None
        return found

    def _load_objects(
        self, references: list[tuple[str, list[Reference]]], time: str | None, position: str
    ) -> list[tuple[str, str]]:
        assembly, links = self._assembly, []
        for type_name, of_type in references:
            for id, qualifier, values in of_type:
                if not id:
                    message = f"skipped {show(values or qualifier)}, which lacks an object id"
                    self._reading.decoder.warn("incomplete-entry", message)
                    continue
                links.append((id, qualifier))
                assembly.mention_object(id, type_name, position)
                if values:
                    guesses = [(name, guess_json(value)) for name, value in values.items()]
                    assembly.observe("object", type_name, guesses)
                    changes = [(name, time, value) for name, value in values.items()]
                    assembly.add_changes(id, type_name, changes, position)
        return links

    def _load_other_row(
        self, id: str, links: list[tuple[str, str]], values: list[tuple[str, str]], position: str
    ) -> None:
        decoder = self._reading.decoder
        if id and links:
            self._assembly.add_links("object", id, links, position)
        if not id:
            for target, qualifier in links:
                if qualifier:
                    message = f"skipped the qualifier {show(qualifier)} of {show(target)}"
                    decoder.warn("incomplete-entry", f"{message}, in a row without an id")
        for name, value in values:
            if value.strip():
                message = f"skipped the value {show(value)} of {show(name)}"
                decoder.warn("incomplete-entry", f"{message}, in a row that is not an event", name)
