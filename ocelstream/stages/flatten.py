"""Makes each object of one type a case, whose events are those related to it, sorted on disk."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, count, groupby, repeat
from operator import itemgetter
from typing import Any

from ocelstream.model.batches import Batch, from_packed
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.flat import (
    CASE_PREFIX,
    EVENT_ID,
    NAME,
    OBJECT_TYPE,
    TIME,
    Case,
    Cells,
    FlatLog,
)
from ocelstream.model.packing import unpack
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.progress import counted
from ocelstream.model.records import (
    Kind,
    Object,
    ObjectType,
    named_values,
)
from ocelstream.model.settings import Settings
from ocelstream.model.summary import Summary
from ocelstream.model.values.times import TIME_SIZE
from ocelstream.model.values.types import ValueType
from ocelstream.spill.id_map import IdMap
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.parcels import MarkedBatch, Parcel
from ocelstream.stages.common.steps import Types
from ocelstream.stages.common.streams import NameCheck
from ocelstream.stages.common.surveys import Marker

_VALUES_PREFIX = "object:"
_ROW_START = NUMBER_SIZE + TIME_SIZE + NUMBER_SIZE


class _CaseMarker(Marker):
    """It keeps only the cases among the objects, and events without their relations.

    The marks of events are their keys by time, their targets, and how many of those each has.
    """

    needs_events = True

    def __init__(self, object_type: str) -> None:
        super().__init__()
        self._type = object_type
        self.checks = (_TypeCheck("object type", [object_type]),)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        self.checks[0].see(own.name for own in types if isinstance(own, ObjectType))
        return super().declare(types, reporter)

    def marked(self, batch: Batch, reporter: Reporter) -> MarkedBatch:
        if batch.kind == "event":
            targets = batch.targets()
            marked = MarkedBatch.whole(batch.with_links(bytes(len(targets))))
            marked.marks = batch.time_keys(), targets, batch.link_counts()
            marked.needs_ids = False
        else:
            types = batch.types()
            self.checks[0].see(types if self.checks[0].missing else ())
            marked = MarkedBatch.whole(batch.only(bytes([name == self._type for name in types])))
        marked.needs_targets = False
        return marked


class _TypeCheck(NameCheck):
    def report(self, reporter: Reporter) -> None:
        """Without the type there would be no cases, so this is more than a warning."""
        for message, _ in self.complaints():
            raise error("unknown-name", message)


class Flattening:
    """In `summary`, objects are the cases, and event-to-object relations the rows."""

    def __init__(
        self, object_type: str, reporter: Reporter, settings: Settings, *, object_values: bool
    ) -> None:
        self.reporter, self.settings = reporter, settings
        self.marker = _CaseMarker(object_type)
        self.summary = Summary()
        self.events_left_out = 0
        self._object_type = object_type
        self._object_values = object_values
        self._types = Declarations()
        self._values = Inference()  # all event types share their columns, under no name

    @contextmanager
    def run(self, parcels: Iterable[Parcel]) -> Iterator[FlatLog]:
        with Scratch(self.settings.memory) as scratch:
            self._gather(parcels, scratch)
            of_event, of_object = self._value_types("event"), self._value_types("object")
            case_columns: dict[str, ValueType] = {NAME: "string", OBJECT_TYPE: "string"}
            self._case_names = self._add_columns(case_columns, of_object, set())
            later: dict[str, ValueType] = {
                _VALUES_PREFIX + name: value_type
                for name, value_type in of_object.items()
                if self._object_values
            }
            columns: dict[str, ValueType] = {EVENT_ID: "string", TIME: "time", NAME: "string"}
            taken = {*later, *(CASE_PREFIX + name for name in case_columns)}
            self._event_names = self._add_columns(columns, of_event, taken)
            yield FlatLog(columns | later, case_columns, self._cases())

    def _gather(self, parcels: Iterable[Parcel], scratch: Scratch) -> None:
        self._objects, self._rows = scratch.queue(), scratch.sorter()
        case_of = scratch.map()
        for parcel, cases in case_of.look_up(self._of_events(parcels, case_of), _targets):
            self._add_events(parcel, cases)
        case_of.close()
        for declared in self.marker.declared:
            self._types.add(declared)

    def _of_events(self, parcels: Iterable[Parcel], case_of: IdMap) -> Iterator[Parcel]:
        """On the way to them, it numbers the cases."""
        for parcel in parcels:
            if parcel.kind == "event":
                yield parcel
                continue
            for record in parcel.records(parcel.stays):
                if case_of.put(record.id, len(self._objects)):
                    raise _two_objects(record.id)
                self._objects.add(record)
                self._values.observe_values("object", "", named_values(record))
        if (repeated := case_of.first_repeat()) is not None:
            raise _two_objects(repeated)

    def _add_events(self, parcel: Parcel, cases: list[int | None]) -> None:
        """A row is its case, its time, its event's number, and the event."""
        (keys, _, sizes), summary = parcel.marks, self.summary
        owners = chain.from_iterable(map(repeat, count(), sizes))
        found = {(at, case): None for at, case in zip(owners, cases) if case is not None}
        packed, first = parcel.packed(), summary.events + self.events_left_out
        self._rows.extend(
            [
                number_key(case) + keys[at] + number_key(first + at) + packed[at]
                for at, case in found
            ]
        )
        kept = {at: packed[at] for at, _ in found}
        for event in from_packed([*kept.values()]):
            self._values.observe_values("event", "", named_values(event))
        summary.events, summary.e2o = summary.events + len(kept), summary.e2o + len(found)
        self.events_left_out += len(packed) - len(kept)

    def _value_types(self, kind: Kind) -> dict[str, ValueType]:
        """Wide enough for all declarations and all values, in the order of the declarations."""
        declared: dict[str, ValueType] = {}
        self._values.observe_values(kind, "")
        for type_name, attributes in self._types.of[kind].items():
            if kind == "event" or type_name == self._object_type:
                declared |= attributes
                for name, value_type in attributes.items():
                    self._values.observe_type(kind, "", name, value_type)
        return declared | self._values.declarations().of[kind][""]

    def _add_columns(
        self, columns: dict[str, ValueType], attributes: dict[str, ValueType], taken: set[str]
    ) -> dict[str, str]:
        """Returns each attribute's column."""
        names = {}
        for name, value_type in attributes.items():
            column = name
            while column in columns or column in taken or (column != name and column in attributes):
                column += "_"
            if column != name:
                message = f"the attribute {show(name)} has the name of another column, "
                self.reporter.warn(
                    "renamed-column", f"{message}so it is {show(column)}", subject=name
                )
            names[name], columns[column] = column, value_type
        return names

    def _cases(self) -> Iterator[Case]:
        objects = enumerate(self._objects)
        for case, rows in groupby(counted("processing", self._rows, self.summary.e2o), number_at):
            self.summary.objects += 1
            record: Object = next(record for number, record in objects if number == case)
            record.attributes.sort(key=itemgetter(1))
            cells: Cells = {NAME: record.id, OBJECT_TYPE: record.type}
            for name, _, value in record.attributes:
                cells.setdefault(self._case_names[name], value)
            events = (unpack(row[_ROW_START:]) for row in rows)
            yield Case(cells, self._case_events(record, events))

    def _case_events(self, record: Object, events: Iterable[Any]) -> Iterator[Cells]:
        to_come = record.attributes[::-1] if self._object_values else []
        current: Cells = {}
        for event in events:
            while to_come and to_come[-1][1] <= event.time:
                name, _, value = to_come.pop()
                current[_VALUES_PREFIX + name] = value
            own = {self._event_names[name]: value for name, value in event.attributes.items()}
            yield {EVENT_ID: event.id, TIME: event.time, NAME: event.type, **own, **current}


def _targets(parcel: Parcel) -> list[str]:
    return parcel.marks[1]  # type: ignore[no-any-return]


def _two_objects(id: str) -> OcelError:
    message = f"two objects have the id {show(id)}, so neither is a case; `repair` mends that"
    return error("duplicate-id", message, id)
