"""Writes OCEL 1.0 as JSON, and counts what that cannot hold.

Records wait on disk: the header names all attributes, and events come first, in time order.
"""

import json
from collections.abc import Iterable

from ocelstream.formats.json.parsing import JsonObject
from ocelstream.formats.sink import Sink, WriteOptions
from ocelstream.formats.tabular.losses import duplicate_id, report_lost_declarations
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import (
    KINDS,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    label,
    oldest_first,
)
from ocelstream.model.values.times import EPOCH, TIME_SIZE, format_time, time_key
from ocelstream.model.values.types import Value, as_json_value, as_text
from ocelstream.spill.keys import NUMBER_SIZE, number_key
from ocelstream.spill.repeats import IdCounts
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.output.file import Output

_TARGET = "OCEL 1.0"
_AS_JSON = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def open_sink(output: Output, options: WriteOptions, reporter: Reporter) -> Sink:
    return Ocel1Sink(output, options, reporter)


class Ocel1Sink:
    needs_declarations = True

    def __init__(self, output: Output, options: WriteOptions, reporter: Reporter) -> None:
        self.declarations = Declarations()
        self._output, self._reporter = output, reporter
        self._written_as = as_text if options.keywords["string_values"] else as_json_value
        self._as_read_back = Inference()
        self._scratch = scratch = Scratch(options.settings.memory)
        self._objects, self._events, self._event_count = scratch.spool(), scratch.sorter(), 0
        self._ids = {kind: IdCounts(scratch) for kind in KINDS}

    def declare(self, declared: ObjectType | EventType) -> None:
        self.declarations.add(declared)

    def write(self, kind: Kind, batch: Records) -> None:
        self._ids[kind].add([record.id for record in batch])
        for record in batch:
            if isinstance(record, Event):
                self._event_count += 1
                key = time_key(record.time) + number_key(self._event_count)
                self._events.add(key + _member(record.id, self._event(record)))
            else:
                self._objects.add(_member(record.id, self._object(record)))

    def part_encoder(self) -> None:
        return None

    def finish(self) -> None:
        for kind, ids in self._ids.items():
            if (repeated := ids.least_repeated()) is not None:
                raise duplicate_id(kind, repeated, _TARGET)
        for type_name in self.declarations.of["object"]:
            self._as_read_back.observe_values("object", type_name)
        read_back = self._as_read_back.declarations()
        report_lost_declarations(self.declarations, read_back, _TARGET, self._reporter)
        self._output.write(b"{\n" + b",\n".join(_header(read_back)))
        self._write_map("ocel:events", (item[TIME_SIZE + NUMBER_SIZE :] for item in self._events))
        self._write_map("ocel:objects", self._objects)
        self._output.write(b"\n}\n")

    def close(self) -> None:
        self._scratch.close()

    def _event(self, event: Event) -> JsonObject:
        if qualifiers := [qualifier for _, qualifier in event.relationships if qualifier]:
            message = f"qualifiers, such as {show(qualifiers[0])}; each object is listed once"
            self._warn(event, "lost-qualifier", message, len(qualifiers))
        return {
            "ocel:activity": event.type,
            "ocel:timestamp": event.time.isoformat(),  # ocpa would take Z for no zone
            "ocel:omap": [*dict.fromkeys(target for target, _ in event.relationships)],
            "ocel:vmap": self._values("event", event.type, event.attributes),
        }

    def _object(self, record: Object) -> JsonObject:
        if links := record.relationships:
            message = f"relations between objects, such as the one to {show(links[0][0])}; left out"
            self._warn(record, "lost-relation", message, len(links))
        first: dict[str, Value] = {}
        for name, time, value in oldest_first(record.attributes):
            if name in first:
                message = f"the change of {show(name)} at {format_time(time)}; left out"
                self._warn(record, "lost-change", message, subject=name)
                continue
            first[name] = value
            if time != EPOCH:
                message = f"that {show(name)} has its first value only from {format_time(time)}"
                self._warn(record, "lost-time", f"{message}; the value is kept", subject=name)
        return {"ocel:type": record.type, "ocel:ovmap": self._values("object", record.type, first)}

    def _values(self, kind: Kind, type_name: str, values: dict[str, Value]) -> dict[str, Value]:
        written = {name: self._written_as(value) for name, value in values.items()}
        self._as_read_back.observe_values(kind, type_name, written.items())
        return written

    def _warn(
        self,
        record: Object | Event,
        code: str,
        what: str,
        count: int = 1,
        subject: str | None = None,
    ) -> None:
        message = f"{label(record)}: {_TARGET} cannot hold {what}"
        self._reporter.warn(code, message, record.id, None, subject, count)

    def _write_map(self, key: str, members: Iterable[bytes]) -> None:
        self._output.write(f',\n"{key}":{{'.encode())
        self._output.write_all((b",\n" if n else b"\n") + text for n, text in enumerate(members))
        self._output.write(b"\n}")


def _header(types: Declarations) -> list[bytes]:
    names = {name: None for declared in types.records() for name in declared.attributes}
    log = {
        "ocel:version": "1.0",
        "ocel:ordering": "timestamp",
        "ocel:attribute-names": [*names],
        "ocel:object-types": [*types.of["object"]],
    }
    return [
        _member("ocel:global-log", log),
        _member("ocel:global-event", {"ocel:activity": "__INVALID__"}),
        _member("ocel:global-object", {"ocel:type": "__INVALID__"}),
    ]


def _member(key: str, content: JsonObject) -> bytes:
    """A lone surrogate becomes an escape of JSON."""
    return _AS_JSON({key: content})[1:-1].encode(errors="backslashreplace")
