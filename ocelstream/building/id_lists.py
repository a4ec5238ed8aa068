"""Cells of text that hold a list of ids."""

import json
import re
from contextlib import suppress
from decimal import Decimal

from ocelstream.building.tables.chunks import Cell, id_text

_QUOTED = r""" "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' """
_BARE = r"""[^,"'\[\]{}]+"""
_ITEM = re.compile(rf"\s*(?: (?P<quoted>{_QUOTED}) \s*,? | (?P<bare>{_BARE}) (?:,|$) )", re.VERBOSE)
_GUID = re.compile(r"\{[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}\}")
_EMPTY_SET = "set()"


def json_items(text: str) -> list[str] | None:
    """None unless it is a JSON list of simple values, or a list as we write those of XES."""
    if text.lstrip().startswith(("[", '{"value":[')):
        with suppress(ValueError, RecursionError):
            found = json.loads(text, parse_float=Decimal)
            items = [*map(_without_key, found["value"] if isinstance(found, dict) else found)]
            if not any(isinstance(item, list | dict) for item in items):
                return [*map(id_text, items)]
    return None


def may_have_lists(joined_cells: str) -> bool:
    return "[" in joined_cells or "{" in joined_cells or _EMPTY_SET in joined_cells


def printed_items(text: str) -> list[str] | None:
    """Of a list or a set as JSON, Python, NumPy or PostgreSQL print it. None for other text."""
    if text == _EMPTY_SET:
        return []
    if text[:1] + text[-1:] not in ("[]", "{}"):
        return None
    if (items := json_items(text)) is not None:
        return items
    items, inner, at = [], text[1:-1].strip(), 0
    while at < len(inner):
        if not (item := _ITEM.match(inner, at)):
            return None
        items.append(item["bare"] or _unquoted(item["quoted"]))
        at = item.end()
    return items


def is_plainly_a_list(text: str) -> bool:
    """[draft] may be a name, and Windows puts braces around a GUID."""
    if (items := printed_items(text)) is None or _GUID.fullmatch(text.lower()):
        return False
    is_one_word = text[0] == "[" and items == [text[1:-1]] and json_items(text) is None
    return not is_one_word


def is_one_guid(text: str) -> bool:
    """PostgreSQL prints a list of one UUID in the same way, but in lower case."""
    return _GUID.fullmatch(text.lower()) is not None and text != text.lower()


def _unquoted(text: str) -> str:
    """Python escapes what cannot be printed. PostgreSQL escapes only quotes and the backslash."""

    def unescaped(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else {"n": "\n", "t": "\t"}.get(code, code)

    return re.sub(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|.)", unescaped, text[1:-1])


def _without_key(item: Cell) -> Cell:
    return next(iter(item.values())) if isinstance(item, dict) and len(item) == 1 else item
