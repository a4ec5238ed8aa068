"""XES as a table with a row for each event, under pm4py's column names. No tree is built.

Blocks of plain traces go through `xes_columns.py`, and lxml is given all the rest.
"""

import pickle
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import NamedTuple

from ocelstream.building.tables.chunks import (
    Cell,
    Chunk,
    Misfit,
    Nested,
    RowSource,
    TimeText,
    evened,
    from_dicts,
    id_text,
)
from ocelstream.building.tables.files import A_LOG, FileRows, FileTable, not_a_table
from ocelstream.building.tables.xes_columns import TIMES, VALUE_TYPES, columns_of
from ocelstream.formats.reading import Reading
from ocelstream.formats.xml.parsing import OPTIONS, explain
from ocelstream.model.flat import CASE_PREFIX, NAME, TIME
from ocelstream.model.limits import MAX_DEPTH
from ocelstream.model.problems import Place, Reporter, error, show
from ocelstream.model.values.fit import fit
from ocelstream.model.values.types import as_text
from ocelstream.spill.repeats import Mentions
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.spool import Spool
from ocelstream.storage.input.scanner import record_too_large, too_deep
from ocelstream.storage.input.source import Source

Cells = dict[str, Cell]

_BLOCK_SIZE, _FEED_SIZE = 2**18, 2**15
_END_OF_TRACE = b"</trace>"
_DECLARATIONS = ("extension", "global", "classifier")  # which hold no data
_OF_OCEL = ("events", "objects", "object-types", "event-types")
_START = Place(1, None)


class _Element(NamedTuple):
    tag: str
    key: str | None
    text: str | None
    children: list[tuple[str | None, Cell]]


def open_rows(source: Source, table: FileTable) -> FileRows:
    chunks = _chunks(source, RowSource(table.name, source.name, "event"), table.context.reading)
    return FileRows(None, evened(chunks))


def _chunks(source: Source, origin: RowSource, reading: Reading) -> Iterator[Chunk]:
    from lxml import etree

    settings = reading.settings
    with (
        Scratch(settings.memory) as scratch,
        closing(_Traces(reading.reporter, Mentions(scratch))) as traces,
    ):
        parser = _Parser(traces, settings.max_record_size)
        try:
            for block in _blocks(source, min(_BLOCK_SIZE, settings.max_record_size // 2 + 1)):
                may_be_plain = parser.is_between_traces and reading.options.block_size
                if may_be_plain and (chunk := traces.take_block(block, origin)):
                    parser.skipped_lines += block.count(b"\n")
                    yield chunk
                else:
                    yield from from_dicts(origin, parser.rows_in(block))
            parser.close()
            traces.advise_of_late_repeats()
        except etree.XMLSyntaxError as cause:
            raise explain(cause, Place(1 + parser.skipped_lines, None)) from None


def _blocks(source: Source, size: int) -> Iterator[bytes]:
    """Each ends with a trace, unless no such end is in sight."""
    rest = b""
    while data := source.read(size):
        rest += data
        whole, end, after = rest.rpartition(_END_OF_TRACE)
        if end or len(rest) >= size:
            block, rest = (whole + end, after) if end else (rest, b"")
            yield block
    yield rest


class _Parser:
    """The general path."""

    def __init__(self, traces: "_Traces", limit: int) -> None:
        from lxml import etree

        self.skipped_lines = 0  # that lxml has not seen
        self.is_between_traces = False
        self._traces, self._limit, self._target = traces, limit, _Target(traces)
        self._lxml = etree.XMLParser(target=self._target, encoding="utf-8", **OPTIONS)  # type: ignore[arg-type]
        self._has_begun = False

    def rows_in(self, block: bytes) -> Iterator[tuple[int, Cells]]:
        """Of the traces that end in it."""
        if not self._has_begun:  # lxml allows no blank before the declaration
            self.skipped_lines += block.count(b"\n", 0, len(block) - len(block.lstrip()))
            self._has_begun = bool(block := block.lstrip())
        body = block.removesuffix(_END_OF_TRACE)
        for start in range(0, len(body), _FEED_SIZE):
            yield from self._fed(body[start : start + _FEED_SIZE])
        # Only lxml can tell that those words end a trace, and do not stand in a comment.
        before = self._traces.count
        if len(body) < len(block):
            yield from self._fed(_END_OF_TRACE)
        self.is_between_traces = self._traces.count > before

    def close(self) -> None:
        if not self._target.is_complete:
            message = f"the input is cut off after event {self._traces.events}"
            raise error("cut-off", f"{message}; fetch or export it again")
        self._lxml.close()

    def _fed(self, data: bytes) -> Iterator[tuple[int, Cells]]:
        self._target.size += len(data)
        self._lxml.feed(data)
        if self._target.size > self._limit + _FEED_SIZE:
            raise record_too_large(self._limit, f"after event {self._traces.events}")
        return self._traces.take_rows()


class _Traces:
    """A trace's events wait for its end, since its own attributes may come after them."""

    def __init__(self, reporter: Reporter, names: Mentions) -> None:
        self.count = self.events = 0
        self._names = names
        self._reporter = reporter
        self._waiting = Spool()
        self._ended: list[tuple[Cells, Spool, int]] = []

    def take_block(self, block: bytes, origin: RowSource) -> Chunk | None:
        """None unless it has nothing but whole traces, all of them plain."""
        try:
            names, columns = columns_of(block)
        except (ValueError, KeyError):
            return None
        for _, name in self._names.add([*map(id_text, names)]):
            self._advise_of_repeat(name)
        first, self.count = self.events + 1, self.count + len(names)
        self.events += len(columns[CASE_PREFIX + NAME])
        return Chunk(origin, range(first, self.events + 1), columns)

    def add_event(self, element: _Element) -> None:
        self.events += 1
        self._waiting.add(pickle.dumps((self.events, self._row(element))))

    def end_trace(self, element: _Element | None) -> None:
        """None stands for the log, which may have events of its own."""
        of_trace = {} if element is None else self._row(element)
        self.count += element is not None
        if element is not None and of_trace.get(NAME) in (None, ""):
            of_trace[NAME] = f"trace {self.count}"
            message = f"a trace has no name, and is called {show(of_trace[NAME])}"
            self.warn("incomplete-entry", message)
        if element is not None and self._names.add([name := id_text(of_trace[NAME])]):
            self._advise_of_repeat(name)
        self._ended.append(
            ({CASE_PREFIX + k: v for k, v in of_trace.items()}, self._waiting, self.events)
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
            raise too_deep("XML", _START)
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


def _value_of(element: _Element, traces: _Traces) -> Cell:
    tag, key, text, children = element
    value: Cell = TimeText(text) if text is not None and tag == "date" else text
    if tag in VALUE_TYPES:
        fitted = fit(key or tag, text, VALUE_TYPES[tag], TIMES)
        value = fitted.value
        if fitted.is_misfit:
            value = Misfit(value)
            value.value_type = VALUE_TYPES[tag]
        elif fitted.code:
            traces.warn(fitted.code, fitted.message(), key)
    if tag == "list" and (items := dict(children).get(None)) is not None:
        # XES 2016 wraps the items in <values>, beside which the list may have attributes.
        by_key = {key: child for key, child in children if key is not None}
        return {"value": items, "children": by_key} if by_key else items
    children = [(key or "", child) for key, child in children]
    if tag in ("list", "values") or len(dict(children)) < len(children):
        nested: Cell = [{key: child} for key, child in children]
    elif children or tag == "container":
        nested = dict(children)
    else:
        return value
    return nested if value is None else {"value": value, "children": nested}
