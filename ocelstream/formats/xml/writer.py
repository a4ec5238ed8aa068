"""Lays out an XML log with one record a line, in the one shape that other tools all read."""

from ocelstream.formats.sink import Sink, WriteOptions
from ocelstream.formats.text.sink import TextSink
from ocelstream.formats.xml.encoding import encode_records, encode_type
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.records import (
    KINDS,
    Kind,
    kind_of,
)
from ocelstream.storage.output.file import Output


def open_sink(output: Output, options: WriteOptions, reporter: Reporter) -> Sink:
    return TextSink(output, XmlLayout())


class XmlLayout:
    separator = b""
    between = b"</objects>\n<events>\n"
    footer = b"</events>\n</log>\n"

    def header(self, declarations: Declarations) -> bytes:
        text = '<?xml version="1.0" encoding="UTF-8"?>\n<log>\n'
        for kind in KINDS:
            types = [encode_type(t) for t in declarations.records() if kind_of(t) == kind]
            text += f"<{kind}-types>\n{''.join(types)}</{kind}-types>\n"
        return (text + "<objects>\n").encode()

    def encode(self, kind: Kind, batch: Records) -> bytes:
        return encode_records(batch)
