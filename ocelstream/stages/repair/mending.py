"""The second pass of `repair`, which changes each record as was decided, and says so."""

from datetime import datetime
from typing import NamedTuple

from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.notes import with_values
from ocelstream.model.problems import Reporter, show
from ocelstream.model.record_checks import is_sound
from ocelstream.model.records import AttributeValue, Event, Object, Record, kind_of, warn_of
from ocelstream.model.settings import Settings
from ocelstream.model.uniting.sameness import comparable
from ocelstream.model.values.fit import fit, is_fitted
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import Value, as_text
from ocelstream.stages.common.outlined import OutlinedBatch
from ocelstream.stages.repair.repeated_ids import Verdict


class Repairs(NamedTuple):
    """The findings of a decided batch."""

    verdicts: dict[int, Verdict]  # by a record's place in the batch
    dangling: set[str]  # the targets that are no objects


class Mending:
    """A `Finisher`. The types are complete."""

    def __init__(self, types: Declarations, settings: Settings) -> None:
        self._types, self._settings = types, settings

    def __call__(self, outlined: OutlinedBatch, records: Records, reporter: Reporter) -> Records:
        if not any(outlined.findings) and is_sound(records, self._types):
            return records
        return _Mender(self._types, self._settings, reporter).mended(records, outlined.findings)


class _Mender:
    def __init__(self, types: Declarations, settings: Settings, reporter: Reporter) -> None:
        self._types, self._settings, self._reporter = types, settings, reporter

    def mended(self, records: Records, repairs: Repairs) -> Records:
        kept, (verdicts, dangling) = [], repairs
        for at, record in enumerate(records):
            if at in verdicts:
                if (settled := self._settled(record, verdicts[at])) is None:
                    continue
                record = settled
            if isinstance(record, Event):
                self._mend_values(record)
            elif record.attributes:
                record.attributes = self._mended_history(record)
            links = record.relationships
            if dangling or (len(links) > 1 and len(dict(links)) < len(links)):
                self._mend_relations(record, dangling)
            kept.append(record)
        return kept

    def _settled(self, record: Object | Event, verdict: Verdict) -> Object | Event | None:
        if verdict.suffix is None:
            if isinstance(record, Event):  # that of an object is told with its leader
                self._warn(record, "dropped-duplicate", "dropped an exact duplicate")
            return None
        for is_copy in verdict.are_copies:
            if is_copy:
                self._warn(record, "dropped-duplicate", "dropped an exact duplicate")
            else:
                self._warn(record, "united-object", "united it with an earlier one of its id")
        self._rename(record := verdict.united or record, verdict.suffix)
        return record

    def _mend_values(self, event: Event) -> None:
        declared = self._types.of["event"][event.type]
        if not all(is_fitted(value, declared[name]) for name, value in event.attributes.items()):
            mended = with_values(event, lambda name, _, value: self._mended(event, name, value))
            event.attributes = mended.attributes

    def _rename(self, record: Object | Event, suffix: int) -> None:
        """The first record of an id keeps it, and so keeps the relations that lead to it."""
        if suffix > 1:
            new_id = f"{record.id}~{suffix}"
            message = f"an earlier one has this id; renamed it {show(new_id)}"
            self._warn(record, "renamed-id", message)
            record.id = new_id

    def _mended(self, record: Object | Event, name: str, value: Value) -> Value | None:
        value_type = self._types.of[kind_of(record)][record.type][name]
        fitted = fit(name, value, value_type, self._settings.times)
        if fitted.is_misfit:
            self._warn(record, "dropped-value", fitted.message("dropped it"), name)
            return None
        if fitted.code:
            self._warn(record, fitted.code, fitted.message(), name)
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
                self._warn(record, "dropped-conflict", message, name)
            latest[name, time] = value
        return [AttributeValue(name, time, value) for (name, time), value in latest.items()]

    def _mend_relations(self, record: Object | Event, dangling: set[str]) -> None:
        links = dict.fromkeys(record.relationships)
        if len(links) < len(record.relationships):
            self._warn(record, "repeated-relation", "kept its repeated relations once")
        for target, qualifier in links:
            if target in dangling:
                message = f"dropped its relation {show(qualifier)} to {show(target)}, which is "
                message += "not an object of the log"
                self._warn(record, "dropped-relation", message, target)
        record.relationships = [link for link in links if link[0] not in dangling]

    def _warn(self, record: Record, code: str, message: str, subject: str | None = None) -> None:
        warn_of(record, self._reporter, code, message, subject)
