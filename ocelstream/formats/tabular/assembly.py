"""Puts records together from raw rows that lie apart, or whose types are known only at the end.

The rows wait on disk. They are decoded when the sections are read, by the same rules as any input.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime

from ocelstream.formats.reading import Log, Reading, Section
from ocelstream.formats.tabular.assembled import JoinedSection, Rewrites, packed_section
from ocelstream.formats.tabular.row_join import Joined, RowJoin, pack_row, unpack_joined, unpack_row
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.intake.decoding import name_text
from ocelstream.model.intake.plain import Raw
from ocelstream.model.problems import show
from ocelstream.model.records import KINDS, Kind, Record, kind_of
from ocelstream.model.values.fit import fit
from ocelstream.model.values.marks import inferred
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError
from ocelstream.model.values.times import time_key
from ocelstream.model.values.types import Value, ValueType, as_text
from ocelstream.spill.scratch import Scratch

Rows = Sequence[tuple[Raw, ...]]

_SHARE_OF_MENTIONS = 2  # of the memory
_MENTION_OVERHEAD = 80
_DIGITS_OF_A_FLOAT = 15
_DISGUISES = {("string", "time"), ("integer", "boolean"), ("integer", "float")}


class Assembly:
    """Use `open_assembly`. Values are None rather than NaN.

    An event's values are (name, value), an object's (name, time, value); links are (id, qualifier).
    """

    def __init__(self, scratch: Scratch, reading: Reading) -> None:
        self.reading = reading
        self.events_by_time = False  # for tables by type, which have no order among each other
        self.inference = Inference()
        self._hints = Declarations()
        self.mentioned: dict[str, str] = {}  # lately, which spares the join most repeats
        self._room_for_mentions = -1
        self._rewrites: Rewrites = {}
        self._joins = {kind: RowJoin(scratch) for kind in KINDS}
        self._whole_events = scratch.spool(on_disk=True)
        self._joined: dict[Kind, Iterator[Joined]] = {}

    def add_event(
        self, id: object, type_name: object, time: object, values: Rows, links: Rows, position: str
    ) -> None:
        rank = self._rank(time) if self.events_by_time else None
        row = (id, type_name, time, values, links, position)
        self._joins["event"].add(_text(id), _text(type_name), row, rank)

    def add_whole_events(self, rows: Rows) -> None:
        """In place of `add_event`, with its arguments, for a format that has each in one row."""
        self._whole_events.add(pack_row(rows))

    def add_object(
        self, id: object, type_name: object, values: Rows, links: Rows, position: str
    ) -> None:
        row = (id, type_name, None, values, links, position)
        self._joins["object"].add(_text(id), _text(type_name), row)

    def mention_object(self, id: str, type_name: str, position: str) -> None:
        """For a format in which an object exists by being named, any number of times."""
        if self.mentioned.get(id) == type_name:
            return
        if self._room_for_mentions < 0:
            self.mentioned.clear()
            self._room_for_mentions = self.reading.settings.memory // _SHARE_OF_MENTIONS
        self.mentioned[id] = type_name
        self._room_for_mentions -= len(id) + _MENTION_OVERHEAD
        self._joins["object"].add(id, type_name, (id, type_name, None, (), (), position), once=True)

    def check_event(self, id: str, type_name: str, time: str) -> None:
        """Raises UnusableRecordError now, for a row that would add to other records too."""
        decoder = self.reading.decoder
        if not id:
            message = f"it has no id (its activity is {show(type_name)})"
            raise decoder.unusable("missing-id", message)
        if not type_name:
            raise decoder.unusable("missing-type", "it has no activity")
        if not time:
            raise decoder.unusable("missing-time", "it has no time")
        self.check_time(time)

    def check_time(self, time: str) -> None:
        try:
            self.reading.times.parse(time)
        except BadTimeError as cause:
            message = f"the time {show(time)} {cause}"
            raise self.reading.decoder.unusable("bad-time", message) from None
        except AdjustedTimeError:
            pass  # reported when the record is decoded

    def rewrite(self, attributes: Iterable[tuple[str, str]], rewrite: Callable[[str], str]) -> None:
        """Have the text of these attributes, by event type, rewritten before it is decoded."""
        for event_type, name in attributes:
            self._rewrites.setdefault(event_type, {})[name] = rewrite

    def add_changes(self, id: object, type_name: str | None, values: Rows, position: str) -> None:
        self._joins["object"].attach(_text(id), type_name, (values, (), position))

    def add_links(self, kind: Kind, id: object, links: Rows, position: str) -> None:
        self._joins[kind].attach(_text(id), None, ((), links, position))

    def place(self, kind: Kind, id: object) -> None:
        """Records come in the order of these calls, ahead of any others."""
        self._joins[kind].place(_text(id))

    def take_joined(self, kind: Kind, rows: Iterator[Joined]) -> None:
        """In place of adding any rows of that kind, for a caller that can join them itself."""
        self._joined[kind] = rows

    def observe(self, kind: Kind, type_name: object, values: Iterable[tuple[Raw, Raw]]) -> None:
        """Learn of a type and its attributes, for `declare_observed`."""
        if name := _text(type_name):
            found = [(n, _natural(raw)) for n, raw in values if raw is not None and type(n) is str]
            self.inference.observe_values(kind, name, found)

    def observe_typed(
        self, kind: Kind, type_name: object, values: Iterable[tuple[Raw, Raw, ValueType]]
    ) -> None:
        """Likewise where the input says of each value which type it has."""
        if not (owner := _text(type_name)):
            return
        self.inference.observe_values(kind, owner)
        for name, raw, value_type in values:
            if raw is None or type(name) is not str:
                continue
            self.inference.observe_type(kind, owner, name, value_type)
            # The size of an integer decides whether a float can stand for it.
            if value_type == "integer" and (len(raw) > _DIGITS_OF_A_FLOAT or "e" in raw.lower()):
                fitted = fit(name, raw, value_type, self.reading.times)
                if isinstance(fitted.value, int):
                    self.inference.observe_values(kind, owner, [(name, fitted.value)])

    def hint(self, kind: Kind, type_name: object, attributes: Mapping[str, ValueType]) -> None:
        """Value types for attributes without values, and for those that only look like others."""
        if name := _text(type_name):
            self.inference.observe_values(kind, name)
            self._hints.update(kind, name, attributes)

    def declare_observed(self) -> None:
        for declared in self.inference.declarations().records():
            kind, attributes = kind_of(declared), declared.attributes
            for name, hint in self._hints.of[kind].get(declared.name, {}).items():
                if name not in attributes or (attributes[name], hint) in _DISGUISES:
                    attributes[name] = hint
            for name, found in attributes.items():
                attributes[name] = inferred(found, from_text=True)
            self.reading.declarations.update(kind, declared.name, attributes)

    def sections(self) -> Iterator[Section]:
        """The declarations must be complete."""
        self.mentioned.clear()
        for kind, join in self._joins.items():
            rewrites = self._rewrites if kind == "event" else {}
            if kind in self._joined:
                yield JoinedSection(kind, self._joined[kind], self.reading, rewrites)
            elif kind == "event" and self._whole_events:
                yield packed_section(kind, self._whole_events, _whole_rows, self.reading, rewrites)
            else:
                rows = join.rows(self.reading.settings.max_record_size)
                yield packed_section(kind, rows, unpack_joined, self.reading, rewrites)
            for id, (values, links, position) in join.orphans():
                what = "a relation from" if links else "a change of"
                message = f"skipped {what} {kind} {show(id)}, which the log does not have"
                count = len(links) or len(values)
                self.reading.reporter.warn("orphan-row", message, id, position, id, count)
            for id in join.empty_places():
                message = f"the index lists {kind} {show(id)}, which no table has"
                self.reading.reporter.warn("orphan-row", message, id, None, id)

    def records(self) -> Iterator[Record]:
        return Log(self.reading, self.sections()).records()

    def _rank(self, time: object) -> bytes:
        try:
            return time_key(self.reading.times.parse(time))
        except AdjustedTimeError as adjusted:
            return time_key(adjusted.time)
        except BadTimeError:
            return b""  # reported when the event is decoded


@contextmanager
def open_assembly(reading: Reading) -> Iterator[Assembly]:
    with Scratch(reading.settings.memory) as scratch:
        yield Assembly(scratch, reading)


def _whole_rows(packed: bytes) -> list[Joined]:
    return [(row, []) for row in unpack_row(packed)]


def _natural(raw: object) -> Value:
    return raw if isinstance(raw, str | int | float | datetime) else as_text(raw)


def _text(raw: object) -> str:
    return raw if type(raw) is str else name_text(raw) or ""
