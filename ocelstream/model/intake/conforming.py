"""Brings records into the form that encoders rely on.

They are copies, in the shape that `shaping.py` describes. Each value has its declared type, or is
text that does not fit it. No id or type is empty, and no relation occurs twice.
"""

from datetime import datetime
from decimal import Decimal
from typing import Any

from ocelstream.model import twins
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.shaping import Shaper, Zone
from ocelstream.model.limits import MAX_DIGITS
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import Event, Object, Record, Relationship
from ocelstream.model.values.time_parsing import AdjustedTimeError
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import (
    NATIVE_TYPES,
    Spelt,
    Value,
    ValueType,
    as_text,
    converters,
    is_rounded_by_float,
    with_article,
)

if twins.compiled:
    from ocelstream.model.intake import _shaping

_TOO_MANY_DIGITS = 10**MAX_DIGITS


class Conformer(Shaper):
    """`conform` goes by the declarations as they are at the time."""

    def __init__(
        self,
        reporter: Reporter,
        zone: Zone = None,
        declarations: Declarations | None = None,
        *,
        provisional: bool = False,
    ) -> None:
        """`provisional` is for values met for the first time, whose declaration may yet come.

        Otherwise, text that does not fit is taken to have been reported by whoever made it text.
        """
        super().__init__(reporter, zone, declarations)
        self._converters = converters(self._times)
        self._provisional = provisional

    def conform(self, record: Any) -> Any:
        return self.copy_if_ordinary(record) or self.copy(record)

    def copy_if_ordinary(self, record: Any) -> Object | Event | None:
        """A shortcut, for a record that needs no change and has no unusual character."""
        return _shaping.conforming_copy(record, self._declarations.of) if twins.compiled else None

    def _is_new_misfit(self, record: Record, name: str, value: Value) -> bool:
        return self._provisional or type(value) is not str

    def _value(self, record: Record, name: str, raw: object, value_type: ValueType | None) -> Any:
        if type(raw) is str and (value_type is None or value_type == "string"):
            return raw
        if type(raw) is Spelt:
            raw = raw.text if value_type == "string" else raw.value
        value = super()._value(record, name, raw, value_type)
        if type(value) is int and abs(value) >= _TOO_MANY_DIGITS:
            self._fault(record, "bad-record", f"{show(name)} has more than {MAX_DIGITS:,} digits")
        if value is None or type(value) is NATIVE_TYPES.get(str(value_type)):
            return value
        if not isinstance(value, str | int | float | datetime | Decimal):
            message = (
                f"cannot write the {type(raw).__name__} in {show(name)}; give text, a number, "
            )
            self._fault(record, "bad-record", message + "a boolean or a datetime")
        return value if value_type is None else self._converted(record, name, value, value_type)

    def _converted(self, record: Record, name: str, value: Value, value_type: ValueType) -> Any:
        try:
            converted = self._converters[value_type](value)
        except AdjustedTimeError as adjusted:
            message = f"the value {show(value)} of {show(name)} {adjusted}; taken as "
            self._warn(record, "adjusted-time", message + format_time(adjusted.time), name)
            return adjusted.time
        except ValueError:
            if self._is_new_misfit(record, name, value):
                message = f"the value {show(as_text(value))} of {show(name)} is not "
                message += f"{with_article(value_type)}; kept as text"
                self._warn(record, "bad-value", message, name)
            return as_text(value)
        if type(value) is int and type(converted) is float and is_rounded_by_float(value):
            self._warn_of_rounding(record, name, value)
        return converted

    def _decimal(
        self, record: Record, name: str, value: Decimal, value_type: ValueType | None
    ) -> object:
        if value_type is None and self._provisional:
            return value  # it may turn out to be a string
        return super()._decimal(record, name, value, value_type)

    def _relationships(self, record: Object | Event) -> list[Relationship]:
        links = super()._relationships(record)
        return list(dict.fromkeys(links)) if len(links) > 1 else links

    def _name(self, record: Record, raw: object, role: str) -> str:
        if not (text := raw if type(raw) is str else self._text(record, raw, role)):
            self._fault(record, "bad-record", f"its {role} is empty")
        return text
