"""A table's `types`, for SQL. Such a column is read as an attribute of that type would be."""

from collections.abc import Iterator

from ocelstream.building.cells import TypedReader
from ocelstream.building.tables.chunks import Chunk, TimeText
from ocelstream.building.tables.table import Table
from ocelstream.building.times import Faults, TimeReader
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import naming_file, show
from ocelstream.model.values.types import as_text


def typed_chunks(table: Table) -> Iterator[Chunk]:
    """Without the rows that had to be set aside."""
    reading, readers = table.context.reading, {}
    zone, formats = reading.settings.timezone, reading.settings.time_formats
    for column, value_type in table.types.items():
        style = table.style(column)
        times = TimeReader(zone, formats, style, reading.reporter)
        readers[column] = TypedReader(column, value_type, style, times, reading.reporter)
    for chunk in table.chunks():
        faults: Faults = {}
        typed = {}
        for column, reader in readers.items():
            typed[column] = values = reader.read(chunk.cells(column), chunk, faults)
            if table.types[column] == "time":
                typed[column] = [text and TimeText(text) for text in values]
        with naming_file(chunk.source.file):
            for row, (code, message) in sorted(faults.items()):
                original = as_text(chunk.row(row))
                unusable = UnusableRecordError(code, message)
                reading.set_aside(unusable, chunk.position(row), original.__str__)
        chunk = chunk.with_columns(typed)
        yield chunk.only([row not in faults for row in range(len(chunk))]) if faults else chunk
    for reader in readers.values():
        reader.finish(f"table {show(table.name)}, key 'types'")
