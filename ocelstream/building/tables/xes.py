"""XES as a table with a row for each event, under pm4py's column names. No tree is built."""

import pickle
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

from ocelstream.building.tables.chunks import (
    Cell,
    Misfit,
    Nested,
    RowSource,
    TimeText,
    from_dicts,
    id_text,
)
from ocelstream.building.tables.files import A_LOG, FileTable, Rows, not_a_table
from ocelstream.formats.xml.parsing import OPTIONS, explain, too_deep
from ocelstream.model.flat import CASE_PREFIX, NAME, TIME
from ocelstream.model.limits import MAX_DEPTH
from ocelstream.model.problems import Place, Reporter, error, show
from ocelstream.model.settings import Settings
from ocelstream.model.values.fit import fit
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.types import ValueType, as_text
from ocelstream.spill.repeats import Mentions
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.spool import Spool
from ocelstream.storage.input.cursor import record_too_large
from ocelstream.storage.input.source import Source

Cells = dict[str, Cell]

_READ_SIZE = 2**15
_VALUE_TYPES: dict[str, ValueType] = {"int": "integer", "float": "float", "boolean": "boolean"}
_TIMES = TimeParser()
_DECLARATIONS = ("extension", "global", "classifier")  # which hold no data
_OF_OCEL = ("events", "objects", "object-types", "event-types")
_START = Place(1, None)


class _Element(NamedTuple):
    tag: str
    key: str | None
    text: str | None
    children: list[tuple[str | None, Any]]


def open_rows(source: Source, table: FileTable) -> Rows:
    reading = table.context.reading
    rows = _rows(source, reading.reporter, reading.settings)
    return Rows(None, from_dicts(RowSource(table.name, source.name, "event"), rows))


def _rows(source: Source, reporter: Reporter, settings: Settings) -> Iterator[tuple[int, Cells]]:
    from lxml import etree

    limit = settings.max_record_size
    with (
        Scratch(settings.memory) as scratch,
        closing(_Traces(reporter, Mentions(scratch))) as traces,
    ):
        target = _Target(traces)
        parser = etree.XMLParser(target=target, encoding="utf-8", **OPTIONS)  # type: ignore[arg-type]
        skipped_lines, has_begun = 0, False
        try:
            while data := source.read(_READ_SIZE):
                if not has_begun:  # lxml allows no blank before the declaration
                    skipped_lines += data.count(b"\n", 0, len(data) - len(data.lstrip()))
                    has_begun = bool(data := data.lstrip())
                target.size += len(data)
                parser.feed(data)
                if target.size > limit + _READ_SIZE:
                    raise record_too_large(limit, f"after event {traces.events}")
                yield from traces.take_rows()
            if not target.is_complete:
                message = f"the input is cut off after event {traces.events}"
                raise error("cut-off", f"{message}; fetch or export it again")
            parser.close()
            traces.advise_of_late_repeats()
        except etree.XMLSyntaxError as cause:
            raise explain(cause, Place(1 + skipped_lines, None)) from None


