"""The block path for JSON and JSON Lines: records that orjson has parsed, in the usual shape.

Looking up known keys would miss unknown and repeated ones. So the strings that were used are
counted, keys included, and must account for every quote in the text.
"""

import re
from itertools import chain
from operator import itemgetter

import orjson

from ocelstream.formats.json.encoding import LARGEST_FOR_ORJSON
from ocelstream.formats.json.scanning import ESCAPE, USUAL_DEPTH
from ocelstream.model import twins
from ocelstream.model.batches import Records
from ocelstream.model.intake.plain import Decoded, PlainDecoder, Raw
from ocelstream.model.records import Event, Kind, Object

if twins.compiled:
    from ocelstream.formats.json import _block

_ALL_BUT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_LINK = itemgetter("objectId", "qualifier")
_VALUE = itemgetter("name", "value")
_CHANGE = itemgetter("name", "time", "value")


def load_quickly(text: bytes) -> Raw:
    if len(text) > LARGEST_FOR_ORJSON:
        raise ValueError
    return orjson.loads(text)


def decode_elements(plain: PlainDecoder, kind: Kind, block: bytes) -> list[Decoded]:
    """Each is followed by a comma."""
    if twins.compiled:
        return _block.decode_elements(plain, kind, block)
    parsed = load_quickly(b"[%b0]" % block)  # it takes one more element to make them a list
    parsed.pop()
    return [_decode_parsed(plain, kind, parsed, block)] if parsed else []


def decode_lines(plain: PlainDecoder, kind: Kind, lines: bytes) -> list[Decoded]:
    if twins.compiled:
        return _block.decode_lines(plain, kind, lines)
    parsed = [*map(load_quickly, lines.removesuffix(b"\n").split(b"\n"))]
    if {raw["kind"] for raw in parsed} != {kind}:
        raise ValueError
    return [_decode_parsed(plain, kind, parsed, lines, strings=2 * len(parsed))]


def is_balanced(block: bytes) -> bool:
    """Whether the block surely ends as it starts: outside all strings and brackets."""
    if twins.compiled:
        return _block.is_balanced(block)
    block = ESCAPE.sub(b"", block) if b"\\" in block else block
    skeleton = block.translate(None, _ALL_BUT_STRUCTURE).replace(b'""', b"")
    if b'"' in skeleton:
        skeleton = re.sub(rb'"[^"]*"', b"", skeleton)
    for _ in range(USUAL_DEPTH):
        # The dot keeps the brackets around it apart, so that a round takes away just one level.
        skeleton = skeleton.replace(b"{}", b".").replace(b"[]", b"").replace(b".", b"")
    return not skeleton


def _decode_parsed(
    plain: PlainDecoder, kind: Kind, parsed: list[Raw], text: bytes, strings: int = 0
) -> Records:
    """`strings` counts those of the text that the caller has accounted for."""
    is_event = kind == "event"
    fields = _VALUE if is_event else _CHANGE
    batch: list[Object | Event] = []
    all_links: list[Raw] = []
    all_values: list[Raw] = []  # with the times, everything that may or may not be a string
    for raw in parsed:
        values: list[Raw] = []
        links: list[Raw] = []
        if "attributes" in raw:
            strings += 1
            if (entries := raw["attributes"]) is not None:
                values = [*map(fields, entries)]
                all_values += values
        if "relationships" in raw:
            strings += 1
            if (entries := raw["relationships"]) is not None:
                links = [*map(_LINK, entries)]
                all_links += links
        if is_event:
            time = raw["time"]
            strings += 6 if type(time) is str else 5
            batch.append(plain.event(raw["id"], raw["type"], time, values, links))
        else:
            strings += 4
            batch.append(plain.object_(raw["id"], raw["type"], values, links))
    "".join(chain.from_iterable(all_links))  # raises TypeError unless all are text
    strings += 4 * len(all_links) + (2 if is_event else 3) * len(all_values)
    strings += [*map(type, chain.from_iterable(all_values))].count(str)
    surplus = text.count(b'"') - 2 * strings
    if surplus and surplus != ESCAPE.findall(text).count(b'\\"'):
        raise ValueError
    return batch
