"""Chooses among the four forms of OCEL 1.0."""

from collections.abc import Generator

from ocelstream.formats.ocel1 import CLASSIC_FIXED
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.table import LOOK_AHEAD
from ocelstream.formats.tabular.assembly import open_assembly
from ocelstream.formats.tabular.header import find_header
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import Source
from ocelstream.storage.sqlite.in_helper import SQLITE_MAGIC


def sections(source: Source, reading: Reading) -> Generator[Section]:
    if source.peek(lambda head: len(head) >= len(SQLITE_MAGIC)).startswith(SQLITE_MAGIC):
        from ocelstream.formats.sqlite.read import reader

        yield from reader.sections(source, reading)  # which tells the versions by their tables
        return
    scanner = Scanner(source, reading.settings.max_record_size)
    with open_assembly(reading) as assembly:
        head = source.peek(
            lambda head: len(head) >= LOOK_AHEAD or head.lstrip()[:1] in (b"<", b"{")
        )
        if head.lstrip()[:1] not in (b"<", b"{") and find_header(head, CLASSIC_FIXED):
            from ocelstream.formats.ocel1.csv_log import load
        elif scanner.skip_blanks() == b"<":
            from ocelstream.formats.ocel1.xml_log import load
        else:
            from ocelstream.formats.ocel1.json_log import load
        load(scanner, assembly)
        assembly.declare_observed()
        yield from assembly.sections()
