"""Lays out a JSON log with one record a line, which suits `grep` and `diff`."""

from dataclasses import dataclass

from ocelstream.formats.json.encoding import encode_records, encode_type
from ocelstream.formats.sink import Sink, WriteOptions
from ocelstream.formats.text.sink import TextSink
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.records import KINDS, Kind, kind_of
from ocelstream.storage.output.file import Output


def open_sink(output: Output, options: WriteOptions, reporter: Reporter) -> Sink:
    return TextSink(output, JsonLayout(options.keywords["string_values"]))


@dataclass(frozen=True)
class JsonLayout:
    string_values: bool

    separator = b","
    between = b'\n],\n"events":['
    footer = b"\n]\n}\n"

    def header(self, declarations: Declarations) -> bytes:
        text = b"{\n"
        for kind in KINDS:
            types = [encode_type(t) for t in declarations.records() if kind_of(t) == kind]
            lines = b",".join(b"\n" + line for line in types)
            text += b'"%bTypes":[%b\n],\n' % (kind.encode(), lines)
        return text + b'"objects":['

    def encode(self, kind: Kind, batch: Records) -> bytes:
        return b"\n" + encode_records(batch, b",\n{", string_values=self.string_values)
