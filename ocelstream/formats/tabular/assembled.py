"""Turns the joined rows of an assembly into records, here or on workers."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

from ocelstream.formats.queued import QueuedSection
from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.tabular.row_join import Joined
from ocelstream.model.batches import Records
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.intake.making import batch_maker, note_written
from ocelstream.model.problems import show
from ocelstream.model.records import Kind
from ocelstream.model.sizes import BATCH_BYTES
from ocelstream.model.values.types import as_text
from ocelstream.storage.input.scanner import record_too_large

Unpack = Callable[[bytes], list[Joined]]
Rewrites = dict[str, dict[str, Callable[[str], str]]]  # by event type and attribute


def packed_section(
    kind: Kind, items: Iterable[bytes], unpack: Unpack, reading: Reading, rewrites: Rewrites
) -> Section:
    """Each item gives one or more joined rows."""
    return QueuedSection(kind, items, partial(_decoded, kind, unpack, rewrites), reading)


def _decoded(
    kind: Kind, unpack: Unpack, rewrites: Rewrites, items: Iterable[bytes], reading: Reading
) -> Iterator[Records]:
    return JoinedSection(kind, chain.from_iterable(map(unpack, items)), reading, rewrites).batches()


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
        maker = batch_maker(reading.plain, self.kind, self._yielding)
        for (id, type_name, time, values, links, position), sides in self._rows:
            if sides is None:
                raise record_too_large(limit, f"{position}, {self.kind} {show(id)}")
            if sides and len(sides) == 1 and not (links or sides[0][0]):
                links = sides[0][1]
            elif sides:
                values, links = [*values], [*links]
                for more_values, more_links, _ in sides:
                    values += more_values
                    links += more_links
            written = values
            if self._rewrites and (rewrites := self._rewrites.get(type_name)):
                values = [(n, rewrites[n](v) if n in rewrites else v) for n, v in values]
            is_plain = maker.add(id, type_name, time, values, links, written)
            if not is_plain or maker.size >= BATCH_BYTES:
                yield from self._handed_on(maker.take())  # before any warning about this record
            if is_plain:
                continue
            if record := self._decode((id, type_name, time, [*values], [*links]), position, sides):
                if names := self._yielding.get(record.type):
                    note_written(record, written, names)
                yield from self._handed_on([record])
        yield from self._handed_on(maker.take())

    def _handed_on(self, batch: Records) -> Iterator[Records]:
        if batch:
            self._reading.latest = batch[-1]
            yield batch

    def _decode(self, fields: tuple[Any, ...], position: str, sides: list[Any]) -> Any:
        """None if the record is set aside."""
        id, type_name, time, values, links = fields
        decoder = self._reading.decoder
        decoder.begin(self.kind, id, position)
        try:
            return decoder.record(type_name, time, values, links)
        except UnusableRecordError as unusable:
            if unusable.bad_time is not None:
                for changes, _, place in reversed(sides):
                    if any(change[1] == unusable.bad_time for change in changes):
                        position = place
            raw = {"id": id, "type": type_name, "time": time, "values": values, "links": links}
            self._reading.set_aside(
                unusable, position, lambda: json.dumps(raw, ensure_ascii=False, default=as_text)
            )
        return None
