"""The block path for XES: whole traces in the plain shape that exporters write, as columns of text.

That shape has only simple attributes, each an empty element with `key` and then `value` in double
quotes. It has no comments, CDATA or prefixes. The pattern accounts for every character of a block.
"""

from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.formats.xml.characters import has_forbidden_bytes, unescape
from ocelstream.model import twins

if twins.compiled:
    from ocelstream.formats.xml import _xes_block

_TEXT = r'"([^"<\t\n\r]*+)"'
_TOKEN = compile_possessive(
    rf"[ \t\r\n]*+(?:<(string|date|int|float|boolean|id) key={_TEXT} value={_TEXT} ?/>"
    r"|<(/?(?:trace|event))>|.)"
)
_NEXT = {  # what is open after a tag, by what was open before
    ("", "trace"): "trace",
    ("trace", "event"): "event",
    ("event", "/event"): "trace",
    ("trace", "/trace"): "",
}

# By tag and key, in the order of their first use. A column ends with its last value.
Columns = dict[tuple[str, str], list[str | None]]


def decode_traces(block: bytes) -> tuple[list[int], Columns, Columns]:
    """The number of events in each trace, the traces' own attributes, and those of the events.

    Raises ValueError or KeyError at any other shape, and at an attribute that an element has twice.
    """
    if twins.compiled:
        return _xes_block.decode_traces(block)
    if has_forbidden_bytes(block) or b"]]>" in block:
        raise ValueError
    columns: dict[str, Columns] = {"trace": {}, "event": {}}
    sizes, counts, inside = [], {"trace": 0, "event": 0}, ""
    for tag, key, text, bracket in _TOKEN.findall(block.decode().rstrip(" \t\r\n")):
        if tag:
            cells = columns[inside].setdefault((tag, unescape(key) if "&" in key else key), [])
            if (gap := counts[inside] - 1 - len(cells)) < 0:
                raise ValueError
            cells += [None] * gap
            cells.append(unescape(text) if "&" in text else text)
            continue
        inside = _NEXT[inside, bracket]
        if bracket == "trace":
            sizes.append(0)
        elif bracket == "event":
            sizes[-1] += 1
        if bracket == inside:
            counts[inside] += 1
    if inside:
        raise ValueError
    return sizes, columns["trace"], columns["event"]
