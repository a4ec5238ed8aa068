"""Which characters XML 1.0 can hold, and how they are escaped."""

import re

FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

_ALLOWED_BYTES = bytes((9, 10, 13, *range(32, 256)))
_ENTITIES = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}
_REFERENCE = re.compile(r"&(?:(\w+);|#([0-9]{1,7});|#x([0-9a-fA-F]{1,6});)?")
# Parsers turn bare tabs and line ends into spaces or line feeds.
ESCAPES = {
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
    '"': "&quot;",
    "\t": "&#9;",
    "\n": "&#10;",
    "\r": "&#13;",
}


def has_forbidden_bytes(data: bytes) -> bool:
    if data.translate(None, _ALLOWED_BYTES):
        return True
    return b"\xef" in data and (b"\xef\xbf\xbe" in data or b"\xef\xbf\xbf" in data)


def escape(text: str) -> str:
    """Raises ValueError, with the code point as its message, at what XML cannot hold."""
    if not text.isprintable() and (found := FORBIDDEN.search(text)):
        raise ValueError(f"U+{ord(found[0]):04X}")
    for character, reference in ESCAPES.items():
        if character in text:
            text = text.replace(character, reference)
    return text


def escape_value(text: str) -> str:
    """Also the spaces at either end, which some readers trim."""
    text = escape(text)
    text = "&#32;" + text[1:] if text.startswith(" ") else text
    return text[:-1] + "&#32;" if text.endswith(" ") else text


def unescape(text: str) -> str:
    """Raises ValueError or KeyError for a reference that is not well-formed."""
    if "&#" not in text:  # the usual case, without a call per reference
        rest = text.replace("&quot;", '"').replace("&lt;", "<").replace("&gt;", ">")
        if rest.count("&") == rest.count("&amp;"):
            return rest.replace("&amp;", "&")
    return _REFERENCE.sub(_referenced, text)


def _referenced(reference: re.Match[str]) -> str:
    name, decimal, hexadecimal = reference.groups()
    if not (decimal or hexadecimal):
        return _ENTITIES[name]
    character = chr(int(decimal) if decimal else int(hexadecimal, 16))
    if FORBIDDEN.match(character):
        raise ValueError
    return character
