"""CSV, by the same code as `.ocel.csv`."""

from ocelstream.building.tables.chunks import Chunk, RowSource
from ocelstream.building.tables.files import FileTable, Rows
from ocelstream.building.tables.table import CellStyle, distinct_names
from ocelstream.formats.table import LOOK_AHEAD
from ocelstream.formats.tabular.csv_rows import LINE
from ocelstream.formats.tabular.header import HeaderPlace, find_header, guess_header
from ocelstream.formats.tabular.saved_table import SavedTable
from ocelstream.storage.input.cursor import Cursor
from ocelstream.storage.input.source import Source

_DELIMITERS = ",;\t|"


def open_rows(source: Source, table: FileTable) -> Rows:
    reading, options = table.context.reading, table.options
    cursor = Cursor(source, reading.settings.max_record_size)
    for _ in range(options.skip or 0):
        if not cursor.take(cursor.measure(LINE)):
            break
    cursor.try_fill(LOOK_AHEAD)
    head, delimiters = cursor.data[cursor.pos :][:LOOK_AHEAD], options.delimiter or _DELIMITERS
    header = guess_header(head, delimiters)
    if options.skip is not None:
        header = HeaderPlace(0, header.delimiter, header.is_padded)
    elif options.named:
        others = delimiters.replace(header.delimiter, "")
        header = find_header(head, options.named, header.delimiter + others) or header
    saved = SavedTable(cursor, reading, header)
    names = distinct_names(saved.names, reading.reporter)
    origin = RowSource(table.name, source.name, "line")
    chunks = (Chunk(origin, lines, dict(zip(names, zip(*rows)))) for lines, rows in saved.runs())
    return Rows(names, chunks, CellStyle(True, header.delimiter, options.decimal))
