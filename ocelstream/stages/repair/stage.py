"""Makes a log valid, and reports every change.

The log waits on disk first: declarations must come before the records that show them to be missing,
and a new id must differ from ids that come later.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from itertools import chain

from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.problems import OnProblem, Reporter, show
from ocelstream.model.records import (
    AttributeValue,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    Record,
    kind_of,
    label,
)
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.uniting.objects import ObjectUnion
from ocelstream.model.uniting.sameness import comparable, fingerprint
from ocelstream.model.values.fit import fit, is_fitted
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import Value, as_text, widen
from ocelstream.spill.id_map import Values
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.origins import derived
from ocelstream.stages.common.streams import consuming, in_shape, targets_of
from ocelstream.stages.repair.repeated_ids import RepeatedIds, TakenSuffixes


def repair(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Yield a log that passes `validate`. Each change is a warning with a code of its own.

    >>> import ocelstream as ocel
    >>> records = ocel.repair([ocel.Object("b1", "Bike")], on_problem=print)
    >>> list(records)[0]
    object type 'Bike': declared it
    ObjectType(name='Bike', attributes={})
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    reporter = Reporter(on_problem)
    return derived(_repair(in_shape(records, reporter, settings), reporter, settings), records)


def _repair(records: Iterable[Record], reporter: Reporter, settings: Settings) -> Iterator[Record]:
    with consuming(records) as stream, Scratch(settings.memory) as scratch:
        mender = _Mender(scratch, reporter, settings.times)
        for record in stream:
            mender.add(record)
        yield from mender.types()
        yield from mender.records()


class _Mender:
    def __init__(self, scratch: Scratch, reporter: Reporter, times: TimeParser) -> None:
        self._reporter = reporter
        self._times = times
        self._types = Declarations()
        self._inference = Inference()
        taken = TakenSuffixes(scratch)
        self._objects, self._events = RepeatedIds(scratch, taken), RepeatedIds(scratch, taken)

    def add(self, record: Record) -> None:
        if isinstance(record, Event):
            self._events.add(record)
        elif isinstance(record, Object):
            self._objects.add(record)
        else:
            self._declare(kind_of(record), record)
            return
        if not self._types.covers(record):
            self._inference.observe(record)

    def types(self) -> Iterator[ObjectType | EventType]:
        for missing in self._inference.missing_from(self._types):
            if missing.name not in self._types.of[kind_of(missing)]:
                self._changed(missing, "declared-type", "declared it", missing.name)
            for name, value_type in missing.attributes.items():
                message = f"declared its attribute {show(name)} as {value_type}"
                self._changed(missing, "declared-attribute", message, name)
            self._types.add(missing)
        return self._types.records()

    def records(self) -> Iterator[Object | Event]:
        mended: Iterable[Object | Event] = chain(self._mended_objects(), self._mended_events())
        for record, are_objects in self._objects.ids.look_up(mended, targets_of, usual=True):
            self._mend_relations(record, are_objects)
            yield record

    def _mended_objects(self) -> Iterator[Object]:
        for record, verdict in self._objects:
            if verdict is not None:
                if verdict.suffix is None:
                    continue
                record = self._united(record, verdict.others)
                self._rename(record, verdict.suffix)
            record.attributes = self._mended_history(record)
            yield record

    def _mended_events(self) -> Iterator[Event]:
        for event, verdict in self._events:
            if verdict is not None:
                if verdict.suffix is None:
                    self._changed(event, "dropped-duplicate", "dropped an exact duplicate")
                    continue
                self._rename(event, verdict.suffix)
            declared = self._types.of["event"][event.type]
            if not all(
                is_fitted(value, declared[name]) for name, value in event.attributes.items()
            ):
                values = {
                    name: self._mended(event, name, v) for name, v in event.attributes.items()
                }
                event.attributes = {name: v for name, v in values.items() if v is not None}
            yield event

    def _declare(self, kind: Kind, declared: ObjectType | EventType) -> None:
        known = self._types.of[kind].get(declared.name)
        if known is not None:
            self._changed(declared, "united-type", "united its two declarations", declared.name)
        united = {n: widen((known or {}).get(n, t), t) for n, t in declared.attributes.items()}
        self._types.update(kind, declared.name, united)

    def _united(self, first: Object, others: Iterable[Object]) -> Object:
        union, seen = ObjectUnion(first), {fingerprint(first)}
        for mention in others:
            if (content := fingerprint(mention)) in seen:
                self._changed(mention, "dropped-duplicate", "dropped an exact duplicate")
                continue
            seen.add(content)
            union.add(mention)
            self._changed(mention, "united-object", "united it with an earlier one of its id")
        return union.result()

    def _rename(self, record: Object | Event, suffix: int) -> None:
        """The first record of an id keeps it, and so keeps the relations that lead to it."""
        if suffix > 1:
            new_id = f"{record.id}~{suffix}"
            message = f"an earlier one has this id; renamed it {show(new_id)}"
            self._changed(record, "renamed-id", message)
            record.id = new_id

    def _mended(self, record: Object | Event, name: str, value: Value) -> Value | None:
        value_type = self._types.of[kind_of(record)][record.type][name]
        fitted = fit(name, value, value_type, self._times)
        if fitted.is_misfit:
            self._changed(record, "dropped-value", fitted.message("dropped it"), name)
            return None
        if fitted.code:
            self._changed(record, fitted.code, fitted.message(), name)
        return fitted.value

    def _mended_history(self, record: Object) -> list[AttributeValue]:
        declared = self._types.of["object"][record.type]
        sound = {
            (name, time) for name, time, v in record.attributes if is_fitted(v, declared[name])
        }
        if len(sound) == len(record.attributes):
            return record.attributes
        latest: dict[tuple[str, datetime], Value] = {}
        for name, time, raw in record.attributes:
            if (value := self._mended(record, name, raw)) is None:
                continue
            earlier = latest.get((name, time))
            if earlier is not None and comparable(earlier) != comparable(value):
                message = f"{show(name)} has two values at {format_time(time)}; "
                message += f"kept {show(as_text(value))} and dropped {show(as_text(earlier))}"
                self._changed(record, "dropped-conflict", message, name)
            latest[name, time] = value
        return [AttributeValue(name, time, value) for (name, time), value in latest.items()]

    def _mend_relations(self, record: Object | Event, are_objects: Values) -> None:
        kept = []
        links = dict(zip(record.relationships, are_objects))
        if len(links) < len(record.relationships):
            self._changed(record, "repeated-relation", "kept its repeated relations once")
        for link, is_object in links.items():
            if is_object:
                kept.append(link)
            else:
                message = f"dropped its relation {show(link[1])} to {show(link[0])}, which is "
                message += "not an object of the log"
                self._changed(record, "dropped-relation", message, link[0])
        record.relationships = kept

    def _changed(self, record: Record, code: str, message: str, subject: str | None = None) -> None:
        record_id = getattr(record, "id", None)
        self._reporter.warn(code, f"{label(record)}: {message}", record_id, subject=subject)
