"""From a parsed XML element of any shape to the decoder."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ocelstream.formats.reading import Reading
from ocelstream.model.batches import Records
from ocelstream.model.intake.decoding import Decoder, UnusableRecordError
from ocelstream.model.problems import Place, show
from ocelstream.model.records import Kind

if TYPE_CHECKING:
    from lxml.etree import _Element

# The specification's example, prose and schema each use another name.
RELATION_TAGS = ("relationship", "relobj", "object")
_SCHEMA_HINTS = "{http://www.w3.org/2001/XMLSchema-instance}"


def decode_type(
    reading: Reading, kind: Kind, element: "_Element", text: bytes, place: Place
) -> None:
    decoder = reading.decoder
    decoder.begin(f"{kind} type", fields_of(element).get("name"), place)
    _fields(decoder, element, ("name",))
    attributes = []
    for _, child in _entries(decoder, element, {"attributes": ("attribute",)}):
        name, word = _fields(decoder, child, ("name", "type"))
        _skip_content(decoder, child)
        attributes.append((name, word))
    try:
        decoder.declare(kind, attributes)
    except UnusableRecordError as unusable:
        reading.set_aside(unusable, place, text.decode)


def decode_record(
    reading: Reading, kind: Kind, element: "_Element", text: bytes, place: Place
) -> Records:
    decoder = reading.decoder
    decoder.begin(kind, fields_of(element).get("id"), place)
    is_event = kind == "event"
    head = _fields(decoder, element, ("id", "type", "time") if is_event else ("id", "type"))
    values, links = [], []
    lists = {"attributes": ("attribute",), "objects": RELATION_TAGS}
    for list_name, child in _entries(decoder, element, lists):
        if list_name == "attributes":
            fields = _fields(decoder, child, ("name",) if is_event else ("name", "time"))
            values.append((fields[0], fields[-1], _value(decoder, child)))
        else:
            target, qualifier = _fields(decoder, child, ("object-id", "qualifier"))
            _skip_content(decoder, child)
            links.append((target, qualifier))
    try:
        if is_event:
            return [decoder.event(head[1], head[2], [(n, v) for n, _, v in values], links)]
        return [decoder.object_(head[1], values, links)]
    except UnusableRecordError as unusable:
        reading.set_aside(unusable, place, text.decode)
        return []


def fields_of(element: "_Element") -> dict[str, str]:
    """An element's XML attributes by local name. One without a prefix outranks its namesakes."""
    fields: dict[str, str] = {}
    for key, value in element.items():
        name = _local(str(key))
        if not str(key).startswith(_SCHEMA_HINTS):
            is_outranked = name != key and (name in fields or element.get(name) is not None)
            fields[str(key) if is_outranked else name] = str(value)
    return fields


def _fields(decoder: Decoder, element: "_Element", known: tuple[str, ...]) -> list[str | None]:
    fields = fields_of(element)
    found = [fields.pop(name, None) for name in known]
    for name in fields:
        decoder.skip_unknown("XML attribute", name)
    return found


def _entries(
    decoder: Decoder, record: "_Element", lists: dict[str, tuple[str, ...]]
) -> Iterator[tuple[str, "_Element"]]:
    """The entries of the lists in a record, each with the name of its list."""
    for child in _children(decoder, record, tuple(lists)):
        _fields(decoder, child, ())
        list_name = _local(child.tag)
        for entry in _children(decoder, child, lists[list_name]):
            yield list_name, entry


def _children(decoder: Decoder, parent: "_Element", known: tuple[str, ...]) -> Iterator["_Element"]:
    _skip_text(decoder, parent.text)
    for child in parent:
        if _local(child.tag) in known:
            yield child
        else:
            decoder.skip_unknown("element", _local(child.tag))
        _skip_text(decoder, child.tail)


def _skip_content(decoder: Decoder, element: "_Element") -> None:
    for _ in _children(decoder, element, ()):
        pass


def _skip_text(decoder: Decoder, text: str | None) -> None:
    if text and text.strip():
        decoder.warn("unknown-field", f"skipped the stray text {show(text.strip())}")


def _value(decoder: Decoder, element: "_Element") -> str | None:
    if element.get(_SCHEMA_HINTS + "nil") in ("true", "1") and not element.text:
        return None
    if not len(element):
        return element.text or ""
    for child in element:
        message = f"a value holds the element {show(_local(child.tag))}; only its text is kept"
        decoder.warn("unknown-field", message, _local(child.tag))
    return "".join(map(str, element.itertext()))


def _local(name: str) -> str:
    return name.rpartition("}")[2]
