"""Walks the top level of an XML log, and reads its sections."""

import re
from collections import deque
from collections.abc import Generator, Iterator

from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.text.blocks import TextSection
from ocelstream.formats.text.document import Heading, in_reader_order, trailing_data
from ocelstream.formats.xml import framing
from ocelstream.formats.xml.block import decode_block
from ocelstream.formats.xml.framing import Tag
from ocelstream.formats.xml.parsing import malformed, parse, syntax_error
from ocelstream.formats.xml.records import decode_record, decode_type, fields_of
from ocelstream.model.batches import Records
from ocelstream.model.intake.plain import Decoded
from ocelstream.model.problems import Place, show
from ocelstream.storage.input.other_files import WEB_PAGE, describe, not_a_log, older_standard
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import Source

_HEADINGS = {
    "object-types": Heading("object", of_types=True),
    "event-types": Heading("event", of_types=True),
    "objects": Heading("object", of_types=False),
    "events": Heading("event", of_types=False),
}
_XES_ELEMENTS = ("trace", "extension", "classifier")
# An object's relations may be called `object` too, but they have no `id` or `type`.
_BOUNDARIES = {
    "event": re.compile(rb"(?=<event )"),
    "object": re.compile(rb"(?=<object (?:id|type)=)"),
}


def sections(source: Source, reading: Reading) -> Generator[Section]:
    return in_reader_order(_Document(source, reading), reading)


class XmlSection(TextSection):
    """Its context is the section's tag name, followed by the namespace declarations."""

    def boundary(self) -> re.Pattern[bytes]:
        return _BOUNDARIES[self.kind]

    def decode_block(self, block: bytes) -> list[Decoded]:
        return decode_block(self.reading.plain, self.kind, block)

    def read_one(self) -> Records:
        if (found := self.next_element(self.kind)) is None:
            return []
        text, place = found
        self.scanner.skip_blanks()
        if batch := self.try_record(text):
            return batch
        return decode_record(
            self.reading, self.kind, parse(text, self.namespaces, place), text, place
        )

    @property
    def tag_name(self) -> bytes:
        return self.context.partition(b" ")[0]

    @property
    def namespaces(self) -> bytes:
        return self.context[len(self.tag_name) :]

    def next_element(self, wanted: str) -> tuple[bytes, Place] | None:
        """The next child, if it has the wanted name."""
        tag = next_child(self.scanner, self.reading, self.tag_name)
        if tag is None:
            self.ended = True
        elif tag.local_name != wanted:
            skip_unknown(self.scanner, self.reading, tag, self.namespaces, "unknown-field")
        else:
            return framing.take_element(self.scanner, tag, self.namespaces), tag.place
        return None


class _Document:
    def __init__(self, source: Source, reading: Reading) -> None:
        self.source = source
        self.scanner = Scanner(source, reading.settings.max_record_size)
        self._reading = reading

    def walk(self) -> Iterator[Heading]:
        scanner = self.scanner
        root, namespaces = open_root(scanner, self._reading)
        is_log = False
        while not root.is_empty and (tag := next_child(scanner, self._reading, root.name)):
            if heading := _HEADINGS.get(tag.local_name):
                is_log = True
                context = tag.name + enter(scanner, self._reading, tag, namespaces)
                scanner.skip_blanks()
                yield heading._replace(context=context, is_empty=tag.is_empty)
            elif not is_log and (tag.local_name in _XES_ELEMENTS or b'scope="trace"' in tag.text):
                raise not_a_log(XES)
            elif not is_log and tag.local_name == "global":
                raise older_standard()
            else:
                skip_unknown(scanner, self._reading, tag, namespaces, "unknown-section")
        if not is_log:
            raise not_a_log(_describe_root(root))
        if framing.skip_asides(scanner):
            raise trailing_data(scanner)

    def read_types(self, heading: Heading) -> None:
        children = self.section(heading, self._reading)
        while not children.ended:
            if found := children.next_element(f"{heading.kind}-type"):
                element = parse(found[0], children.namespaces, found[1])
                decode_type(self._reading, heading.kind, element, *found)

    def section(self, heading: Heading, reading: Reading) -> XmlSection:
        return XmlSection(self.scanner, reading, heading.kind, heading.context)

    def skip(self, heading: Heading) -> None:
        name = self.section(heading, self._reading).tag_name
        deque(framing.element_pieces(self.scanner, name, depth=1), maxlen=0)


def open_root(scanner: Scanner, reading: Reading) -> tuple[Tag, bytes]:
    """Consume all up to the root's content. Returns its tag, and the namespaces in force."""
    if framing.skip_asides(scanner) != b"<":
        raise not_a_log(describe(scanner.peek(64)))
    root = framing.peek_tag(scanner)
    if b"xes.version" in root.text or root.local_name.lower() in ("html", "schema"):
        raise not_a_log(_describe_root(root))
    return root, enter(scanner, reading, root, b"")


def enter(scanner: Scanner, reading: Reading, tag: Tag, outer_namespaces: bytes) -> bytes:
    """Consume a start tag. Returns the namespaces in force inside it."""
    scanner.take(len(tag.text))
    alone = tag.text if tag.is_empty else tag.text[:-1] + b"/>"
    for name in fields_of(parse(alone, outer_namespaces, tag.place)):
        message = f"skipped the XML attribute {show(name)} of {show(tag.local_name)}"
        reading.reporter.warn("unknown-field", message, position=tag.place, subject=name)
    return tag.namespaces(outer_namespaces)


XES = "XES, which has cases and no objects; `ocelstream build` makes a log of it"


def _describe_root(root: Tag) -> str:
    if b"xes.version" in root.text:
        return XES
    known = {"html": WEB_PAGE, "schema": "an XML Schema"}.get(root.local_name.lower())
    return known or f"some other XML, with neither events nor objects in {show(root.local_name)}"


def next_child(scanner: Scanner, reading: Reading, parent: bytes) -> Tag | None:
    """The next start tag, which is not consumed. None, and past it, at the parent's end tag."""
    shown = show(parent.decode(errors="replace"))
    while True:
        if not framing.skip_asides(scanner):
            raise scanner.cut_off(f"the element {shown}")
        place = scanner.place()
        if not (stray := framing.take_text(scanner)):
            break
        message = f"skipped the stray text {show(stray.strip().decode(errors='replace'))}"
        reading.reporter.warn("unknown-field", message, position=place)
    tag = framing.peek_tag(scanner)
    if not tag.is_end:
        return tag
    if tag.text[2:-1].rstrip() != parent:
        raise malformed(f"expected the end of {shown}", tag.place, tag.text[:40])
    scanner.take(len(tag.text))
    return None


def skip_unknown(
    scanner: Scanner, reading: Reading, tag: Tag, namespaces: bytes, code: str
) -> None:
    pieces = framing.element_pieces(scanner, tag.name)
    if fault := syntax_error(pieces, namespaces, tag.place, complete=True):
        raise fault
    message = f"skipped the element {show(tag.local_name)}, which is not OCEL 2.0"
    reading.reporter.warn(code, message, position=tag.place, subject=tag.local_name)
