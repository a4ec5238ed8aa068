"""Lays the differences over the records of the log. What has none is passed on as it lies."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import accumulate
from typing import Any, cast

from ocelstream.model.batches import Batch
from ocelstream.model.packing import pack, unpack
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import (
    AttributeValue,
    Event,
    Kind,
    Object,
    label,
    make_event,
    make_relationship,
)
from ocelstream.model.settings import Settings
from ocelstream.model.values.fit import fit, is_fitted
from ocelstream.model.values.times import EPOCH, with_fixed_offset
from ocelstream.model.values.types import Value, ValueType
from ocelstream.sql.columns import ID, TIME, TYPE
from ocelstream.sql.differences import Differences, Row, refusal
from ocelstream.sql.new_types import NewTypes

_PAST_ALL = 2**63


class Upcoming:
    """Rows that start with the number of a record, in that order."""

    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows = rows
        self._next = next(rows, (_PAST_ALL,))

    @property
    def place(self) -> int:
        return int(self._next[0])

    @property
    def has_more(self) -> bool:
        return self.place < _PAST_ALL

    def take(self, place: int) -> list[Row]:
        taken = []
        while self._next[0] == place:
            taken.append(self._next)
            self._next = next(self._rows, (_PAST_ALL,))
        return taken


class Patch:
    """For one kind."""

    def __init__(
        self,
        kind: Kind,
        found: Differences,
        types: NewTypes,
        settings: Settings,
        reporter: Reporter,
    ) -> None:
        self._kind, self._types, self._reporter = kind, types, reporter
        self._times, self._zone = settings.times, settings.timezone or UTC
        self._compared = found.compared
        self._records, self._links = Upcoming(found.records), Upcoming(found.links)

    def over(self, batches: Iterator[Batch]) -> Iterator[dict[int, bytes]]:
        """Some packed records at a time, each under its number. New ones come last."""
        first = first_link = 0
        for batch in map(self._with_new_names, batches):
            packed = dict(enumerate(batch.packed(), first))
            starts = [*accumulate(batch.link_counts(), initial=first_link)]
            while (place := min(self._records.place, self._links.place)) < first + len(batch):
                if record := self._patched(unpack(packed[place]), place, starts[place - first]):
                    packed[place] = pack(record)
                else:
                    del packed[place]
            if self._types.retyped and self._kind == "object":
                packed = {at: pack(self._refitted(unpack(own), None)) for at, own in packed.items()}
            yield packed
            first, first_link = first + len(batch), starts[-1]
        while self._records.has_more:
            place, no_time = self._records.place, cast(datetime, None)
            blank = make_event("", "", no_time, {}, []) if self._kind == "event" else Object("", "")
            yield {place: pack(self._patched(blank, place, 0) or blank)}

    def _with_new_names(self, batch: Batch) -> Batch:
        if not (names := self._types.names):
            return batch
        kept = {
            type_name: {old: new for old in used if (new := names.get(old, old)) is not None}
            for type_name, used in batch.value_types().items()
        }
        return batch.renamed({}, kept)

    def _patched(
        self, record: Object | Event, place: int, first_link: int
    ) -> Object | Event | None:
        """The record is ours to change. None if it is gone."""
        rows, links = self._records.take(place), self._links.take(place)
        for _, is_gone, *cells in rows:
            if is_gone:
                return None
            ours, values = dict[str, Any](), dict[str, tuple[Any, ValueType]]()
            for column, differs, cell in zip(self._compared, cells[::2], cells[1::2]):
                if differs and column.is_ours:
                    ours[column.name] = cell
                elif differs:
                    values[column.name] = cell, column.type
            old_type = record.type
            if ours:
                self._set_ours(record, ours)
            for name, (cell, column_type) in values.items():
                self._set_value(record, name, self._value(record, name, cell, column_type))
            if TYPE in ours:
                self._types.of_type(record.type)
                self._refitted(record, old_type)
        if links:
            _relink(record, links, first_link)
        return record

    def _set_ours(self, record: Object | Event, ours: dict[str, Any]) -> None:
        record.id, record.type = ours.get(ID, record.id), ours.get(TYPE, record.type)
        if not record.type:
            raise refusal("missing-type", f"{label(record)} would have no type", record.id)
        if isinstance(record, Event) and (TIME in ours or record.time is None):
            if ours.get(TIME) is None:
                raise refusal("missing-time", f"{label(record)} would have no time", record.id)
            record.time = self._fitted(record, TIME, ours[TIME], "time")

    def _value(self, record: Object | Event, name: str, cell: Any, column_type: ValueType) -> Any:
        if cell is None:
            return None
        value = self._fitted(record, name, cell, "time") if column_type == "time" else cell
        return self._fitted(record, name, value, self._types.of_attribute(record.type, name))

    def _fitted(self, record: Object | Event, name: str, raw: Any, value_type: ValueType) -> Any:
        if is_fitted(raw, value_type):
            return raw
        fitted = fit(name, raw, value_type, self._times)
        if fitted.is_misfit:
            raise refusal("bad-value", f"{label(record)}: {fitted.finding}", record.id)
        if fitted.code:
            self._reporter.warn(fitted.code, f"{label(record)}: {fitted.finding}", record.id)
        return (
            self._in_the_zone(fitted.value) if isinstance(fitted.value, datetime) else fitted.value
        )

    def _in_the_zone(self, time: datetime) -> datetime:
        try:
            return with_fixed_offset(time.astimezone(self._zone))
        except OverflowError:  # a placeholder at either end of the calendar
            return time

    def _set_value(self, record: Object | Event, name: str, value: Value | None) -> None:
        if isinstance(record, Event):
            if value is None:
                record.attributes.pop(name, None)
            else:
                record.attributes[name] = value
            return
        history = record.attributes
        own = [at for at, entry in enumerate(history) if entry.name == name]
        last = max(reversed(own), key=lambda at: history[at].time, default=None)
        if value is not None and last is None:
            history.append(AttributeValue(name, EPOCH, value))
        elif value is not None and last is not None:
            history[last] = history[last]._replace(value=value)
        elif last is not None:
            del history[last]
            if len(own) > 1:
                message = f"{label(record)} has lost its last value of {show(name)}, but keeps the "
                message += "earlier ones; `alter table objects drop column` removes them all"
                self._reporter.warn("earlier-value", message, record.id, subject=name)

    def _refitted(self, record: Any, old_type: str | None) -> Any:
        """With the values that the statements have not seen under the types that they now have."""

        def refitted(name: str, value: Value) -> Any:
            value_type = self._types.of_attribute(record.type, name)
            was_a_misfit = type(value) is str and not self._types.was_text(
                old_type or record.type, name
            )
            return value if was_a_misfit else self._fitted(record, name, value, value_type)

        if isinstance(record, Event):
            values = {name: refitted(name, value) for name, value in record.attributes.items()}
            record.attributes = {name: value for name, value in values.items() if value is not None}
        else:
            entries = [(name, at, refitted(name, value)) for name, at, value in record.attributes]
            record.attributes = [
                AttributeValue(*entry) for entry in entries if entry[2] is not None
            ]
        return record


def _relink(record: Object | Event, changes: list[Row], first_link: int) -> None:
    """Relations that have become the same are one."""
    links = dict(enumerate(record.relationships, first_link))
    added = []
    for _, number, target, qualifier in changes:
        if number is None:
            added.append(make_relationship((target, qualifier)))
        elif target is None:
            del links[number]
        else:
            links[number] = make_relationship((target, qualifier))
    record.relationships = [*dict.fromkeys([*links.values(), *added])]
