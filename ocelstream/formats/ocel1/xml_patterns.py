"""The quick way through OCEL 1.0 XML: records in the plain shape that exporters write.

That shape has double quotes, `key` before `value`, no nested lists, and its fields in the order of
an earlier record. A pattern accounts for every byte of a record; any other goes to the parser.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.formats.xml.characters import unescape
from ocelstream.model.records import Kind
from ocelstream.storage.input.scanner import Scanner

_BLANKS = r"[ \t\r\n]*+"
_TEXT = r'[^"<\x00-\x1f]*+'
_TAG = "(?:string|id|date|int|float|boolean)"
_ENTRY = f'<{_TAG} key="{_TEXT}" value="{_TEXT}" ?/>{_BLANKS}'
_ENTRIES = re.compile(r'<(\w+) key="([^"]*)" value="([^"]*)').findall
_TARGETS = re.compile(r' key="[^"<]*+" value="([^"]*)').findall
_FIELDS = {
    "event": ("id", "activity", "timestamp", "vmap", "omap"),
    "object": ("id", "type", "timestamp", "ovmap", "omap"),
}


class PlainRecord(NamedTuple):
    id: str
    type: str
    time: str
    entries: Sequence[Sequence[str]]  # each a tag, a name and a text
    targets: list[str]
    position: str


def plain_records(scanner: Scanner, kind: Kind, keys: tuple[str, ...]) -> Iterator[PlainRecord]:
    """Consumes the records ahead whose fields have these keys, as far as they have been read."""
    if (pattern := _pattern(kind, keys)) is None:
        return
    scanner.skip_blanks()
    while found := pattern.match(scanner.data, scanner.pos):
        is_too_large = len(found[0]) > scanner.max_record_size
        if is_too_large or (record := _record_in(found, str(scanner.place()))) is None:
            return
        scanner.pos = found.end()
        yield record


def _record_in(found: re.Match[bytes], position: str) -> PlainRecord | None:
    try:
        # One call decodes all, and no field has that byte.
        text = b"\0".join(found.group("f0", "f1", "f2", "f3", "f4")).decode()
        if not text.isascii() and ("\ufffe" in text or "\uffff" in text):
            return None
        id, type_name, time, values, links = text.split("\0")
        entries, targets = _ENTRIES(values), _TARGETS(links)
        if "&" in text:
            unescape(text)  # which checks the keys of relations too
            id, type_name, time, *targets = map(unescape, (id, type_name, time, *targets))
            entries = [[*map(unescape, entry)] for entry in entries]
    except (ValueError, KeyError):
        return None
    return PlainRecord(id, type_name, time, entries, targets, position)


@lru_cache(64)
def _pattern(kind: Kind, keys: tuple[str, ...]) -> re.Pattern[bytes] | None:
    """The keys must be known ones, each once. None if one is missing that a record needs."""
    fields, parts = _FIELDS[kind], []
    names = [key.removeprefix("ocel:") for key in keys]
    if not set(fields[: 3 if kind == "event" else 2]) <= set(names):
        return None
    for key, name in zip(keys, names):
        group = f"?P<f{fields.index(name)}>"
        if name.endswith("map"):
            parts.append(f'<list key="{key}"({group} ?/>|>{_BLANKS}(?:{_ENTRY})*+</list>)')
        else:
            parts.append(f'<{_TAG} key="{key}" value="({group}{_TEXT})" ?/>')
    absent = "".join(f"(?P<f{n}>)" for n, name in enumerate(fields) if name not in names)
    return compile_possessive(_BLANKS.join([f"<{kind}>", *parts, f"</{kind}>", absent]).encode())
