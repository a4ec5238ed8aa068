"""Reads the single table into an assembly, since any row may add to an object or to a type."""

from collections.abc import Generator

from ocelstream.formats.assembly import Assembly, open_assembly
from ocelstream.formats.csv.guessing import guess_cell, guess_json
from ocelstream.formats.csv.header import O2O, Columns, find_header, read_header
from ocelstream.formats.csv.references import Reference, parse_cell
from ocelstream.formats.csv_rows import RowReader, encode_rows
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.sniffing import LOOK_AHEAD, describe, not_a_log
from ocelstream.model.decoding import UnusableRecordError
from ocelstream.model.problems import Place, error, show
from ocelstream.model.time_parsing import AdjustedTimeError, BadTimeError
from ocelstream.storage.cursor import Cursor
from ocelstream.storage.source import Source

_NO_HEADER = "a table needs a header with the columns id, activity and timestamp"


def sections(source: Source, reading: Reading) -> Generator[Section]:
    cursor = Cursor(source, reading.options.max_record_size)
    cursor.try_fill(LOOK_AHEAD)
    if (header := find_header(cursor.data)) is None:
        cursor.fill(LOOK_AHEAD)
        raise not_a_log(f"{describe(cursor.data)}, and {_NO_HEADER}")
    _skip_title(cursor.take(header.offset), reading)
    reader = RowReader(cursor, header.delimiter)
    rows = iter(reader)
    names = next(rows)
    with open_assembly(reading) as assembly:
        loader = _Loader(assembly, _columns(names, reader.place), len(names))
        for row in rows:
            if len(row) < len(names) and reader.lacks_line_end:
                message = "the input is cut off inside a row; fetch or export it again"
                raise error("cut-off", message, position=reader.place)
            loader.load(row, f"line {reader.line}")
        reader.warn_if_unended(reading.reporter)
        assembly.declare_observed()
        yield from assembly.sections()


def _skip_title(text: bytes, reading: Reading) -> None:
    for number, line in enumerate(text.splitlines(), 1):
        title = line.strip(b' \t,;"').decode(errors="replace")
        if title and title.lower() != "sep=":  # with which Excel names the delimiter
            message = f"skipped the line {show(title)} above the header"
            reading.reporter.warn("unknown-section", message, position=Place(number, None))


def _columns(names: list[str], place: Place) -> Columns:
    try:
        columns = read_header(names)
    except ValueError:
        raise error("malformed", f"{_NO_HEADER}; check its quotes", position=place) from None
    if "" in columns.object_types.values():
        raise error("malformed", "the column ot: names no object type; add it", position=place)
    return columns


class _Loader:
    def __init__(self, assembly: Assembly, columns: Columns, width: int) -> None:
        self._assembly = assembly
        self._reading = assembly.reading
        self._columns = columns
        self._width = width
        named = {*columns.fixed, *columns.object_types, *columns.attributes}
        self._unnamed = [index for index in range(width) if index not in named]
        self._known_objects = assembly.scratch.map()
        for type_name in columns.object_types.values():
            assembly.observe("object", type_name, ())

    def load(self, row: list[str], position: str) -> None:
        row += [""] * (self._width - len(row))  # spreadsheets leave out empty cells at the end
        if any(row[self._width :]):
            message = f"the row has {len(row)} cells, and the header {self._width}; "
            raise error(
                "malformed", f"{message}quote a cell that holds the delimiter", None, position
            )
        id, activity, time = (row[index].strip() for index in self._columns.fixed)
        what = "object" if activity.lower() == O2O or not (id or activity) else "event"
        decoder = self._reading.decoder
        decoder.begin(what, id, position)
        references = self._references(row, id, position)
        try:
            self._check(what, id, activity, time, references)
        except UnusableRecordError as unusable:
            self._reading.set_aside(unusable, position, lambda: encode_rows([row]).decode().strip())
            return
        links = self._load_objects(references, time or None, position)
        values = [(name, row[i]) for i, name in self._columns.attributes.items() if row[i]]
        if what == "event":
            self._assembly.observe("event", activity, [(n, guess_cell(v)) for n, v in values])
            self._assembly.add_event(id, activity, time, values, links, position)
        else:
            self._load_other_row(id, links, values, position)
        for index in self._unnamed:
            if row[index].strip():
                message = f"skipped {show(row[index])} in column {index + 1}, which has no name"
                decoder.warn("incomplete-entry", message)

    def _references(self, row: list[str], id: str, position: str) -> list[tuple[str, Reference]]:
        found = []
        for index, type_name in self._columns.object_types.items():
            if row[index]:
                try:
                    found += [(type_name, reference) for reference in parse_cell(row[index])]
                except ValueError as reason:
                    message = f"the cell {show(row[index])} of {show(type_name)} is malformed: "
                    message += f"{reason}; put a backslash before a {{ that is part of an id"
                    raise error("malformed", message, id or None, position) from None
        return found

    def _check(
        self, what: str, id: str, activity: str, time: str, references: list[tuple[str, Reference]]
    ) -> None:
        """A row is set aside as a whole, before it has added to any object."""
        decoder = self._reading.decoder
        if activity and not id:
            raise decoder.unusable("missing-id", f"it has no id (its activity is {show(activity)})")
        if id and not activity:
            raise decoder.unusable("missing-type", "it has no activity")
        if what == "event" and not time:
            raise decoder.unusable("missing-time", "it has no time")
        if time and (what == "event" or any(reference.values for _, reference in references)):
            try:
                self._reading.times.parse(time)
            except BadTimeError as cause:
                raise decoder.unusable("bad-time", f"the time {show(time)} {cause}") from None
            except AdjustedTimeError:
                pass  # reported when the record is decoded

    def _load_objects(
        self, references: list[tuple[str, Reference]], time: str | None, position: str
    ) -> list[tuple[str, str]]:
        assembly, links = self._assembly, []
        for type_name, (id, qualifier, values) in references:
            if not id:
                message = f"skipped {show(values or qualifier)}, which lacks an object id"
                self._reading.decoder.warn("incomplete-entry", message)
                continue
            links.append((id, qualifier))
            key = f"{len(type_name)} {type_name}{id}"
            if key not in self._known_objects:
                self._known_objects[key] = True
                assembly.add_object(id, type_name, (), (), position)
            if values:
                assembly.observe(
                    "object", type_name, [(n, guess_json(v)) for n, v in values.items()]
                )
                changes = [(name, time, value) for name, value in values.items()]
                assembly.add_changes(id, type_name, changes, position)
        return links

    def _load_other_row(
        self, id: str, links: list[tuple[str, str]], values: list[tuple[str, str]], position: str
    ) -> None:
        decoder = self._reading.decoder
        if id and links:
            self._assembly.add_links("object", id, links, position)
        for target, qualifier in () if id else links:
            if qualifier:
                message = f"skipped the qualifier {show(qualifier)} of {show(target)}"
                decoder.warn("incomplete-entry", f"{message}, in a row without an id")
        for name, value in values:
            if value.strip():
                message = f"skipped the value {show(value)} of {show(name)}"
                decoder.warn("incomplete-entry", f"{message}, in a row that is no event", name)
