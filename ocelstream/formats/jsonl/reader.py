"""Reads JSON Lines. A stream with a start line is in reader order; any other is spooled."""

import marshal
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from ocelstream.formats.json.block import decode_lines, load_quickly
from ocelstream.formats.json.parsing import parse, syntax_error
from ocelstream.formats.json.records import decode_record, decode_type
from ocelstream.formats.json.scanning import nests_too_deeply
from ocelstream.formats.jsonl import VERSION
from ocelstream.formats.reading import Reading, Section, cannot_split
from ocelstream.formats.text.blocks import TextSection, only_batch
from ocelstream.model.batches import Records
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.intake.plain import NOT_PLAIN, Decoded
from ocelstream.model.problems import OcelError, Place, error, show
from ocelstream.model.records import KINDS, Kind
from ocelstream.spill.spool import Spool
from ocelstream.storage.input.other_files import not_a_log
from ocelstream.storage.input.scanner import Scanner, too_deep
from ocelstream.storage.input.source import Source

_LINE = re.compile(rb"[^\n]*+")
_LINE_END = re.compile(rb"\n")
_TYPE_KINDS: dict[str, Kind] = {"objectType": "object", "eventType": "event"}
_KNOWN_KINDS = ("start", "end", *_TYPE_KINDS, *KINDS)


class _Line(NamedTuple):
    kind: str
    text: bytes
    place: Place


def sections(source: Source, reading: Reading) -> Generator[Section]:
    scanner = Scanner(source, reading.settings.max_record_size)
    if not scanner.skip_blanks():
        raise not_a_log("empty")
    first = _peek_line(scanner, reading)
    if first is not None and first.kind == "start":
        _check_version(first)
        scanner.take(len(first.text))
        yield from _started(scanner, reading)
    elif reading.options.on_cluster:
        instead = "convert it once on one machine, which adds that line"
        raise cannot_split("JSON Lines without a start line", instead)
    else:
        yield from _unordered(scanner, reading)


class LinesSection(TextSection):
    def boundary(self) -> re.Pattern[bytes]:
        return _LINE_END

    def look_ahead(self, size: int) -> None:
        self.scanner.try_fill(1)  # on a pipe, work on what has arrived

    def decode_block(self, block: bytes) -> list[Decoded]:
        if not block.endswith(b"\n"):
            raise ValueError
        return decode_lines(self.reading.plain, self.kind, block)

    def read_one(self) -> Records:
        line = _peek_line(self.scanner, self.reading)
        if line is None or line.kind != self.kind:
            self.ended = True
            return []
        self.scanner.take(len(line.text) + self.scanner.fill(len(line.text) + 1))
        return _decode_line(self.reading, self.kind, line.text, line.place)


class _SpooledSection:
    def __init__(self, reading: Reading, kind: Kind, spool: Spool) -> None:
        self.kind = kind
        self._reading = reading
        self._spool = spool

    def batches(self) -> Iterator[Records]:
        for text, line, byte in map(marshal.loads, self._spool):
            if batch := _decode_line(self._reading, self.kind, text, Place(line, byte)):
                yield batch


def _started(scanner: Scanner, reading: Reading) -> Iterator[Section]:
    while (line := _peek_line(scanner, reading)) and line.kind in _TYPE_KINDS:
        _declare(reading, line)
        scanner.take(len(line.text))
    for kind in KINDS:
        yield LinesSection(scanner, reading, kind)
    line = _peek_line(scanner, reading)
    if line is None:
        message = 'the stream is cut off: it lacks {"kind":"end"}; check the stage that wrote it'
        raise error("cut-off", message, position=scanner.place())
    if line.kind == "start":
        raise _second_log(line.place)
    if line.kind != "end":
        order = "after a start line come types, then objects, then events"
        message = f"an {line.kind} is out of order: {order}; without that line, any order is read"
        raise error("malformed", message, position=line.place)
    scanner.take(len(line.text))
    if scanner.skip_blanks():
        raise _second_log(scanner.place())


def _unordered(scanner: Scanner, reading: Reading) -> Iterator[Section]:
    with Spool() as objects, Spool() as events:
        while line := _peek_line(scanner, reading):
            if line.kind == "start":
                raise _second_log(line.place)
            if line.kind in _TYPE_KINDS:
                _declare(reading, line)
            elif line.kind != "end":
                spool = events if line.kind == "event" else objects
                spool.add(marshal.dumps((line.text, *line.place)))
            scanner.take(len(line.text))
        yield _SpooledSection(reading, "object", objects)
        yield _SpooledSection(reading, "event", events)


def _peek_line(scanner: Scanner, reading: Reading) -> _Line | None:
    """The next line of a known kind, which is not consumed."""
    while scanner.skip_blanks():
        place, text = scanner.place(), scanner.peek(scanner.measure(_LINE))
        kind = _kind_of(text, scanner)
        if kind in _KNOWN_KINDS:
            return _Line(kind, text, place)
        scanner.take(len(text))
        message = f"a line has the kind {show(kind)}, not objectType, eventType, object or event"
        reading.set_aside(UnusableRecordError("unknown-kind", message), place, text.decode)
    return None


def _kind_of(text: bytes, scanner: Scanner) -> Any:
    place = scanner.place()
    if nests_too_deeply(text):
        raise too_deep("JSON", place)
    if text.rstrip() == b"{":
        message = "a record is spread over several lines; write one a line, as `jq -c` does"
        raise error("malformed", message, position=place)
    try:
        raw = load_quickly(text) if text.count(b'"kind"') == 1 else parse(text, place)
    except (ValueError, OcelError):
        fault = syntax_error(text, place)
        if fault and "extra data" in fault.problem.message:
            message = "a line holds more than one record; end each with a line feed"
            raise error("malformed", message, position=fault.problem.position) from None
        is_last = not scanner.fill(len(text) + 1)
        if is_last and fault and not syntax_error(text, place, partial=True):
            raise scanner.cut_off("a line") from None
        raw = parse(text, place)
    return raw.get("kind") if isinstance(raw, dict) else None


def _decode_line(reading: Reading, kind: Kind, text: bytes, place: Place) -> Records:
    if reading.options.block_size:
        with suppress(*NOT_PLAIN):
            if batch := only_batch(decode_lines(reading.plain, kind, text)):
                return batch
    return decode_record(reading, kind, _without_kind(text, place), text, place)


def _declare(reading: Reading, line: _Line) -> None:
    raw = _without_kind(line.text, line.place)
    decode_type(reading, _TYPE_KINDS[line.kind], raw, line.text, line.place)


def _without_kind(text: bytes, place: Place) -> object:
    raw = parse(text, place)
    del raw["kind"]
    return raw


def _check_version(start: _Line) -> None:
    version = parse(start.text, start.place).get("version", VERSION)
    if version not in (VERSION, str(VERSION)):
        message = f"the stream has version {show(version)}, and this ocelstream reads {VERSION}"
        raise error("later-version", f"{message}; upgrade it", position=start.place)


def _second_log(place: Place) -> OcelError:
    message = "a second stream follows the first; give several logs to `merge` as files"
    return error("trailing-data", message, position=place)
