"""Finds where JSON values end, without parsing them."""

import re
from functools import cache, lru_cache

from ocelstream.formats.json.parsing import malformed, parse, parse_exactly, syntax_error, too_deep
from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.model.limits import MAX_DEPTH
from ocelstream.model.problems import OcelError
from ocelstream.storage.input.cursor import Cursor

# These also match a beginning that the end of the window cuts short.
_STRING = rb'"[^"\\]*+(?:\\.?[^"\\]*+)*+(?:"|\Z)'
_SCALAR = compile_possessive(_STRING + rb"|[-+.\w]*+")
ESCAPE = re.compile(rb"\\.")
USUAL_DEPTH = 4
_FIRST_KEY = re.compile(rb'\{\s*("\w{1,20}")')
_SMALL_VALUE = 2**16


@cache
def _container(depth: int) -> re.Pattern[bytes]:
    pattern = rb"(?!)"
    for _ in range(depth):
        pattern = rb'[\[{](?:[^"\[\]{}]++|' + _STRING + b"|" + pattern + rb")*+(?:[\]}]|\Z)"
    return compile_possessive(pattern)


def take_value(cursor: Cursor) -> bytes:
    """Consume the value at the cursor. Brackets and quotes pair up; nothing else is checked."""
    first = cursor.peek(1)
    if first not in (b"[", b"{"):
        size = cursor.measure(_SCALAR)
        if not size:
            raise unexpected(cursor, "a value")
    else:
        try:
            size = cursor.measure(_container(USUAL_DEPTH)) or cursor.measure(_container(MAX_DEPTH))
        except OcelError as failure:
            raise _fault_ahead(cursor) or failure from None
        if not size:
            raise _fault_ahead(cursor) or too_deep(cursor.place())
    if not cursor.fill(size + 1):  # inside a document, something follows every value
        raise _fault_ahead(cursor) or cursor.cut_off("the JSON document")
    return cursor.take(size)


def nests_too_deeply(text: bytes) -> bool:
    text = text.lstrip()
    if text.count(b"[") + text.count(b"{") <= MAX_DEPTH or not text.startswith((b"[", b"{")):
        return False
    return not _container(MAX_DEPTH).match(text)


def expect(cursor: Cursor, *choices: bytes) -> bytes:
    """Consume white space and one of the punctuation marks."""
    if cursor.skip_blanks() not in choices:
        raise unexpected(cursor, " or ".join(repr(choice.decode()) for choice in choices))
    return cursor.take(1)


def take_key(cursor: Cursor) -> str:
    """Consume `"key":`, and stop at the value."""
    if cursor.skip_blanks() != b'"':
        raise unexpected(cursor, "a key in double quotes")
    place = cursor.place()
    key = parse_exactly(take_value(cursor), place)
    expect(cursor, b":")
    cursor.skip_blanks()
    return str(key)


def unexpected(cursor: Cursor, expected: str) -> OcelError:
    if not cursor.peek(1):
        return cursor.cut_off("the JSON document")
    return malformed(f"expected {expected}", cursor.data[cursor.pos :], cursor.place())


def check_and_skip(cursor: Cursor, depth: int = 1) -> None:
    """Consume a value of any size, and fail if it is not JSON."""
    first = cursor.skip_blanks()
    cursor.try_fill(_SMALL_VALUE)
    small = _container(USUAL_DEPTH).match(cursor.data, cursor.pos, cursor.pos + _SMALL_VALUE)
    place = cursor.place()
    if first not in (b"[", b"{") or (small and len(small[0]) < _SMALL_VALUE):
        parse(take_value(cursor), place)
        return
    if depth > MAX_DEPTH:
        raise too_deep(place)
    closer = b"]" if cursor.take(1) == b"[" else b"}"
    if cursor.skip_blanks() == closer:
        cursor.take(1)
        return
    while True:
        if closer == b"}":
            take_key(cursor)
        check_and_skip(cursor, depth + 1)
        if expect(cursor, b",", closer) == closer:
            return


def record_boundary(cursor: Cursor) -> re.Pattern[bytes]:
    first_key = _FIRST_KEY.match(cursor.data, cursor.pos)
    return _boundary_before(first_key[1] if first_key else b'"id"')


@lru_cache(16)
def _boundary_before(key: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"\}\s*+,\s*+(?=\{\s*+" + key + b")")


def _fault_ahead(cursor: Cursor) -> OcelError | None:
    """One lost quote makes the rest of the file look like a single value: find the real cause."""
    return syntax_error(cursor.data[cursor.pos : cursor.pos + 2**20], cursor.place(), partial=True)
