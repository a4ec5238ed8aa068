"""A flat log as XES, with a trace for each case."""

from collections.abc import Iterable, Iterator
from typing import cast

from ocelstream.formats.xml.characters import escape
from ocelstream.model.flat import EVENT_ID, NAME, TIME, Cells, FlatLog
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import Event
from ocelstream.model.values.types import as_text, type_of
from ocelstream.storage.output.file import Output

_TAGS = {
    "string": "string",
    "time": "date",
    "integer": "int",
    "float": "float",
    "boolean": "boolean",
}
_HEADER = b"""<?xml version="1.0" encoding="UTF-8"?>
<log xes.version="1849.2016" xes.features="" xmlns="http://www.xes-standard.org/">
<extension name="Concept" prefix="concept" uri="http://www.xes-standard.org/concept.xesext"/>
<extension name="Time" prefix="time" uri="http://www.xes-standard.org/time.xesext"/>
<global scope="trace"><string key="concept:name" value="__INVALID__"/></global>
<global scope="event"><string key="concept:name" value="__INVALID__"/>\
<date key="time:timestamp" value="1970-01-01T00:00:00Z"/></global>
<classifier name="Activity" keys="concept:name"/>
"""


def write(log: FlatLog, output: Output, reporter: Reporter, *, raw_text: bool) -> None:
    output.write_all(_lines(log, reporter))


def _lines(log: FlatLog, reporter: Reporter) -> Iterator[bytes]:
    yield _HEADER
    open_case = None
    for rows in log.content:
        for event, object_values, case in zip(cast(Iterable[Event], rows.events), *rows[1:]):
            if case is not open_case:
                yield b"</trace>\n" if open_case else b""
                yield b"<trace>%b\n" % _attributes(case, "object", NAME, reporter)
                open_case = case
            cells: Cells = {EVENT_ID: event.id, TIME: event.time, NAME: event.type}
            cells |= event.attributes | object_values
            yield b"<event>%b</event>\n" % _attributes(cells, "event", EVENT_ID, reporter)
    yield b"</trace>\n</log>\n" if open_case else b"</log>\n"


def _attributes(cells: Cells, kind: str, id_column: str, reporter: Reporter) -> bytes:
    id, text = str(cells[id_column]), ""
    try:
        for name, value in cells.items():
            tag, spelt = _TAGS[type_of(value)], as_text(value)
            if tag == "float":
                spelt = spelt.replace("Infinity", "INF")
            elif type(value) is int and not -(2**63) <= value < 2**63:
                tag = "string"
                message = f"{kind} {show(id)}: XES has no integers beyond 64 bits, so the value "
                message += f"{show(value)} of {show(name)} is written as a string"
                reporter.warn("lost-declaration", message, id, subject=name)
            text += f'<{tag} key="{escape(name)}" value="{escape(spelt)}"/>'
        return text.encode()
    except ValueError as character:
        message = f"{kind} {show(id)} holds {character}, which XES cannot; "
        message += "write Parquet instead, or drop the attribute with `project`"
        raise error("cannot-hold", message, id) from None
