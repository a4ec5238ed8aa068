"""The block path for XML: records in the plain shape that exporters write, matched by patterns.

That shape has double quotes, no comments, CDATA or prefixes, and XML attributes in one order, which
is taken from the block itself. The record pattern accounts for every character of the block.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.formats.xml.characters import has_forbidden_bytes, unescape
from ocelstream.formats.xml.records import RELATION_TAGS
from ocelstream.model import twins
from ocelstream.model.intake.plain import Decoded, PlainDecoder
from ocelstream.model.records import Event, Kind, Object

if twins.compiled:
    from ocelstream.formats.xml import _block

_FIELDS = {
    "object": (("id", "type"), ("name", "time")),
    "event": (("id", "type", "time"), ("name",)),
}
_LINK_FIELDS = ("object-id", "qualifier")
_FIRST_LINK = re.compile(rf"<objects>\s*<({'|'.join(RELATION_TAGS)})( [^>]*)")
_FIELD_NAME = re.compile(r' ([\w-]+)="[^"]*')
_INDENTED = re.compile(r">\s+</?(?:attribute|objects|rel)")
_BLANKS = "[ \t\n]*+"

Order = tuple[str, ...]
Finder = Callable[[str], list[Any]]


class _Shape(NamedTuple):
    records: Finder
    values: Finder
    links: Finder


def decode_block(plain: PlainDecoder, kind: Kind, block: bytes) -> list[Decoded]:
    if twins.compiled:
        return _block.decode_block(plain, kind, block)
    if has_forbidden_bytes(block) or (b"]" in block and b"]]>" in block):
        raise ValueError
    text = block.decode()
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")  # as every XML parser must
    find_records, find_values, find_links = _shape_of(kind, text)
    has_references = "&" in text
    batch: list[Object | Event] = []
    for id, type_name, time, values_text, links_text, later_text, unknown in find_records(text):
        if unknown:
            raise ValueError
        values_text += later_text
        values = find_values(values_text) if values_text else []
        links = find_links(links_text) if links_text else []
        if has_references:
            if "&" in id or "&" in type_name or "&" in time:
                id, type_name, time = _unescaped((id, type_name, time))
            if "&" in values_text:
                values = [*map(_unescaped, values)]
            if "&" in links_text:
                links = [*map(_unescaped, links)]
        if kind == "event":
            batch.append(plain.event(id, type_name, time, values, links))
        else:
            batch.append(plain.object_(id, type_name, values, links))
    return [batch] if batch else []


def _unescaped(fields: tuple[str, ...]) -> tuple[str, ...]:
    return tuple([unescape(field) if "&" in field else field for field in fields])


def _shape_of(kind: Kind, text: str) -> _Shape:
    own_fields, value_fields = _FIELDS[kind]
    link = _FIRST_LINK.search(text)
    return _compile(
        kind,
        _order(_first_tag(text, kind), own_fields),
        _order(_first_tag(text, "attribute"), value_fields),
        link[1] if link else RELATION_TAGS[0],
        _order(link[2] if link else "", _LINK_FIELDS),
        _INDENTED.search(text, 0, 1000) is not None,
    )


def _first_tag(text: str, name: str) -> str:
    start = text.find(f"<{name} ")
    return text[start : text.find(">", start)] if start >= 0 else ""


def _order(tag: str, fields: Order) -> Order:
    found = tuple(_FIELD_NAME.findall(tag))
    return found if sorted(found) == sorted(fields) else fields


@lru_cache(64)
def _compile(
    kind: Kind, head: Order, value: Order, link_tag: str, link: Order, is_indented: bool
) -> _Shape:
    def start_tag(name: str, order: Order, field: str) -> str:
        return f"<{name}" + "".join(f' {key}="{field}"' for key in order)

    def list_of(name: str, entry: str) -> str:
        entries = f"((?:{blanks}{entry})*+)"
        return f"(?:<{name}(?:>{entries}{blanks}</{name}>| ?/>){blanks})?"

    checked, captured = r'[^"<\t\n]*+', '([^"]*+)'
    # Allowing for white space that is not there would cost a tenth of the time.
    blanks = _BLANKS if is_indented else ""
    values = list_of(
        "attributes", start_tag("attribute", value, checked) + "(?:>[^<]*+</attribute>| ?/>)"
    )
    links = list_of("objects", start_tag(link_tag, link, checked) + f"(?: ?/>|></{link_tag}>)")
    content = f"(?:>{blanks}{values}{links}{values}</{kind}>| ?/>){_BLANKS}"
    no_time = "()" if kind == "object" else ""  # so that both kinds have the same groups
    record = start_tag(kind, head, f"({checked})") + no_time + content + "|(.+)"
    own_fields, value_fields = _FIELDS[kind]
    return _Shape(
        _finder(record, head, own_fields),
        _finder(start_tag("attribute", value, captured) + "(?:>([^<]*+))?", value, value_fields),
        _finder(start_tag(link_tag, link, captured), link, _LINK_FIELDS),
    )


def _finder(pattern: str, order: Order, wanted: Order) -> Finder:
    """Finds all matches, with their first groups in the wanted order."""
    compiled = compile_possessive(pattern)
    if order == wanted:
        return compiled.findall
    rearrange = itemgetter(*map(order.index, wanted), *range(len(order), compiled.groups))
    return lambda text: [*map(rearrange, compiled.findall(text))]
