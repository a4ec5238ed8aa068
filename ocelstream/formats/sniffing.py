"""Tells an input's format from its first bytes, or says what it is instead."""

import errno
import os
import re

from ocelstream.formats.csv.header import CLASSIC_FIXED, FIXED, LOOK_AHEAD, find_header
from ocelstream.formats.patterns import compile_possessive
from ocelstream.formats.strangers import WEB_PAGE, describe, known_stranger, not_a_log
from ocelstream.formats.table import FORMATS, Format
from ocelstream.storage.hosting import SQLITE_MAGIC
from ocelstream.storage.source import ZIP_MAGIC, Source

_JSON_TOKEN = compile_possessive(rb'"((?:[^"\\]++|\\.)*+)"(\s*:\s*)?|[\[\]{}]|"')
_LINE_KIND = re.compile(rb'"(start|end|objectType|eventType|object|event)"')
_XML_TOKEN = re.compile(
    rb"""<!--.*?(?:-->|\Z)
    | (?P<ocel1> <global\s+scope=.(?:log|object) | <events>\s*<event>\s*<\w+\s+(?:key|value)=
                 | <objects>\s*<object>\s*<\w+\s+(?:key|value)= )
    | (?P<xml> <(?:[\w.-]+:)?(?:object-types|event-types|trace|event\s|object\s) )""",
    re.VERBOSE | re.DOTALL,
)
_DOCUMENT_KEYS = (b"objectTypes", b"eventTypes", b"objects", b"events")


def sniff(source: Source, requested: str | None = None) -> Format:
    """A request for JSON, XML or CSV still leaves the version of OCEL to be found."""
    if source.folder is not None:
        if requested is not None and not FORMATS[requested].is_bundle:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), source.name)
        return FORMATS["bundle"]
    if requested not in (None, "json", "xml", "csv"):
        return FORMATS[str(requested)]
    head = source.peek(lambda head: len(head) >= LOOK_AHEAD or _format_of(head))
    # A web page that has a DOCTYPE is left to the XML reader, which gives it that code.
    stranger = None if head.startswith((SQLITE_MAGIC, *ZIP_MAGIC)) else known_stranger(head)
    if stranger and not (stranger == WEB_PAGE and re.match(rb"\s*<!doctype", head, re.I)):
        raise not_a_log(stranger)
    name = _format_of(head) or _likely_format(head)
    if requested is not None and name != "ocel1":
        name = requested
    if name is None:
        raise not_a_log(describe(head))
    return FORMATS[name]


def _format_of(head: bytes) -> str | None:
    """None if more of the input could change the answer."""
    if head.startswith(SQLITE_MAGIC):
        return "sqlite"
    if head.startswith(ZIP_MAGIC):
        return "bundle"
    start = head.lstrip()
    if start.startswith(b"<"):
        return _xml_flavour(start)
    return _json_flavour(start) if start.startswith(b"{") else None


def _likely_format(head: bytes) -> str | None:
    """`head` is all that will be seen."""
    start = head.lstrip()
    if start.startswith(b"<"):
        return "xml"
    if re.match(rb'\{\s*"ocel:', start):
        return "ocel1"
    if start.startswith(b"{"):
        return "jsonl" if re.match(rb'\{\s*"(id|attributes)"', start) else "json"
    if not start and len(head) >= LOOK_AHEAD:
        return "json"  # its reader gets past any amount of white space
    if start.startswith(b"PAR1"):
        return None
    return (
        "csv" if find_header(head, FIXED) else "ocel1" if find_header(head, CLASSIC_FIXED) else None
    )


def _xml_flavour(head: bytes) -> str | None:
    for token in _XML_TOKEN.finditer(head):
        if token.lastgroup:
            return token.lastgroup
    return None


def _json_flavour(head: bytes) -> str | None:
    """JSON Lines has a `kind` at the top of its first object. None if that is still open."""
    depth = 0
    for token in _JSON_TOKEN.finditer(head):
        if token[0] == b'"':
            break
        if token[1] is None:
            depth += 1 if token[0] in b"[{" else -1
            if depth == 0:
                return "json"
        elif depth == 1 and token[2]:
            if token[1] in _DOCUMENT_KEYS:
                return "json"
            if token[1] in (b"ocel:events", b"ocel:objects"):
                return "ocel1"
            if token[1] == b"kind" and _LINE_KIND.match(head, token.end()):
                return "jsonl"
    return None
