"""Lays out JSON Lines: a start line, one record a line, and an end line."""

from dataclasses import dataclass

from ocelstream.formats.json.encoding import encode_records, encode_type
from ocelstream.formats.jsonl import VERSION
from ocelstream.formats.sink import Sink, WriteOptions
from ocelstream.formats.text.sink import TextSink
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Kind, kind_of
from ocelstream.storage.output.file import Output


def open_sink(output: Output, options: WriteOptions, reporter: Reporter) -> Sink:
    return TextSink(output, LinesLayout(options.keywords["string_values"]))


@dataclass(frozen=True)
class LinesLayout:
    string_values: bool

    separator = b""
    between = b""
    footer = b'{"kind":"end"}\n'

    def header(self, declarations: Declarations) -> bytes:
        types = (encode_type(t, kind=f"{kind_of(t)}Type") for t in declarations.records())
        return b"\n".join([b'{"kind":"start","version":%d}' % VERSION, *types, b""])

    def encode(self, kind: Kind, batch: Records) -> bytes:
        start = b'{"kind":"%b",' % kind.encode()
        lines = encode_records(batch, b"\n" + start, string_values=self.string_values)
        return b"%b%b\n" % (start, lines[1:])
