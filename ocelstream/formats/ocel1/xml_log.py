"""OCEL 1.0 as XML, where each field is an element with a key, and its tag is the value type."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ocelstream.formats.ocel1.defaults import skip_default
from ocelstream.formats.ocel1.xml_patterns import PlainRecord, plain_records
from ocelstream.formats.tabular.assembly import Assembly
from ocelstream.formats.text.document import trailing_data
from ocelstream.formats.xml import framing
from ocelstream.formats.xml.parsing import parse
from ocelstream.formats.xml.reader import (
    XES,
    XmlSection,
    enter,
    next_child,
    open_root,
    skip_unknown,
)
from ocelstream.model.intake.plain import Raw
from ocelstream.model.problems import show
from ocelstream.model.records import Kind
from ocelstream.model.values.types import ValueType, find_value_type, means_no_value
from ocelstream.storage.input.other_files import not_a_log
from ocelstream.storage.input.scanner import Scanner

if TYPE_CHECKING:
    from lxml.etree import _Element

Entry = tuple[Raw, Raw, ValueType]  # a name, its raw value, and the type that its tag says

_SECTIONS: dict[str, Kind] = {"events": "event", "objects": "object"}
_KEYS = {
    "event": ("id", "activity", "timestamp", "vmap", "omap"),
    "object": ("id", "type", "ovmap"),
}
_LOG_KEYS = ("version", "ordering", "attribute-names")
_XES_TYPES: dict[str, ValueType] = {
    "string": "string",
    "id": "string",
    "date": "time",
    "int": "integer",
    "float": "float",
    "boolean": "boolean",
}


def load(scanner: Scanner, assembly: Assembly) -> None:
    reading, loader = assembly.reading, _Loader(assembly)
    root, namespaces = open_root(scanner, reading)
    is_log = False
    while not root.is_empty and (tag := next_child(scanner, reading, root.name)):
        if kind := _SECTIONS.get(tag.local_name):
            is_log = True
            context = tag.name + enter(scanner, reading, tag, namespaces)
            section = XmlSection(scanner, reading, kind, context)
            while not (tag.is_empty or section.ended):
                if found := section.next_element(kind):
                    text, place = found
                    keys = loader.record(kind, parse(text, section.namespaces, place), str(place))
                    keys = keys if reading.options.block_size else ()
                    for plain in plain_records(scanner, kind, keys):
                        loader.plain_record(kind, plain)
        elif tag.local_name == "global":
            text = framing.take_element(scanner, tag, namespaces)
            loader.preamble(parse(text, namespaces, tag.place), str(tag.place))
        elif tag.local_name == "trace" and not is_log:
            raise not_a_log(XES)
        else:
            skip_unknown(scanner, reading, tag, namespaces, "unknown-section")
    if not is_log:
        raise not_a_log("XML in the manner of OCEL 1.0, but with neither events nor objects")
    if framing.skip_asides(scanner):
        raise trailing_data(scanner)


class _Loader:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._decoder = assembly.reading.decoder

    def record(self, kind: Kind, element: "_Element", position: str) -> tuple[str, ...]:
        """Returns the keys of the fields that it has taken, in their order."""
        fields: dict[str, _Element] = {}
        others = []
        for child in element:
            if _key(child) not in _KEYS[kind] or fields.setdefault(_key(child), child) is not child:
                others.append(_key(child) or _tag(child))
        text = {key: _text(child) for key, child in fields.items()}
        id = text.get("id")
        self._decoder.begin(kind, id, position)
        for name in others:
            self._decoder.skip_unknown("field", name)
        self._skip_the_rest(element, fields)
        type_name = text.get("activity" if kind == "event" else "type")
        entries = [*self._entries(fields.get("vmap" if kind == "event" else "ovmap"))]
        targets = [_text(child) for child in fields.get("omap", ())]
        self._add(kind, (id, type_name, text.get("timestamp")), entries, targets, position)
        return tuple(field.get("key", "") for field in fields.values())

    def plain_record(self, kind: Kind, record: PlainRecord) -> None:
        entries = [_entry(name, raw, _XES_TYPES[tag]) for tag, name, raw in record.entries]
        self._add(kind, record[:3], entries, record.targets, record.position)

    def _add(
        self,
        kind: Kind,
        head: tuple[str | None, ...],
        entries: list[Entry],
        targets: Sequence[str | None],
        position: str,
    ) -> None:
        assembly, (id, type_name, time) = self._assembly, head
        assembly.observe_typed(kind, type_name, entries)
        if kind == "event":
            values = [(name, raw) for name, raw, _ in entries]
            links = [(target, "") for target in targets]
            assembly.add_event(id, type_name, time, values, links, position)
        else:
            history = [(name, None, raw) for name, raw, _ in entries]
            assembly.add_object(id, type_name, history, (), position)

    def preamble(self, element: "_Element", position: str) -> None:
        for child in element:
            if _key(child) == "object-types":
                for entry in child:
                    self._assembly.observe("object", _text(entry), ())
            elif _key(child) not in _LOG_KEYS:
                value = _nested(child) if len(child) else _text(child)
                skip_default(_key(child), value, position, self._assembly.reading.reporter)

    def _skip_the_rest(self, element: "_Element", fields: dict[str, "_Element"]) -> None:
        """Name whatever is not a key, a value or an entry of a list."""
        for key, field in fields.items():
            is_list = key.endswith("map")
            for holder in field if key == "omap" else () if is_list else [field]:
                for child in holder:
                    self._decoder.skip_unknown("element", _key(child) or _tag(child))
            if is_list and (_text(field) or "").strip():
                self._decoder.skip_unknown("text", str(_text(field)).strip())
        for part in element.iter():
            for name in part.keys():  # noqa: SIM118  (an element is no mapping)
                if part is element or name not in ("key", "value"):
                    self._decoder.skip_unknown("XML attribute", str(name))
            is_value = part is not element and part.get("value") is None
            if stray := ((part.tail or "") + ("" if is_value else part.text or "")).strip():
                self._decoder.skip_unknown("text", stray)

    def _entries(self, values: "_Element | None") -> Iterator[Entry]:
        if values is not None:
            for child in values:
                if len(child) or _tag(child) == "list":
                    yield child.get("key"), _nested(child), "string"
                else:
                    yield _entry(child.get("key"), _text(child), self._value_type(_tag(child)))

    def _value_type(self, tag: str) -> ValueType:
        found = _XES_TYPES.get(tag) or find_value_type(tag)
        if found is None:
            message = f"the value type {show(tag)} is unknown; read as string"
            self._decoder.warn("unknown-value-type", message, tag)
        return found or "string"


def _entry(name: str | None, raw: str | None, value_type: ValueType) -> Entry:
    return name, None if value_type != "string" and means_no_value(raw) else raw, value_type


def _nested(element: "_Element") -> list[Raw]:
    """OCEL 2.0 has no lists, so this ends up as text."""
    of_element = [] if element.get("value") is None else [element.get("value")]
    return of_element + [{_key(c): _nested(c) if len(c) else _text(c)} for c in element]


def _key(element: "_Element") -> str:
    return element.get("key", "").removeprefix("ocel:")


def _tag(element: "_Element") -> str:
    return element.tag.rpartition("}")[2]


def _text(element: "_Element") -> str | None:
    return element.get("value", element.text)
