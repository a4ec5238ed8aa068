"""A flat log as XES, with a trace for each case."""

from ocelstream.formats.xml.characters import escape
from ocelstream.model.flat import EVENT_ID, NAME, Cells, FlatLog
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.values import as_text, type_of
from ocelstream.storage.output import Output

_BUFFER_SIZE = 2**16
_TAGS = {
    "string": "string",
    "time": "date",
    "integer": "int",
    "float": "float",
    "boolean": "boolean",
}
_HEADER = b"""<?xml version="1.0" encoding="UTF-8"?>
<log xes.version="1849-2016" xes.features="" xmlns="http://www.xes-standard.org/">
<extension name="Concept" prefix="concept" uri="http://www.xes-standard.org/concept.xesext"/>
<extension name="Time" prefix="time" uri="http://www.xes-standard.org/time.xesext"/>
<classifier name="Activity" keys="concept:name"/>
"""


def write(log: FlatLog, output: Output, reporter: Reporter, *, raw_text: bool) -> None:
    buffer = bytearray(_HEADER)
    for case in log.cases:
        buffer += b"<trace>%b\n" % _attributes(case.cells, "object", NAME)
        for event in case.events:
            buffer += b"<event>%b</event>\n" % _attributes(event, "event", EVENT_ID)
            if len(buffer) >= _BUFFER_SIZE:
                output.write(bytes(buffer))
                buffer.clear()
        buffer += b"</trace>\n"
    output.write(bytes(buffer + b"</log>\n"))


def _attributes(cells: Cells, kind: str, id_column: str) -> bytes:
    try:
        return "".join(
            f'<{_TAGS[type_of(value)]} key="{escape(name)}" value="{escape(as_text(value))}"/>'
            for name, value in cells.items()
        ).encode()
    except ValueError as character:
        id = str(cells[id_column])
        message = f"{kind} {show(id)} holds {character}, which XES cannot; "
        message += "write Parquet instead, or drop the attribute with `project`"
        raise error("cannot-hold", message, id) from None
