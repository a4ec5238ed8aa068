"""JSON Lines with a flat object on each line. Python's own parser keeps long integers exact."""

import json
import re
from collections.abc import Iterator

from ocelstream.building.tables.chunks import Cell, RowSource, from_dicts, plain_cell
from ocelstream.building.tables.files import FileRows, FileTable
from ocelstream.formats.reading import Reading
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import Place, error, show
from ocelstream.storage.input.encoding import encoding_error
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import Source

_LINE = re.compile(rb"[^\n]*\n?")


def open_rows(source: Source, table: FileTable) -> FileRows:
    rows = _rows(source, table.context.reading)
    return FileRows(None, from_dicts(RowSource(table.name, source.name, "line"), rows))


def _rows(source: Source, reading: Reading) -> Iterator[tuple[int, dict[str, Cell]]]:
    scanner, line = Scanner(source, reading.settings.max_record_size), 0

    def without_repeats(pairs: list[tuple[str, Cell]]) -> dict[str, Cell]:
        found: dict[str, Cell] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value:
                message = f"the key {show(key)} is given twice; kept the first"
                reading.reporter.warn("repeated-key", message, None, Place(line, None), key)
        return found

    decode = json.JSONDecoder(object_pairs_hook=without_repeats).decode
    while data := scanner.take(scanner.measure(_LINE)):
        line += 1
        try:
            text = data.decode()
        except UnicodeDecodeError as cause:
            raise encoding_error(cause, position=Place(line, None)) from None
        if not text.strip():
            continue
        try:
            if not isinstance(row := decode(text), dict):
                raise ValueError("it is another kind of value")
            row = {key: plain_cell(value) for key, value in row.items()}
        except (ValueError, RecursionError) as cause:
            if not text.endswith("\n"):
                message = "the input is cut off inside a row; fetch or export it again"
                raise error("cut-off", message, position=Place(line, None)) from None
            message = f"the line is not one JSON object ({getattr(cause, 'msg', cause)})"
            unusable = UnusableRecordError("malformed", message)
            reading.set_aside(unusable, Place(line, None), text.rstrip)
        else:
            yield line, row
    if not line:
        message = "the file has not a single byte; if it should have rows, export it again"
        reading.reporter.warn("empty-table", message)
