"""The cells of object columns, such as `b1#cargo/v1#carrier{"km":12}`."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import compress
from operator import itemgetter

from ocelstream.formats.json import scanning
from ocelstream.formats.json.parsing import EXACT_DECODER
from ocelstream.model.intake.plain import Raw
from ocelstream.model.limits import MAX_DEPTH
from ocelstream.model.values.types import Value, as_json_value, as_text

_ID_AND_QUALIFIER = re.compile(
    r"((?:[^/#{\\]+|\\[/#{\\]?)*)(?:#((?:[^/{\\]+|\\[/#{\\]?)*))?", re.DOTALL
)
_ESCAPED = re.compile(r"\\([/#{\\])")
_END = re.compile(r"\s*(?:/|\Z)")
_NOTHING = ("", "", None)
_NEEDS_ESCAPE = re.compile(r"[/#{\\]").search
_quoted = json.encoder.encode_basestring
_ESCAPES = str.maketrans({character: "\\" + character for character in "/#{\\"})


Reference = tuple[str, str, dict[str, Raw] | None]  # an id, a qualifier and values


def parse_cell(cell: str) -> list[Reference]:
    """Raises ValueError, with the reason as its message."""
    if "{" in cell or "\\" in cell:
        return [*_with_values_or_escapes(cell)]
    found: list[Reference] = []
    for piece in cell.split("/"):
        id, _, qualifier = piece.partition("#")
        if (reference := (id.strip(), qualifier.strip(), None)) != _NOTHING:
            found.append(reference)
    return found


def plain_references(cells: Sequence[str]) -> tuple[list[int], list[tuple[str, str]]] | None:
    """Of a column: the row of each reference, and its id and qualifier.

    None if any has values or an escape, or lacks an id.
    """
    rows, filled = [*compress(range(len(cells)), cells)], [*filter(None, cells)]
    if "{" in (joined := "/".join(filled)) or "\\" in joined:
        return None
    pieces = [piece.partition("#") for piece in joined.split("/")] if filled else []
    links = [(id.strip(), qualifier.strip()) for id, _, qualifier in pieces]
    if len(links) > len(rows):
        rows = [row for row, cell in zip(rows, filled) for _ in range(cell.count("/") + 1)]
    return (rows, links) if all(map(itemgetter(0), links)) else None


def _with_values_or_escapes(cell: str) -> Iterator[Reference]:
    start = 0
    while start < len(cell) and (match := _ID_AND_QUALIFIER.match(cell, start)):
        id, qualifier, start = match[1], match[2] or "", match.end()
        values: dict[str, Raw] = {}
        if cell.startswith("{", start):
            try:
                values, start = EXACT_DECODER.raw_decode(cell, start)
            except (ValueError, RecursionError) as cause:
                reason = getattr(cause, "msg", str(cause)).lower()
                raise ValueError(f"its values are not a JSON object ({reason})") from None
            text = cell[match.end() : start]
            if len(text) > MAX_DEPTH and scanning.nests_too_deeply(text.encode()):
                raise ValueError("its values are nested too deeply")
        if not (end := _END.match(cell, start)):
            raise ValueError("something other than / follows the values of an object")
        start = end.end()
        if "\\" in match[0]:
            id, qualifier = _ESCAPED.sub(r"\1", id), _ESCAPED.sub(r"\1", qualifier)
        reference = id.strip(), qualifier.strip(), values
        if any(reference):
            yield reference


def escaped_ids(ids: list[str]) -> list[str]:
    joined = "".join(ids)
    return [*map(format_reference, ids)] if any(sign in joined for sign in "/#{\\") else ids


def format_reference(id: str, qualifier: str = "", values: dict[str, Value] | None = None) -> str:
    text = id.translate(_ESCAPES) if _NEEDS_ESCAPE(id) else id
    if qualifier:
        text += "#" + (qualifier.translate(_ESCAPES) if _NEEDS_ESCAPE(qualifier) else qualifier)
    if values:
        inside = ",".join([f"{_quoted(name)}:{_json_of(value)}" for name, value in values.items()])
        # r4pm finds the end by counting braces, also those in strings.
        text += "{" + inside.replace("{", "\\u007b").replace("}", "\\u007d") + "}"
    return text


def _json_of(value: Value) -> str:
    plain = as_json_value(value)
    return _quoted(plain) if isinstance(plain, str) else as_text(plain)
