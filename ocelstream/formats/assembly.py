"""Puts records together from raw rows that lie apart, or whose types are known only at the end.

The rows wait on disk. They are decoded when the sections are read, by the same rules as any input.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

from ocelstream.formats.reading import BATCH_BYTES, Batch, Reading, Section, size_of
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.decoding import UnusableRecordError, name_text
from ocelstream.model.plain import NOT_PLAIN
from ocelstream.model.problems import show
from ocelstream.model.records import KINDS, Kind, Record, kind_of
from ocelstream.model.time_parsing import AdjustedTimeError, BadTimeError
from ocelstream.model.values import Value, ValueType, as_text
from ocelstream.storage.cursor import record_too_large
from ocelstream.storage.joins import Join
from ocelstream.storage.scratch import Scratch, open_scratch, time_key

Rows = Sequence[tuple[Any, ...]]

_DISGUISES = {("string", "time"), ("integer", "boolean"), ("integer", "float")}


class Assembly:
    """Use `open_assembly`. Values are None rather than NaN.

    An event's values are (name, value), an object's (name, time, value); links are (id, qualifier).
    """

    def __init__(self, scratch: Scratch, reading: Reading) -> None:
        self.scratch = scratch
        self.reading = reading
        self.events_by_time = False  # for tables by type, which have no order among each other
        self._inference = Inference()
        self._hints = Declarations()
        self._joins = {kind: scratch.join() for kind in KINDS}

    def add_event(
        self, id: object, type_name: object, time: object, values: Rows, links: Rows, position: str
    ) -> None:
        rank = self._rank(time) if self.events_by_time else None
        row = (id, type_name, time, values, links, position)
        self._joins["event"].add(_text(id), _text(type_name), row, rank)

    def add_object(
        self, id: object, type_name: object, values: Rows, links: Rows, position: str
    ) -> None:
        row = (id, type_name, None, values, links, position)
        self._joins["object"].add(_text(id), _text(type_name), row)

    def add_changes(self, id: object, type_name: str | None, values: Rows, position: str) -> None:
        self._joins["object"].attach(_text(id), type_name, (values, (), position))

    def add_links(self, kind: Kind, id: object, links: Rows, position: str) -> None:
        self._joins[kind].attach(_text(id), None, ((), links, position))

    def add_relation_rows(self, kind: Kind, rows: Rows, position: str) -> None:
        """Rows of (source id, target id, qualifier)."""
        for id, run in groupby(rows, itemgetter(0)):
            self.add_links(kind, id, [row[1:] for row in run], position)

    def place(self, kind: Kind, id: object) -> None:
        """Records come in the order of these calls, ahead of any others."""
        self._joins[kind].place(_text(id))

    def observe(self, kind: Kind, type_name: object, values: Iterable[tuple[Any, Any]]) -> None:
        """Learn of a type and its attributes, for `declare_observed`."""
        if name := _text(type_name):
            found = [(n, _natural(raw)) for n, raw in values if raw is not None and type(n) is str]
            self._inference.observe_values(kind, name, found)

    def hint(self, kind: Kind, type_name: object, attributes: Mapping[str, ValueType]) -> None:
        """Value types for attributes without values, and for those that only look like others."""
        if name := _text(type_name):
            self._inference.observe_values(kind, name)
            self._hints.update(kind, name, attributes)

    def declare_observed(self) -> None:
        for declared in self._inference.declarations().records():
            kind, attributes = kind_of(declared), declared.attributes
            for name, hint in self._hints.of[kind].get(declared.name, {}).items():
                if name not in attributes or (attributes[name], hint) in _DISGUISES:
                    attributes[name] = hint
            self.reading.declarations.update(kind, declared.name, attributes)

    def sections(self) -> Iterator[Section]:
        """The declarations must be complete."""
        for kind, join in self._joins.items():
            yield _AssembledSection(kind, join, self.reading)
            for id, (values, links, position) in join.orphans():
                what = "a relation from" if links else "a change of"
                message = f"skipped {what} {kind} {show(id)}, which the log does not have"
                count = len(links) or len(values)
                self.reading.reporter.warn("orphan-row", message, id, position, id, count)
            for id in join.empty_places():
                message = f"the index lists {kind} {show(id)}, which no table has"
                self.reading.reporter.warn("orphan-row", message, id, None, id)

    def records(self) -> Iterator[Record]:
        yield from self.reading.declarations.records()
        for section in self.sections():
            for batch in section.batches():
                yield from batch

    def _rank(self, time: object) -> bytes:
        try:
            return time_key(self.reading.times.parse(time))
        except AdjustedTimeError as adjusted:
            return time_key(adjusted.time)
        except BadTimeError:
            return b""  # reported when the event is decoded


@contextmanager
def open_assembly(reading: Reading) -> Iterator[Assembly]:
    with open_scratch() as scratch:
        yield Assembly(scratch, reading)


class _AssembledSection:
    def __init__(self, kind: Kind, join: Join, reading: Reading) -> None:
        self.kind = kind
        self._join = join
        self._reading = reading

    def batches(self) -> Iterator[Batch]:
        reading, limit = self._reading, self._reading.options.max_record_size
        batch: Batch = []
        size = 0
        for (id, type_name, time, values, links, position), sides in self._join.rows(limit):
            if sides is None:
                raise record_too_large(limit, f"{position}, {self.kind} {show(id)}")
            values, links = [*values], [*links]
            for more_values, more_links, _ in sides:
                values += more_values
                links += more_links
            record = self._decode_plain(id, type_name, time, values, links)
            if record is not None:
                reading.latest = record
                batch.append(record)
                size += size_of(self.kind, record)
            if batch and (record is None or size >= BATCH_BYTES):
                yield batch  # before any warning about this record
                batch, size = [], 0
            if record is None:
                yield from self._decode(id, type_name, time, values, links, position)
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

    def _decode(
        self, id: object, type_name: object, time: object, values: Rows, links: Rows, position: str
    ) -> Iterator[Batch]:
        decoder = self._reading.decoder
        decoder.begin(self.kind, id, position)
        batch: Batch
        try:
            if self.kind == "event":
                batch = [decoder.event(type_name, time, values, links)]
            else:
                batch = [decoder.object_(type_name, values, links)]
        except UnusableRecordError as unusable:
            raw = {"id": id, "type": type_name, "time": time, "values": values, "links": links}
            self._reading.set_aside(
                unusable, position, lambda: json.dumps(raw, ensure_ascii=False, default=as_text)
            )
        else:
            yield batch


def _natural(raw: object) -> Value:
    return raw if isinstance(raw, str | int | float | datetime) else as_text(raw)


def _text(raw: object) -> str:
    return raw if type(raw) is str else name_text(raw) or ""
