"""Puts the values of an edit into records, each with the type that its attribute has there."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import cast

from ocelstream.model.notes import with_values
from ocelstream.model.problems import OcelError, Reporter, show
from ocelstream.model.records import AttributeValue, Event, Object, label, warn_of
from ocelstream.model.settings import Settings
from ocelstream.model.values.fit import fit, is_fitted, quiet_converters
from ocelstream.model.values.times import EPOCH, with_fixed_offset
from ocelstream.model.values.types import Value, ValueType
from ocelstream.sql.columns import ID, TIME, TYPE
from ocelstream.sql.differences import Compared, refusal
from ocelstream.sql.new_types import NewTypes

Cell = Value | None  # in which a time is text


class NewValues:
    """For one kind."""

    def __init__(self, types: NewTypes, settings: Settings, reporter: Reporter) -> None:
        self._types, self._reporter = types, reporter
        self._times, self._zone = settings.times, settings.timezone or UTC
        self._plain_time = quiet_converters(self._times)["time"]

    def set(self, column: Compared, cells: Iterable[tuple[Object | Event, Cell]]) -> None:
        name = column.name
        for record, cell in cells:
            if cell is not None and column.type == "time":
                cell = self._time(record, name, cell)
            if not column.is_ours:
                self._set_value(record, name, self._as_declared(record, name, cell))
            elif name == ID:
                record.id = cast(str, cell)
            elif not cell:
                raise _lacking(record, name)
            elif name == TYPE:
                record.type = cast(str, cell)
                self._types.of_type(record.type)
            elif isinstance(record, Event):
                record.time = cast(datetime, cell)

    def check_is_complete(self, new: Object | Event) -> None:
        if not new.type:
            raise _lacking(new, TYPE)
        if isinstance(new, Event) and new.time is None:
            raise _lacking(new, TIME)

    def refit(self, record: Object | Event, old_type: str = "") -> Object | Event:
        """The values that the statements have not seen get the types that they now have."""
        old_type = old_type or record.type

        def refitted(name: str, time: object, value: Value) -> Cell:
            value_type = self._types.of_attribute(record.type, name)
            was_a_misfit = type(value) is str and not self._types.was_text(old_type, name)
            return value if was_a_misfit else self._fitted(record, name, value, value_type)

        return with_values(record, refitted)

    def _as_declared(self, record: Object | Event, name: str, cell: Cell) -> Cell:
        if cell is None:
            return None
        return self._fitted(record, name, cell, self._types.of_attribute(record.type, name))

    def _time(self, record: Object | Event, name: str, text: Value) -> Cell:
        try:
            return self._in_the_zone(self._plain_time(text))
        except ValueError:
            return self._fitted(record, name, text, "time")

    def _fitted(self, record: Object | Event, name: str, raw: Value, value_type: ValueType) -> Cell:
        if is_fitted(raw, value_type):
            return raw
        fitted = fit(name, raw, value_type, self._times)
        if fitted.is_misfit:
            raise refusal("bad-value", f"{label(record)}: {fitted.finding}", record.id)
        if fitted.code:
            warn_of(record, self._reporter, fitted.code, fitted.finding)
        return self._in_the_zone(fitted.value)

    def _in_the_zone(self, cell: Cell) -> Cell:
        if isinstance(cell, datetime) and cell.tzinfo is not self._zone:
            with suppress(OverflowError):  # a placeholder at either end of the calendar
                return with_fixed_offset(cell.astimezone(self._zone))
        return cell

    def _set_value(self, record: Object | Event, name: str, value: Cell) -> None:
        if isinstance(record, Object):
            self._set_last_value(record, name, value)
        elif value is None:
            record.attributes.pop(name, None)
        else:
            record.attributes[name] = value

    def _set_last_value(self, record: Object, name: str, value: Cell) -> None:
        history = record.attributes
        places = [at for at, entry in enumerate(history) if entry.name == name]
        last = max(reversed(places), key=lambda at: history[at].time, default=None)
        if value is not None and last is None:
            history.append(AttributeValue(name, EPOCH, value))
        elif value is not None and last is not None:
            history[last] = history[last]._replace(value=value)
        elif last is not None:
            del history[last]
            if len(places) > 1:
                message = f"{label(record)} has lost its last value of {show(name)}, but keeps the "
                message += "earlier ones; `alter table objects drop column` removes them all"
                self._reporter.warn("earlier-value", message, record.id, subject=name)


def _lacking(record: Object | Event, column: str) -> OcelError:
    if column == TYPE:
        return refusal("missing-type", f"{label(record)} would have no type", record.id)
    return refusal("missing-time", f"{label(record)} would have no time", record.id)
