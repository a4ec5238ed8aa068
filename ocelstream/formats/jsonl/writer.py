"""Lays out JSON Lines: a start line, one record a line, and an end line."""

from dataclasses import dataclass

from ocelstream.formats.json.encoding import encode, record_lines, type_shape
from ocelstream.formats.jsonl import VERSION
from ocelstream.formats.reading import Batch
from ocelstream.formats.sink import Sink, SinkOptions
from ocelstream.formats.text_sink import TextSink
from ocelstream.model.declarations import Declarations
from ocelstream.model.records import Kind, kind_of
from ocelstream.storage.output import Output


def open_sink(output: Output, options: SinkOptions) -> Sink:
    return TextSink(output, LinesLayout(options.string_values))


@dataclass(frozen=True)
class LinesLayout:
    string_values: bool

    separator = b""
    between = b""
    footer = b'{"kind":"end"}\n'

    def header(self, declarations: Declarations) -> bytes:
        shapes = ({"kind": f"{kind_of(t)}Type", **type_shape(t)} for t in declarations.records())
        return b'{"kind":"start","version":%d}\n' % VERSION + b"".join(
            encode(shape) + b"\n" for shape in shapes
        )

    def encode(self, kind: Kind, batch: Batch) -> bytes:
        lines = b"\n" + b"\n".join(record_lines(kind, batch, string_values=self.string_values))
        return lines.replace(b"\n{", b'\n{"kind":"%b",' % kind.encode())[1:] + b"\n"
