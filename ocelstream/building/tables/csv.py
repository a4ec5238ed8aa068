"""CSV, by the same code as `.ocel.csv`."""

import re

from ocelstream.building.tables.chunks import Chunk, RowSource
from ocelstream.building.tables.files import FileRows, FileTable
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.table import CellStyle, distinct_names
from ocelstream.formats.table import LOOK_AHEAD
from ocelstream.formats.tabular.csv_rows import LINE
from ocelstream.formats.tabular.header import (
    HeaderPlace,
    find_header,
    guess_header,
    named_delimiter,
)
from ocelstream.formats.tabular.saved_table import SavedTable
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import Source

_DELIMITERS = (",", ";", "\t", "|")
_QUOTING_HINT = ', or give the table quote = "" in a mapping if no cell is quoted'


def open_rows(source: Source, table: FileTable) -> FileRows:
    reading, options = table.context.reading, table.options
    scanner = Scanner(source, reading.settings.max_record_size)
    scanner.try_fill(LOOK_AHEAD)
    delimiter = options.delimiter or named_delimiter(scanner.data[scanner.pos :][:LOOK_AHEAD])
    for _ in range(options.skip or 0):
        if not scanner.take(scanner.measure(LINE)):
            break
    scanner.try_fill(LOOK_AHEAD)
    header = _header(scanner.data[scanner.pos :][:LOOK_AHEAD], delimiter, options)
    saved = SavedTable(scanner, reading, header, _QUOTING_HINT)
    names = distinct_names(saved.names, reading.reporter)
    origin = RowSource(table.name, source.name, "line")
    chunks = (Chunk(origin, lines, dict(zip(names, columns))) for lines, columns in saved.runs())
    return FileRows(names, chunks, CellStyle(True, header.delimiter, options.decimal))


def _header(head: bytes, delimiter: str | None, options: TableOptions) -> HeaderPlace:
    delimiters = [delimiter] if delimiter else _DELIMITERS
    guessed = guess_header(head, delimiters, options.quote)
    if options.skip is not None:
        return guessed._replace(offset=0)
    if not options.named:
        return guessed
    candidates = [guessed.delimiter, *delimiters]
    if not delimiter and len(set(options.named)) > 1:  # two names show what stands between them
        candidates += _signs_in(head[guessed.offset :].splitlines()[:1])
    found = find_header(head, options.named, [*dict.fromkeys(candidates)])
    return found._replace(quote=options.quote) if found else guessed


def _signs_in(lines: list[bytes]) -> list[str]:
    return re.findall(r"[^\w\s\"']+", b"".join(lines).decode(errors="replace"))
