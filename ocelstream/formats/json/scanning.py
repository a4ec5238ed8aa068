"""Finds where JSON values end, without parsing them."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache

from ocelstream.formats.json.parsing import malformed, parse, parse_exactly, syntax_error
from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.model.limits import MAX_DEPTH
from ocelstream.model.problems import OcelError
from ocelstream.storage.input.scanner import Scanner, too_deep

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


def take_value(scanner: Scanner) -> bytes:
    """Consume the value at the scanner. Brackets and quotes pair up; nothing else is checked."""
    first = scanner.peek(1)
    if first not in (b"[", b"{"):
        size = scanner.measure(_SCALAR)
        if not size:
            raise unexpected(scanner, "a value")
    else:
        try:
            size = scanner.measure(_container(USUAL_DEPTH))
            size = size or scanner.measure(_container(MAX_DEPTH))
        except OcelError as failure:
            raise _fault_ahead(scanner) or failure from None
        if not size:
            raise _fault_ahead(scanner) or too_deep("JSON", scanner.place())
    if not scanner.fill(size + 1):  # inside a document, something follows every value
        raise _fault_ahead(scanner) or scanner.cut_off("the JSON document")
    return scanner.take(size)


def nests_too_deeply(text: bytes) -> bool:
    text = text.lstrip()
    if text.count(b"[") + text.count(b"{") <= MAX_DEPTH or not text.startswith((b"[", b"{")):
        return False
    return not _container(MAX_DEPTH).match(text)


def expect(scanner: Scanner, *choices: bytes) -> bytes:
    """Consume white space and one of the punctuation marks."""
    if scanner.skip_blanks() not in choices:
        raise unexpected(scanner, " or ".join(repr(choice.decode()) for choice in choices))
    return scanner.take(1)


def take_key(scanner: Scanner) -> str:
    """Consume `"key":`, and stop at the value."""
    if scanner.skip_blanks() != b'"':
        raise unexpected(scanner, "a key in double quotes")
    place = scanner.place()
    key = parse_exactly(take_value(scanner), place)
    expect(scanner, b":")
    scanner.skip_blanks()
    return str(key)


def unexpected(scanner: Scanner, expected: str) -> OcelError:
    if not scanner.peek(1):
        return scanner.cut_off("the JSON document")
    return malformed(f"expected {expected}", scanner.data[scanner.pos :], scanner.place())


def check_and_skip(scanner: Scanner, depth: int = 1) -> None:
    """Consume a value of any size, and fail if it is not JSON."""
    first = scanner.skip_blanks()
    scanner.try_fill(_SMALL_VALUE)
    small = _container(USUAL_DEPTH).match(scanner.data, scanner.pos, scanner.pos + _SMALL_VALUE)
    place = scanner.place()
    if first not in (b"[", b"{") or (small and len(small[0]) < _SMALL_VALUE):
        parse(take_value(scanner), place)
        return
    if depth > MAX_DEPTH:
        raise too_deep("JSON", place)
    for _ in members(scanner):
        check_and_skip(scanner, depth + 1)


def members(scanner: Scanner) -> Iterator[str | None]:
    """Stop at each value of an object, with its key, or of a list. The caller consumes it."""
    closer = b"}" if expect(scanner, b"{", b"[") == b"{" else b"]"
    if scanner.skip_blanks() == closer:
        scanner.take(1)
        return
    while True:
        scanner.skip_blanks()
        yield take_key(scanner) if closer == b"}" else None
        if expect(scanner, b",", closer) == closer:
            return


def record_boundary(scanner: Scanner) -> re.Pattern[bytes]:
    first_key = _FIRST_KEY.match(scanner.data, scanner.pos)
    return _boundary_before(first_key[1] if first_key else b'"id"')


@lru_cache(16)
def _boundary_before(key: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"\}\s*+,\s*+(?=\{\s*+" + key + b")")


def _fault_ahead(scanner: Scanner) -> OcelError | None:
    """One lost quote makes the rest of the file look like a single value: find the real cause."""
    ahead = scanner.data[scanner.pos : scanner.pos + 2**20]
    return syntax_error(ahead, scanner.place(), partial=True)
