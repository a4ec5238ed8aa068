"""The general XML parser: one element at a time, on lxml.

Each element is parsed inside a wrapper that carries the namespaces of its ancestors. No DOCTYPE
ever reaches lxml, so there are no entities to resolve and nothing to fetch.
"""

import re
from collections.abc import Iterable
from io import BytesIO
from typing import TYPE_CHECKING, Any

from ocelstream.model.limits import MAX_DEPTH
from ocelstream.model.problems import OcelError, Place, error, printable, show
from ocelstream.storage.input.encoding import encoding_error
from ocelstream.storage.input.scanner import place_within, too_deep

if TYPE_CHECKING:
    from lxml.etree import XMLSyntaxError, _Element

OPTIONS: dict[str, Any] = {
    "huge_tree": True,
    "no_network": True,
    "resolve_entities": "internal",
    "remove_comments": True,  # they would split an element's text
    "remove_pis": True,
}


def parse(text: bytes, namespaces: bytes, place: Place) -> "_Element":
    from lxml import etree  # many runs never leave the block path

    depth = 0
    wrapped = BytesIO(b"<log%b>%b</log>" % (namespaces, text))
    try:
        for event, element in etree.iterparse(wrapped, ("start", "end"), **OPTIONS):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise too_deep("XML", place)
            if depth == 0:
                wrapper: _Element = element
    except etree.XMLSyntaxError as cause:
        try:
            text.decode()
        except UnicodeDecodeError as bad:
            raise encoding_error(bad, position=place_within(place, text[: bad.start])) from None
        raise explain(cause, place) from None
    return wrapper[0]


def syntax_error(
    pieces: Iterable[bytes], namespaces: bytes, place: Place, *, complete: bool = False
) -> OcelError | None:
    """The first fault in an element of any size, or in its beginning. No tree is built."""
    from lxml import etree

    parser = etree.XMLParser(target=_DepthGuard(place), **OPTIONS)  # type: ignore[arg-type]
    try:
        parser.feed(b"<log%b>" % namespaces)
        for piece in pieces:
            parser.feed(piece)
        if complete:
            parser.feed(b"</log>")
            parser.close()
    except etree.XMLSyntaxError as cause:
        return explain(cause, place)
    return None


def malformed(reason: str, place: Place, found: bytes = b"") -> OcelError:
    at = f" at {show(found.decode(errors='replace'))}" if found else ""
    message = f"the XML is malformed{at}: {reason}; mend it there, or export it again"
    return error("malformed", message, position=place)


class _DepthGuard:
    def __init__(self, place: Place) -> None:
        self._place = place
        self._depth = 0

    def start(self, tag: str, attributes: object) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise too_deep("XML", self._place)

    def end(self, tag: str) -> None:
        self._depth -= 1

    def close(self) -> None:
        """lxml requires this of a target."""


def explain(cause: "XMLSyntaxError", start: Place) -> OcelError:
    line = max(cause.lineno or 1, 1)
    # The byte is that of the element's start, so it is given only while the line is the same.
    place = start if line == 1 else Place(start.line + line - 1, None)
    reason = re.sub(r",? line \d+(, column \d+)?", "", cause.msg).strip()
    if "Excessive depth" in reason:
        return too_deep("XML", place)
    if "encoding" in reason.lower() or "UTF-8" in reason:
        message = "the bytes are not UTF-8; name the file's encoding with --encoding"
        return error("bad-encoding", message, position=place)
    return malformed(printable(reason, 120), place)
