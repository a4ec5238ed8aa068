"""The cells of object columns, such as `b1#cargo/v1#carrier{"km":12}`."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ocelstream.formats.json import scanning
from ocelstream.formats.json.parsing import EXACT_DECODER
from ocelstream.model.values.types import Value, as_json_value

_ID_AND_QUALIFIER = re.compile(
    r"((?:[^/#{\\]+|\\[/#{\\]?)*)(?:#((?:[^/{\\]+|\\[/#{\\]?)*))?", re.DOTALL
)
_ESCAPED = re.compile(r"\\([/#{\\])")
_END = re.compile(r"\s*(?:/|\Z)")
_NOTHING = ("", "", None)
_NEEDS_ESCAPE = re.compile(r"[/#{\\]").search
_ENCODE = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
_ESCAPES = str.maketrans({character: "\\" + character for character in "/#{\\"})


Reference = tuple[str, str, dict[str, Any] | None]  # an id, a qualifier and values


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


def _with_values_or_escapes(cell: str) -> Iterator[Reference]:
    start = 0
    while start < len(cell) and (match := _ID_AND_QUALIFIER.match(cell, start)):
        id, qualifier, start = match[1], match[2] or "", match.end()
        values: dict[str, Any] = {}
        if cell.startswith("{", start):
            try:
                values, start = EXACT_DECODER.raw_decode(cell, start)
            except (ValueError, RecursionError) as cause:
                reason = getattr(cause, "msg", str(cause)).lower()
                raise ValueError(f"its values are not a JSON object ({reason})") from None
            if scanning.nests_too_deeply(cell[match.end() : start].encode()):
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
    return [*map(format_reference, ids)] if _NEEDS_ESCAPE("".join(ids)) else ids


def format_reference(id: str, qualifier: str = "", values: dict[str, Value] | None = None) -> str:
    text = id.translate(_ESCAPES) if _NEEDS_ESCAPE(id) else id
    if qualifier:
        text += "#" + (qualifier.translate(_ESCAPES) if _NEEDS_ESCAPE(qualifier) else qualifier)
    if values:
        plain = {name: as_json_value(value) for name, value in values.items()}
        inside = _ENCODE(plain)[1:-1]
        # r4pm finds the end by counting braces, also those in strings.
        text += "{" + inside.replace("{", "\\u007b").replace("}", "\\u007d") + "}"
    return text
