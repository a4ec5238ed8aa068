"""Tells an input's format from its first bytes, or says what it is instead."""

import errno
import os
import re

from ocelstream.formats.csv.header import find_header
from ocelstream.formats.patterns import compile_possessive
from ocelstream.formats.table import FORMATS, Format
from ocelstream.model.problems import OcelError, error, show
from ocelstream.storage.source import SQLITE_MAGIC, ZIP_MAGIC, Source

LOOK_AHEAD = 2**16
_OTHER_FILES = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet",
    b"PAR1": "one Parquet table; give the folder or the archive of its bundle",
    b"%PDF": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
    b"[": "a JSON list; a log is an object with the keys objectTypes, eventTypes, objects, events",
}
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
    """A request for JSON or XML still leaves the version of OCEL to be found."""
    if source.folder is not None:
        if requested is not None and not FORMATS[requested].is_bundle:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), source.name)
        return FORMATS["bundle"]
    if requested not in (None, "json", "xml"):
        return FORMATS[str(requested)]
    head = source.peek(lambda head: len(head) >= LOOK_AHEAD or _format_of(head))
    name = _format_of(head) or _likely_format(head)
    if requested is not None and name != "ocel1":
        name = requested
    if name is None:
        raise not_a_log(describe(head))
    return FORMATS[name]


def describe(head: bytes) -> str:
    """What an input that starts with `head` is, given that it is no log."""
    start = head.lstrip()
    if not start:
        return "empty"
    for magic, description in _OTHER_FILES.items():
        if start.startswith(magic):
            return description
    return f"something that starts with {show(start[:40].decode(errors='replace'))}"


def not_a_log(description: str) -> OcelError:
    return error("not-ocel", f"this is not an OCEL 2.0 log: it is {description}")


def older_standard() -> OcelError:
    return not_a_log("OCEL 1.0, of an unusual start; pass --from ocel1 (format=)")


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
    return "csv" if not start.startswith(b"PAR1") and find_header(head) else None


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
