"""Lays out a JSON log with one record a line, which suits `grep` and `diff`."""

from dataclasses import dataclass

from ocelstream.formats.json.encoding import encode, record_lines, type_shape
from ocelstream.formats.reading import Batch
from ocelstream.formats.sink import Sink, SinkOptions
from ocelstream.formats.text_sink import TextSink
from ocelstream.model.declarations import Declarations
from ocelstream.model.records import KINDS, Kind, kind_of
from ocelstream.storage.output import Output


def open_sink(output: Output, options: SinkOptions) -> Sink:
    return TextSink(output, JsonLayout(options.string_values))


@dataclass(frozen=True)
class JsonLayout:
    string_values: bool

    separator = b","
    between = b'\n],\n"events":['
    footer = b"\n]\n}\n"

    def header(self, declarations: Declarations) -> bytes:
        text = b"{\n"
        for kind in KINDS:
            types = [type_shape(t) for t in declarations.records() if kind_of(t) == kind]
            lines = b",".join(b"\n" + encode(shape) for shape in types)
            text += b'"%bTypes":[%b\n],\n' % (kind.encode(), lines)
        return text + b'"objects":['

    def encode(self, kind: Kind, batch: Batch) -> bytes:
        return b"\n" + b",\n".join(record_lines(kind, batch, string_values=self.string_values))
