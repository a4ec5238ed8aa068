"""Tells an input's format from its first bytes, or says what it is instead."""

import re

from ocelstream.formats.patterns import compile_possessive
from ocelstream.formats.table import FORMATS, Format
from ocelstream.model.problems import OcelError, error, show
from ocelstream.storage.source import SQLITE_MAGIC, Source

_LOOK_AHEAD = 2**16
_OTHER_FILES = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet; unpack the log from it first",
    b"PAR1": "a Parquet table",
    b"%PDF": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
    b"[": "a JSON list; a log is an object with the keys objectTypes, eventTypes, objects, events",
}
_JSON_TOKEN = compile_possessive(rb'"((?:[^"\\]++|\\.)*+)"(\s*:\s*)?|[\[\]{}]|"')
_LINE_KIND = re.compile(rb'"(start|end|objectType|eventType|object|event)"')
_DOCUMENT_KEYS = (b"objectTypes", b"eventTypes", b"objects", b"events")


def sniff(source: Source) -> Format:
    head = source.peek(lambda head: len(head) >= _LOOK_AHEAD or _format_of(head))
    name = _format_of(head)
    start = head.lstrip()
    if name is None and start.startswith(b"{"):
        name = "jsonl" if re.match(rb'\{\s*"(id|attributes)"', start) else "json"
    if name is None and not start and len(head) >= _LOOK_AHEAD:
        name = "json"  # its reader gets past any amount of white space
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
    return not_a_log("OCEL 1.0, which ocelstream does not read; pm4py can upgrade it")


def _format_of(head: bytes) -> str | None:
    if head.startswith(SQLITE_MAGIC):
        return "sqlite"
    start = head.lstrip()
    if start.startswith(b"<"):
        return "xml"
    return _json_flavour(start) if start.startswith(b"{") else None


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
            if token[1] == b"kind" and _LINE_KIND.match(head, token.end()):
                return "jsonl"
    return None
