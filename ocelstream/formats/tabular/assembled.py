"""Turns the joined rows of an assembly into records, here or on workers."""

import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

from ocelstream.formats.queued import QueuedSection
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.tabular.row_join import Joined, unpack_joined
from ocelstream.model.batches import Records
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.intake.plain import NOT_PLAIN
from ocelstream.model.notes import (
    note_event_spellings,
    note_spellings,
    spellings_in,
)
from ocelstream.model.problems import show
from ocelstream.model.records import Event, Kind, Object
from ocelstream.model.sizes import BATCH_BYTES, size_of
from ocelstream.model.values.types import as_text, means_no_value
from ocelstream.storage.input.cursor import record_too_large

Rewrites = dict[str, dict[str, Callable[[str], str]]]  # by event type and attribute


class PackedSection(QueuedSection):
    """Of the rows of a `RowJoin`."""

    def __init__(
        self, kind: Kind, rows: Iterator[bytes], reading: Reading, rewrites: Rewrites
    ) -> None:
        super().__init__(kind, rows, partial(_decoded, kind, rewrites), reading)

    def ready(self, item: bytes) -> tuple[bytes, int, int]:
        return item, len(item), len(item)


def _decoded(
    kind: Kind, rewrites: Rewrites, rows: Iterable[bytes], reading: Reading
) -> Iterator[Records]:
    return JoinedSection(kind, map(unpack_joined, rows), reading, rewrites).batches()


class JoinedSection(Section):
    """Of rows that are at hand, and are decoded as quickly as they would be handed to workers."""

    def __init__(
        self, kind: Kind, rows: Iterator[Joined], reading: Reading, rewrites: Rewrites
    ) -> None:
        self._rewrites = rewrites
        self.kind = kind
        self._rows = rows
        self._reading = reading
        self._yielding = reading.declarations.yielding(kind)

    def batches(self) -> Iterator[Records]:
        reading, limit = self._reading, self._reading.settings.max_record_size
        batch: list[Object | Event] = []
        size = 0
        for (id, type_name, time, values, links, position), sides in self._rows:
            if sides is None:
                raise record_too_large(limit, f"{position}, {self.kind} {show(id)}")
            values, links = [*values], [*links]
            for more_values, more_links, _ in sides:
                values += more_values
                links += more_links
            written = values
            if self._rewrites and (rewrites := self._rewrites.get(type_name)):
                values = [(n, rewrites[n](v) if n in rewrites else v) for n, v in values]
            record = self._decode_plain(id, type_name, time, values, links)
            if record is None:
                if batch:
                    yield batch  # before any warning about this record
                batch, size = [], 0
                record = self._decode((id, type_name, time, values, links), position, sides)
            if record is not None:
                if names := self._yielding.get(record.type):
                    _note_spellings(record, written, names)
                reading.latest = record
                batch.append(record)
                size += size_of(record)
            if size >= BATCH_BYTES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _decode_plain(
        self, id: object, type_name: object, time: object, values: list[Any], links: list[Any]
    ) -> Any:
        try:
            "".join(chain.from_iterable(links))  # raises TypeError unless all are text
            if self.kind == "event":
                return self._reading.plain.event(id, type_name, time, values, links)
            return self._reading.plain.object_(id, type_name, values, links)
        except NOT_PLAIN:
            return None

    def _decode(self, fields: tuple[Any, ...], position: str, sides: list[Any]) -> Any:
        """None if the record is set aside."""
        id, type_name, time, values, links = fields
        decoder = self._reading.decoder
        decoder.begin(self.kind, id, position)
        try:
            if self.kind == "event":
                return decoder.event(type_name, time, values, links)
            return decoder.object_(type_name, values, links)
        except UnusableRecordError as unusable:
            for changes, _, place in reversed(sides) if unusable.bad_time is not None else ():
                if any(change[1] == unusable.bad_time for change in changes):
                    position = place
            raw = {"id": id, "type": type_name, "time": time, "values": values, "links": links}
            self._reading.set_aside(
                unusable, position, lambda: json.dumps(raw, ensure_ascii=False, default=as_text)
            )
        return None


def _note_spellings(
    record: Object | Event, written: Sequence[tuple[Any, ...]], names: set[str]
) -> None:
    """`written` has the record's values as the input has them, in the same order."""
    if isinstance(record, Event):
        values = record.attributes
        note_event_spellings(record, [x for x in written if x[0] in names and x[0] in values])
        return
    texts: dict[str, deque[str]] = {}
    for name, _, raw in written:
        if name in names and not means_no_value(raw):
            texts.setdefault(name, deque()).append(as_text(raw))
    cells = [
        (*entry, texts[entry[0]].popleft()) for entry in record.attributes if texts.get(entry[0])
    ]
    note_spellings(record, spellings_in(cells))
