"""Makes each object of one type a case, whose events are those related to it, sorted on disk."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import compress, count, groupby
from operator import itemgetter

from ocelstream.model.batches import Batch, for_each_link, from_packed
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.flat import (
    CASE_PREFIX,
    EVENT_ID,
    NAME,
    OBJECT_TYPE,
    TIME,
    Cells,
    FlatLog,
    FlatRows,
)
from ocelstream.model.packing import unpack
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.progress import counted
from ocelstream.model.records import Kind, Object
from ocelstream.model.settings import Settings
from ocelstream.model.summary import Summary
from ocelstream.model.values.times import TIME_SIZE
from ocelstream.model.values.types import ValueType
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key
from ocelstream.spill.repeats import Mention, Mentions
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.outlined import OutlinedBatch, targets_in
from ocelstream.stages.common.surveys import Outliner

_VALUES_PREFIX = "object:"
_ROW_START = NUMBER_SIZE + TIME_SIZE + NUMBER_SIZE
_CASE = itemgetter(slice(NUMBER_SIZE))
_BYTES_AT_ONCE = 2**18
_BYTES_PER_CELL = 16


class _CaseOutliner(Outliner):
    """It keeps only the cases among the objects, and events without their relations.

    The findings of events are their keys by time.
    """

    needs_events = True

    def __init__(self, object_type: str) -> None:
        self._type = object_type
        self.object_types = _TypeCheck("object type", [object_type])
        self.checks = (self.object_types,)

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        if batch.kind == "event":
            outlined = OutlinedBatch.of("event", batch, ids=False)
            outlined.content = batch.with_links(bytes(len(outlined.targets)))
            outlined.findings = batch.time_keys()
            return outlined
        types = batch.types()
        self.checks[0].see(types)
        cases = batch.only(bytes([name == self._type for name in types]))
        return OutlinedBatch.of("object", cases, targets=False)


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
        self.outliner = _CaseOutliner(object_type)
        self.summary = Summary()
        self.events_left_out = 0
        self._object_type = object_type
        self._object_values = object_values
        self._types = Declarations()
        self._values = Inference()  # all event types share their columns, under no name

    @contextmanager
    def run(self, batches: Iterable[OutlinedBatch]) -> Iterator[FlatLog]:
        with Scratch(self.settings.memory) as scratch:
            self._gather(batches, scratch)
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
            content = self._content(len(columns) + len(later) + len(case_columns))
            yield FlatLog(columns | later, case_columns, content)

    def _gather(self, batches: Iterable[OutlinedBatch], scratch: Scratch) -> None:
        self._objects, self._rows = scratch.spool(), scratch.sorter()
        cases = Mentions(scratch)
        for outlined, found in cases.first.look_up(self._of_events(batches, cases), targets_in):
            self._add_events(outlined, found)
        cases.close()
        for declared in self.outliner.declared:
            self._types.add(declared)

    def _of_events(
        self, batches: Iterable[OutlinedBatch], cases: Mentions
    ) -> Iterator[OutlinedBatch]:
        """On the way to them, it numbers the cases from 1."""
        for outlined in batches:
            if outlined.kind == "event":
                yield outlined
                continue
            _refuse(cases.add(outlined.ids))
            for packed in (objects := outlined.packed()):
                self._objects.add(packed)
            self._values.observe_batch("", from_packed(objects))
        _refuse(cases.late_repeats())

    def _add_events(self, outlined: OutlinedBatch, cases: list[int]) -> None:
        """A row is its case, its time, its event's number, and the event."""
        summary, keys, packed = self.summary, outlined.findings, outlined.packed()
        owners = compress(for_each_link(outlined.sizes, count()), cases)
        found = dict.fromkeys(zip(owners, filter(None, cases)))
        first = summary.events + self.events_left_out
        self._rows.extend(
            [
                number_key(case) + keys[at] + number_key(first + at) + packed[at]
                for at, case in found
            ]
        )
        if kept := {at: packed[at] for at, _ in found}:
            self._values.observe_batch("", from_packed([*kept.values()]))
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
                message += f"so it is {show(column)}"
                self.reporter.warn("renamed-column", message, subject=name)
            names[name], columns[column] = column, value_type
        return names

    def _content(self, width: int) -> Iterator[FlatRows]:
        objects = enumerate(self._objects, 1)
        events: list[bytes] = []
        cases: list[_Case] = []
        size = 0
        for key, rows in groupby(counted("processing", self._rows, self.summary.e2o), _CASE):
            self.summary.objects += 1
            wanted = number_at(key)
            packed = next(packed for number, packed in objects if number == wanted)
            case = _Case(unpack(packed), self._case_names)
            size_of_others = len(packed) + _BYTES_PER_CELL * width
            for row in rows:
                events.append(row[_ROW_START:])
                cases.append(case)
                if (size := size + len(row) + size_of_others) >= _BYTES_AT_ONCE:
                    yield self._rows_of(from_packed(events), cases)
                    events, cases, size = [], [], 0
        if events:
            yield self._rows_of(from_packed(events), cases)

    def _rows_of(self, events: Batch, cases: list["_Case"]) -> FlatRows:
        if any(name != column for name, column in self._event_names.items()):
            events = events.renamed({}, dict.fromkeys(events.types(), self._event_names))
        values: list[Cells] = [{}] * len(cases)
        if self._object_values:
            values = [case.values_at(time) for case, time in zip(cases, events.times())]
        return FlatRows(events, values, [case.cells for case in cases])


class _Case:
    def __init__(self, record: Object, columns: dict[str, str]) -> None:
        history = sorted(record.attributes, key=itemgetter(1))
        self.cells: Cells = {NAME: record.id, OBJECT_TYPE: record.type}
        for name, _, value in history:
            self.cells.setdefault(columns[name], value)
        self._to_come = history[::-1]
        self._current: Cells = {}

    def values_at(self, time: datetime) -> Cells:
        """The times must come in order."""
        if self._to_come and self._to_come[-1].time <= time:
            self._current = self._current.copy()
        while self._to_come and self._to_come[-1].time <= time:
            name, _, value = self._to_come.pop()
            self._current[_VALUES_PREFIX + name] = value
        return self._current


def _refuse(repeats: Iterable[Mention]) -> None:
    for _, id in repeats:
        message = f"two objects have the id {show(id)}, so neither is a case; `repair` mends that"
        raise error("duplicate-id", message, id)
