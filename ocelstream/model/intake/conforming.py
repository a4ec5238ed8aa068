"""Brings records into the form that encoders rely on.

They are copies, in the shape that `shaping.py` describes. Each value has its declared type, or is
text that does not fit it. No id or type is empty, and no relation occurs twice.
"""

from datetime import datetime
from decimal import Decimal
from typing import Any

from ocelstream.model import twins
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.shaping import Shaper
from ocelstream.model.limits import MAX_DIGITS
from ocelstream.model.notes import NOTHING_TO_ADD, notes_of, with_misfits, with_spellings
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import Event, Object, Record, Relationship, kind_of, label
from ocelstream.model.settings import Settings
from ocelstream.model.values.fit import fit
from ocelstream.model.values.marks import Mark, marks_of
from ocelstream.model.values.types import NATIVE_TYPES, ValueType

if twins.compiled:
    from ocelstream.model.intake import _shaping

_TOO_MANY_DIGITS = 10**MAX_DIGITS


class Conformer(Shaper):
    """`conform` goes by the declarations as they are at the time."""

    def __init__(
        self,
        reporter: Reporter,
        settings: Settings,
        declarations: Declarations | None = None,
        *,
        provisional: bool = False,
        lenient: bool = False,
    ) -> None:
        """`provisional` is for values whose declaration may yet come.

        If `lenient`, text that does not fit gets advice in place of a warning.
        """
        super().__init__(reporter, settings, declarations)
        self._respelt: set[tuple[str, str]] = set()  # types and attributes, once warned of
        self._provisional, self._lenient = provisional, lenient
        self._misfits: list[str] = []  # of the record at hand

    def conform(self, record: Any) -> Any:
        return self.copy_if_ordinary(record) or self.copy(record)

    def copy_if_ordinary(self, record: Any) -> Object | Event | None:
        """A shortcut, for a record that needs no change and has no unusual character."""
        return _shaping.conforming_copy(record, self._declarations.of) if twins.compiled else None

    def copy(self, record: Any) -> Any:
        if (notes := notes_of(record)) and notes.spellings:
            declared = self._declarations.of[kind_of(record)].get(record.type, {})
            record = with_spellings(record, [n for n, t in declared.items() if t == "string"])
        self._misfits = []
        copy: Any = super().copy(record)
        return with_misfits(copy, self._misfits) if self._misfits else copy

    def _value(self, record: Record, name: str, raw: object, value_type: ValueType | None) -> Any:
        if type(raw) is str and (value_type is None or value_type == "string"):
            return raw
        value = self._plain(record, raw)
        if type(value) is int and abs(value) >= _TOO_MANY_DIGITS:
            self._fault(record, "bad-record", f"{show(name)} has more than {MAX_DIGITS:,} digits")
        if value is None or type(value) is NATIVE_TYPES.get(str(value_type)):
            return value
        if not isinstance(value, str | int | float | datetime | Decimal):
            message = f"cannot write the {type(raw).__name__} in {show(name)}; give text, "
            self._fault(record, "bad-record", message + "a number, a boolean or a datetime")
        if value_type is None and self._provisional and isinstance(value, Decimal):
            return value  # it may turn out to be a string
        if value_type == "string" and Mark.FROM_TEXT in marks_of(value_type):
            self._warn_if_respelt(record, name)
        fitted = fit(name, value, value_type, self._times)
        if fitted.is_misfit:
            if fitted.value in (notes_of(record) or NOTHING_TO_ADD).misfits:
                return fitted.value
            self._misfits.append(str(fitted.value))
        if fitted.is_misfit and self._lenient and type(value) is str:
            message = f"{label(record)}: {fitted.message()}"
            self._reporter.advise("bad-value", message, getattr(record, "id", None), subject=name)
        elif fitted.code:
            self._warn(record, fitted.code, fitted.message(), name)
        return fitted.value

    def _warn_if_respelt(self, record: Any, name: str) -> None:
        if notes_of(record) is None and (record.type, name) not in self._respelt:
            self._respelt.add((record.type, name))
            message = (
                f"{show(name)} becomes text in our spelling, such as 1.5 for 1.50, since this "
            )
            message += "is not the record that was read; change records in place to keep theirs"
            self._warn(record, "widened-type", message, name)

    def _relationships(self, record: Object | Event) -> list[Relationship]:
        links = super()._relationships(record)
        return list(dict.fromkeys(links)) if len(links) > 1 else links

    def _name(self, record: Record, raw: object, role: str) -> str:
        if not (text := raw if type(raw) is str else self._text(record, raw, role)):
            self._fault(record, "bad-record", f"its {role} is empty")
        return text
