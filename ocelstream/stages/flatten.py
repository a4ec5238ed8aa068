"""Makes each object of one type a case, whose events are those related to it, sorted on disk."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter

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
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import Event, Kind, Object, Record, make_event, named_values
from ocelstream.model.summary import Summary
from ocelstream.model.values import SAMPLE_VALUES, ValueType
from ocelstream.spill.scratch import Scratch, open_scratch, time_key
from ocelstream.stages.streams import NameCheck, gather_types, out_of_order

_VALUES_PREFIX = "object:"
_CASE_BYTES = 8


class Flattening:
    """In `summary`, objects are the cases, and event-to-object relations the rows."""

    def __init__(self, object_type: str, reporter: Reporter, *, object_values: bool) -> None:
        self.summary = Summary()
        self._object_type = object_type
        self._object_values = object_values
        self._reporter = reporter
        self._types = Declarations()
        self._values = Inference()  # all event types share their columns, under no name

    @contextmanager
    def run(self, records: Iterable[Record]) -> Iterator[FlatLog]:
        with open_scratch() as scratch:
            self._gather(records, scratch)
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

    def _gather(self, records: Iterable[Record], scratch: Scratch) -> None:
        self._objects, self._events, case_of = scratch.store(), scratch.store(), scratch.map()
        check = NameCheck("object type", [self._object_type])
        has_seen_event = False
        for record in gather_types(records, self._types):
            if isinstance(record, Event):
                has_seen_event = True
                self._add_event(record, {case_of.get(link[0]) for link in record.relationships})
            elif has_seen_event:
                raise out_of_order(record)
            elif record.type == self._object_type:
                if record.id in case_of:
                    message = f"two objects have the id {show(record.id)}, so neither is a case; "
                    raise error("duplicate-id", f"{message}`repair` mends that", record.id)
                case_of[record.id] = self._objects.add(record)
                self._values.observe_values("object", "", named_values(record))
            if check.missing and isinstance(record, Object):
                check.see([record.type])
        check.see(self._types.of["object"])
        for message, _ in check.complaints():
            raise error("unknown-name", message)

    def _add_event(self, event: Event, cases: set[int | None]) -> None:
        numbers = [number for number in cases if number is not None]
        if not numbers:
            return
        self.summary.events += 1
        self.summary.e2o += len(numbers)
        self._values.observe_values("event", "", event.attributes.items())
        alone = make_event(event.id, event.type, event.time, event.attributes, [])
        for number in numbers:
            self._events.add(alone, number.to_bytes(_CASE_BYTES) + time_key(event.time))

    def _value_types(self, kind: Kind) -> dict[str, ValueType]:
        """Wide enough for all declarations and all values, in the order of the declarations."""
        declared: dict[str, ValueType] = {}
        self._values.observe_values(kind, "")
        for type_name, attributes in self._types.of[kind].items():
            if kind == "event" or type_name == self._object_type:
                declared |= attributes
                samples = [(name, SAMPLE_VALUES[word]) for name, word in attributes.items()]
                self._values.observe_values(kind, "", samples)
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
                self._reporter.warn(
                    "renamed-column", f"{message}so it is {show(column)}", subject=name
                )
            names[name], columns[column] = column, value_type
        return names

    def _cases(self) -> Iterator[Case]:
        for key, run in groupby(self._events.sorted_with_keys(), lambda row: row[0][:_CASE_BYTES]):
            self.summary.objects += 1
            record: Object = self._objects.get(int.from_bytes(key))
            record.attributes.sort(key=itemgetter(1))
            cells: Cells = {NAME: record.id, OBJECT_TYPE: record.type}
            for name, _, value in record.attributes:
                cells.setdefault(self._case_names[name], value)
            yield Case(cells, self._case_events(record, map(itemgetter(1), run)))

    def _case_events(self, record: Object, events: Iterable[Event]) -> Iterator[Cells]:
        to_come = record.attributes[::-1] if self._object_values else []
        current: Cells = {}
        for event in events:
            while to_come and to_come[-1][1] <= event.time:
                name, _, value = to_come.pop()
                current[_VALUES_PREFIX + name] = value
            own = {self._event_names[name]: value for name, value in event.attributes.items()}
            yield {EVENT_ID: event.id, TIME: event.time, NAME: event.type, **own, **current}
