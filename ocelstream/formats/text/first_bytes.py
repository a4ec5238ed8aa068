"""What the start of a JSON or XML text says about its format. None if more must be seen."""

import re
from typing import Literal

from ocelstream.formats.text.patterns import compile_possessive

_JSON_TOKEN = compile_possessive(rb'"((?:[^"\\]++|\\.)*+)"(\s*:\s*)?|[\[\]{}]|"')
_LINE_KIND = re.compile(rb'"(start|end|objectType|eventType|object|event)"')
_XML_TOKEN = re.compile(
    rb"""<!--.*?(?:-->|\Z)
    | (?P<ocel1> <global\s+scope=.(?:log|object) | <events>\s*<event>\s*<\w+\s+(?:key|value)=
                 | <objects>\s*<object>\s*<\w+\s+(?:key|value)= )
    | (?P<ocel2> <(?:[\w.-]+:)?(?:object-types|event-types|trace|event\s|object\s) )""",
    re.VERBOSE | re.DOTALL,
)
_DOCUMENT_KEYS = (b"objectTypes", b"eventTypes", b"objects", b"events")


def xml_flavour(head: bytes) -> str | None:
    """ "ocel2" or "ocel1"."""
    if not head.lstrip().startswith(b"<"):
        return None
    return next((token.lastgroup for token in _XML_TOKEN.finditer(head) if token.lastgroup), None)


def json_flavour(head: bytes) -> Literal["document", "lines", "ocel1"] | None:
    """The first telling key at the top of the first object decides."""
    if not head.lstrip().startswith(b"{"):
        return None
    depth = 0
    for token in _JSON_TOKEN.finditer(head):
        if token[0] == b'"':
            break
        if token[1] is None:
            depth += 1 if token[0] in b"[{" else -1
            if depth == 0:
                return "document"
        elif depth == 1 and token[2]:
            if token[1] in _DOCUMENT_KEYS:
                return "document"
            if token[1] in (b"ocel:events", b"ocel:objects"):
                return "ocel1"
            if token[1] == b"kind" and _LINE_KIND.match(head, token.end()):
                return "lines"
    return None