class _Traces:
    """A trace's events wait for its end, since its own attributes may come after them."""

    def __init__(self, reporter: Reporter, names: Mentions) -> None:
        self.events = 0
        self._names = names
        self._reporter = reporter
        self._count = 0
        self._waiting = Spool()
        self._ended: list[tuple[Cells, Spool, int]] = []

    def add_event(self, element: _Element) -> None:
        self.events += 1
        self._waiting.add(pickle.dumps((self.events, self._row(element))))

    def end_trace(self, element: _Element | None) -> None:
        """None stands for the log, which may have events of its own."""
        own = {} if element is None else self._row(element)
        self._count += element is not None
        if element is not None and own.get(NAME) in (None, ""):
            own[NAME] = f"trace {self._count}"
            self.warn("incomplete-entry", f"a trace has no name, and is called {show(own[NAME])}")
        if element is not None and self._names.add([name := id_text(own[NAME])]):
            self._advise_of_repeat(name)
        self._ended.append(
            ({CASE_PREFIX + k: v for k, v in own.items()}, self._waiting, self.events)
        )
        self._waiting = Spool()

    def advise_of_late_repeats(self) -> None:
        """Those that came once the names no longer fitted in memory."""
        for _, name in self._names.late_repeats():
            self._advise_of_repeat(name)

    def _advise_of_repeat(self, name: str) -> None:
        message = f"two traces are called {show(name)}, so they are one case; if they are two, "
        self._reporter.warn("repeated-trace", message + "give one another name", subject=name)

    def take_rows(self) -> Iterator[tuple[int, Cells]]:
        for case, events, last in self._ended:
            if case and not events:
                yield last, case
            for number, row in map(pickle.loads, events):
                for key in row.keys() & case.keys():
                    if row[key] != case[key]:
                        row[f"event:{key}"] = row[key]
                yield number, row | case
            events.close()
        self._ended.clear()

    def warn(self, code: str, message: str, subject: str | None = None) -> None:
        position = f"near event {max(self.events, 1)}"
        self._reporter.warn(code, message, None, position, subject)

    def close(self) -> None:
        for events in (self._waiting, *(ended[1] for ended in self._ended)):
            events.close()

    def _row(self, element: _Element) -> Cells:
        row: Cells = {}
        for key, value in element.children:
            if not key:
                self.warn("incomplete-entry", f"skipped {show(value)}, which has no key")
                continue
            if key in (NAME, TIME) and isinstance(value, dict) and "value" in value:
                row[f"{key}:children"] = Nested(as_text(value.get("children")))
                value = value["value"]
            value = Nested(as_text(value)) if isinstance(value, list | dict) else value
            if row.setdefault(key, value) != value:
                dropped = f"kept {show(value)} and dropped {show(row[key])}"
                self.warn("repeated-attribute", f"{show(key)} has two values; {dropped}", key)
                row[key] = value
        return row


class _Target:
    """lxml calls its methods."""

    def __init__(self, traces: _Traces) -> None:
        self.size = 0  # about what has been fed since the last event
        self.is_complete = False
        self._traces = traces
        self._open: list[_Element] = []

    def doctype(self, *_: object) -> None:
        raise error("doctype", "the XML has a DOCTYPE, which could open other files; remove it")

    def start(self, name: str, attributes: Mapping[str, str]) -> None:
        tag, depth = name.rpartition("}")[2], len(self._open)
        if depth == 0 and tag != "log":
            raise not_a_table(f"XML that starts with {show(tag)}, and not XES")
        if depth == 1 and tag in _OF_OCEL:
            raise not_a_table(A_LOG)
        if depth >= MAX_DEPTH:
            raise too_deep(_START)
        if depth == 1 and tag == "trace":
            self._traces.end_trace(None)
        self._open.append(_Element(tag, attributes.get("key"), attributes.get("value"), []))

    def data(self, text: str) -> None:
        if not text.isspace():
            self._traces.warn("unknown-field", f"skipped the stray text {show(text.strip())}")

    def end(self, name: str) -> None:
        element = self._open.pop()
        depth = len(self._open)
        if element.tag == "event" and (depth == 1 or (depth == 2 and self._open[1].tag == "trace")):
            self._traces.add_event(element)
            self.size = 0
        elif depth > 1:
            self._open[-1].children.append((element.key, _value_of(element, self._traces)))
        elif depth == 0 or element.tag == "trace":
            self._traces.end_trace(element if depth else None)
            self.size, self.is_complete = 0, not depth
        elif element.tag not in _DECLARATIONS:
            key = element.key or element.tag
            message = f"skipped {show(key)}, since OCEL has no attributes of a whole log"
            self._traces.warn("unknown-field", message, key)

    def close(self) -> None:
        """lxml requires this of a target."""


def _value_of(element: _Element, traces: _Traces) -> Any:
    tag, key, text, children = element
    value: Any = TimeText(text) if text is not None and tag == "date" else text
    if tag in _VALUE_TYPES:
        fitted = fit(key or tag, text, _VALUE_TYPES[tag], _TIMES)
        value = fitted.value
        if fitted.is_misfit:
            value = Misfit(value)
            value.value_type = _VALUE_TYPES[tag]
        elif fitted.code:
            traces.warn(fitted.code, fitted.message(), key)
    if tag == "list" and (items := dict(children).get(None)) is not None:
        # XES 2016 wraps the items in <values>, beside which the list may have attributes.
        own = {key: child for key, child in children if key is not None}
        return {"value": items, "children": own} if own else items
    children = [(key or "", child) for key, child in children]
    if tag in ("list", "values") or len(dict(children)) < len(children):
        nested: Any = [{key: child} for key, child in children]
    elif children or tag == "container":
        nested = dict(children)
    else:
        return value
    return nested if value is None else {"value": value, "children": nested}
