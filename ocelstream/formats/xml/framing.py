"""Finds where XML elements end, without parsing them.

An element ends at the end tag that balances the tags of its own name. All else is only stepped
over, with care for comments and CDATA, in which anything may stand; lxml judges it afterwards.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.formats.xml.parsing import malformed, syntax_error
from ocelstream.model.problems import OcelError, Place, error
from ocelstream.storage.input.other_files import WEB_PAGE, lookalike, not_a_log
from ocelstream.storage.input.scanner import Scanner

_TAG_REST = rb"""(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+>"""
_TAG = compile_possessive(rb"</?([^\s<>/!?\"']++)" + _TAG_REST)
_UP_TO_NEXT_TAG = compile_possessive(rb"<[^<]*+")
_OPAQUE = rb"<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>"
# These two also match a beginning that the end of the window cuts short.
_ASIDE = re.compile(rb"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)
_TEXT = re.compile(rb"<!\[CDATA\[.*?(?:\]\]>|\Z)|[^<]*+", re.DOTALL)
_NAMESPACE = re.compile(rb"""\s(xmlns(?::[^\s=]+)?)\s*=\s*("[^"]*"|'[^']*')|"[^"]*"|'[^']*'""")


class Tag(NamedTuple):
    name: bytes
    text: bytes
    place: Place

    @property
    def local_name(self) -> str:
        return self.name.rpartition(b":")[2].decode(errors="replace")

    @property
    def is_end(self) -> bool:
        return self.text.startswith(b"</")

    @property
    def is_empty(self) -> bool:
        return self.text.endswith(b"/>")

    def namespaces(self, outer: bytes = b"") -> bytes:
        """The namespace declarations in force inside this tag, as attributes on one line."""
        found = dict(_NAMESPACE.findall(outer + self.text))
        found.pop(b"", None)
        return b"".join(b" %b=%b" % pair for pair in found.items()).replace(b"\n", b" ")


def skip_asides(scanner: Scanner) -> bytes:
    """Pass white space, comments and processing instructions. Returns the next byte."""
    while (first := scanner.skip_blanks()) and scanner.peek(4).startswith((b"<!--", b"<?")):
        size = scanner.measure(_ASIDE)
        if not scanner.peek(size).endswith((b"-->", b"?>")):
            raise scanner.cut_off("a comment")
        scanner.take(size)
    return first


def take_text(scanner: Scanner) -> bytes:
    """Consume text or a CDATA section; nothing if a tag is next."""
    scanner.fill(9)
    return scanner.take(scanner.measure(_TEXT))


def peek_tag(scanner: Scanner) -> Tag:
    match = _TAG.match(scanner.data, scanner.pos)
    if match is None:
        size = scanner.measure(_UP_TO_NEXT_TAG)
        match = _TAG.match(scanner.data, scanner.pos)
        if match is None:
            raise _not_a_tag(scanner, size)
    return Tag(match[1], match[0], scanner.place())


def take_element(scanner: Scanner, tag: Tag, namespaces: bytes) -> bytes:
    """Consume the element that starts at the scanner, with `tag`."""
    text = bytearray()
    try:
        for piece in element_pieces(scanner, tag.name):
            text += piece
            if len(text) > scanner.max_record_size:
                raise scanner.too_large(tag.place)
    except OcelError as failure:
        # One lost end tag makes the rest of the file look like a single element.
        raise syntax_error([bytes(text[: 2**22])], namespaces, tag.place) or failure from None
    return bytes(text)


def element_pieces(scanner: Scanner, name: bytes, depth: int = 0) -> Iterator[bytes]:
    """Consume an element of any size; with `depth` 1, the rest of one that has been entered."""
    others = _all_but_tags_named(name)
    while True:
        data, end = scanner.data, scanner.pos
        while (match := others.match(data, end)) and (tag := _TAG.match(data, match.end())):
            end = tag.end()
            depth += -1 if tag[0][1:2] == b"/" else 0 if tag[0].endswith(b"/>") else 1
            if depth == 0:
                yield scanner.take(end - scanner.pos)
                return
        yield scanner.take((match.end() if match else end) - scanner.pos)
        _read_on(scanner, name)


def _read_on(scanner: Scanner, name: bytes) -> None:
    """What is left in the window is either incomplete or wrong."""
    rest = scanner.data[scanner.pos :]
    if b"<" in rest[1:] and not rest.startswith((b"<!--", b"<![CDATA[", b"<?")):
        raise _not_a_tag(scanner, 0)
    if len(rest) > scanner.max_record_size:
        raise scanner.too_large(scanner.place())
    scanner.read_more(len(rest))
    if len(scanner.data) - scanner.pos == len(rest):
        raise scanner.cut_off(f"<{name[:40].decode(errors='replace')}>")


@lru_cache(32)
def _all_but_tags_named(name: bytes) -> re.Pattern[bytes]:
    other_tag = rb"<(?![!?]|/?" + re.escape(name) + rb"[\s/>])[^<>]*+>"
    return compile_possessive(rb"(?:[^<]++|" + other_tag + b"|" + _OPAQUE + b")*+")


def _not_a_tag(scanner: Scanner, size: int) -> OcelError:
    if scanner.peek(9).upper() == b"<!DOCTYPE":
        message = "the XML has a DOCTYPE, so it is unsafe to read; a log needs none, so remove it"
        if lookalike(scanner.peek(64)):
            message = not_a_log(WEB_PAGE).problem.message
        return error("doctype", message, position=scanner.place())
    if not scanner.fill(size + 1):
        return scanner.cut_off("a tag")
    return malformed("expected a tag", scanner.place(), scanner.peek(24))
