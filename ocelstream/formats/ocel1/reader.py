"""Chooses among the three forms of OCEL 1.0."""

from collections.abc import Generator

from ocelstream.formats.assembly import open_assembly
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.table import FORMATS
from ocelstream.storage.cursor import Cursor
from ocelstream.storage.source import SQLITE_MAGIC, Source


def sections(source: Source, reading: Reading) -> Generator[Section]:
    if source.peek(lambda head: len(head) >= len(SQLITE_MAGIC)).startswith(SQLITE_MAGIC):
        yield from FORMATS["sqlite"].sections(source, reading)  # which tells them by their tables
        return
    cursor = Cursor(source, reading.options.max_record_size)
    with open_assembly(reading) as assembly:
        if cursor.skip_blanks() == b"<":
            from ocelstream.formats.ocel1.xml_log import load
        else:
            from ocelstream.formats.ocel1.json_log import load
        load(cursor, assembly)
        assembly.declare_observed()
        yield from assembly.sections()
