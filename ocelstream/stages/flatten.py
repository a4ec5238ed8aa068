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
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Event, Kind, Object, Record, make_event, named_values
from ocelstream.model.summary import Summary
from ocelstream.model.values.types import ValueType
from ocelstream.spill.id_map import IdMap
from ocelstream.spill.keys import NUMBER_SIZE, TIME_SIZE, number_at, number_key, time_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.streams import NameCheck, gather_types, out_of_order, targets_of

_VALUES_PREFIX = "object:"


class Flattening:
    """In `summary`, objects are the cases, and event-to-object relations the rows."""

    def __init__(
        self, object_type: str, reporter: Reporter, memory: int, *, object_values: bool
    ) -> None:
        self._scratch = Scratch(memory)
        self.summary = Summary()
        self._object_type = object_type
        self._object_values = object_values
        self._reporter = reporter
        self._types = Declarations()
        self._values = Inference()  # all event types share their columns, under no name

    @contextmanager
    def run(self, records: Iterable[Record]) -> Iterator[FlatLog]:
        with self._scratch as scratch:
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
        self._objects = scratch.queue()
        self._events = scratch.record_sorter(NUMBER_SIZE + TIME_SIZE)  # by case and time
        case_of = scratch.map()
        for event, cases in case_of.look_up(self._events_of(records, case_of), targets_of):
            self._add_event(event, set(cases))
        case_of.close()

    def _events_of(self, records: Iterable[Record], case_of: IdMap) -> Iterator[Event]:
        """On the way to them, it numbers the cases."""
        check = NameCheck("object type", [self._object_type])
        has_seen_event = False
        for record in gather_types(records, self._types):
            if isinstance(record, Event):
                has_seen_event = True
                yield record
            elif has_seen_event:
                raise out_of_order(record)
            elif record.type == self._object_type:
                if case_of.put(record.id, len(self._objects)):
                    raise _two_objects(record.id)
                self._objects.add(record)
                self._values.observe_values("object", "", named_values(record))
            if check.missing and isinstance(record, Object):
                check.see([record.type])
        if (repeated := case_of.first_repeat()) is not None:
            raise _two_objects(repeated)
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
            self._events.add(number_key(number) + time_key(event.time), alone)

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
                self._reporter.warn(
                    "renamed-column", f"{message}so it is {show(column)}", subject=name
                )
            names[name], columns[column] = column, value_type
        return names

    def _cases(self) -> Iterator[Case]:
        objects = enumerate(self._objects)
        for case, run in groupby(self._events, lambda row: number_at(row[0])):
            self.summary.objects += 1
            record: Object = next(record for number, record in objects if number == case)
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


def _two_objects(id: str) -> OcelError:
    message = f"two objects have the id {show(id)}, so neither is a case; `repair` mends that"
    return error("duplicate-id", message, id)
