"""Walks the top level of a JSON log, and reads its sections."""

import re
from collections.abc import Generator, Iterator

from ocelstream.formats.json import scanning
from ocelstream.formats.json.block import decode_elements, is_balanced
from ocelstream.formats.json.parsing import parse
from ocelstream.formats.json.records import decode_record, decode_type
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.text.blocks import TextSection
from ocelstream.formats.text.document import Heading, in_reader_order, trailing_data
from ocelstream.model.batches import Records
from ocelstream.model.intake.plain import Decoded
from ocelstream.model.problems import Place, error, show
from ocelstream.storage.input.other_files import TRY_BUILD, describe, not_a_log, older_standard
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import Source

_HEADINGS = {
    "objectTypes": Heading("object", of_types=True),
    "eventTypes": Heading("event", of_types=True),
    "objects": Heading("object", of_types=False),
    "events": Heading("event", of_types=False),
}
_OLD_KEYS = ("ocel:events", "ocel:objects")
_OTHER_JSON = {"$schema": "a JSON Schema", "storageFormat": "part of a bundle (give its folder)"}


def sections(source: Source, reading: Reading) -> Generator[Section]:
    return in_reader_order(_Document(source, reading), reading)


class JsonSection(TextSection):
    def boundary(self) -> re.Pattern[bytes]:
        return scanning.record_boundary(self.scanner)

    def decode_block(self, block: bytes) -> list[Decoded]:
        return decode_elements(self.reading.plain, self.kind, block)

    def read_one(self) -> Records:
        text, place = self.next_element()
        batch = self.try_record(text + b",")
        batch = batch or decode_record(self.reading, self.kind, parse(text, place), text, place)
        self.pass_separator()
        return batch

    def next_element(self) -> tuple[bytes, Place]:
        self.scanner.skip_blanks()
        place = self.scanner.place()
        return scanning.take_value(self.scanner), place

    def pass_separator(self) -> None:
        self.ended = scanning.expect(self.scanner, b",", b"]") == b"]"
        if not self.ended:
            self.scanner.skip_blanks()


class _Document:
    def __init__(self, source: Source, reading: Reading) -> None:
        self.source = source
        self.scanner = Scanner(source, reading.settings.max_record_size)
        self._reading = reading

    def walk(self) -> Iterator[Heading]:
        scanner = self.scanner
        if scanner.skip_blanks() != b"{":
            raise not_a_log(describe(scanner.peek(64)))
        is_log = False
        other_keys: list[str] = []
        for key in map(str, scanning.members(scanner)):
            if key in _HEADINGS:
                is_log = True
                yield _HEADINGS[key]._replace(is_empty=not self._enter_list(key))
            elif key in _OLD_KEYS and not is_log:
                raise older_standard()
            else:
                other_keys = [*other_keys, key][:4]
                self._skip_unknown(key)
        if not is_log:
            keys = f"the keys {', '.join(map(show, other_keys))}" if other_keys else "no keys"
            what = next((_OTHER_JSON[k] for k in other_keys if k in _OTHER_JSON), "some other JSON")
            raise not_a_log(f"{what}, with {keys} and neither events nor objects; {TRY_BUILD}")
        if scanner.skip_blanks():
            raise trailing_data(scanner)

    def read_types(self, heading: Heading) -> None:
        elements = self.section(heading, self._reading)
        while not elements.ended:
            text, place = elements.next_element()
            decode_type(self._reading, heading.kind, parse(text, place), text, place)
            elements.pass_separator()

    def section(self, heading: Heading, reading: Reading) -> JsonSection:
        return JsonSection(self.scanner, reading, heading.kind)

    def skip(self, heading: Heading) -> None:
        scanner, elements = self.scanner, self.section(heading, self._reading)
        while not elements.ended:
            size = elements.block_length()
            if size and is_balanced(scanner.peek(size)):
                scanner.pos += size
                continue
            until = scanner.offset + max(size, self._reading.options.block_size, 4096)
            while not elements.ended and scanner.offset < until:
                elements.next_element()
                elements.pass_separator()

    def _enter_list(self, key: str) -> bool:
        """Move to the first element. False, and past the list, if it has none."""
        scanner = self.scanner
        for nothing in (b"null", b"{}"):  # some languages cannot tell {} from []
            if scanner.peek(len(nothing)) == nothing:
                scanner.take(len(nothing))
                return False
        if scanner.peek(1) == b"{" and scanner.fill(2):
            message = f"the {key} are a JSON object, where OCEL 2.0 has a list; make it one"
            raise error("malformed", message, position=scanner.place())
        if scanner.peek(1) != b"[":
            raise scanning.unexpected(scanner, f"a list of {key}")
        scanner.take(1)
        return scanner.skip_blanks() != b"]" or not scanner.take(1)

    def _skip_unknown(self, key: str) -> None:
        place = self.scanner.place()
        scanning.check_and_skip(self.scanner)
        message = f"skipped the section {show(key)}, which is not OCEL 2.0"
        self._reading.reporter.warn("unknown-section", message, position=place, subject=key)
