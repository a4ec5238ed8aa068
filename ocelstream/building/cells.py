"""From the cells of a column to the values of an attribute whose type the mapping gives.

Values wait on disk in a form that `marshal` can hold, so a time is ISO 8601 text.
"""

from collections.abc import Sequence
from datetime import datetime

from ocelstream.building.mapped import WaitingValue
from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Bits, Cell, Chunk, Nested
from ocelstream.building.tables.table import CellStyle
from ocelstream.building.times import Faults, TimeReader, with_key
from ocelstream.model.problems import Reporter, show
from ocelstream.model.values.fit import Fitted, fit, misfit
from ocelstream.model.values.numbers import (
    Notation,
    exact_number,
    notation_of,
    plain_notation,
    tidied,
    with_point,
)
from ocelstream.model.values.types import NATIVE_TYPES, ValueType, as_text

Notations = dict[Notation, str]  # that a column's numbers have shown, each with an example

_NO_VALUE = Fitted(None)


class TypedReader:
    """For an attribute whose type the mapping gives. None stands for no value."""

    def __init__(
        self,
        name: str,
        value_type: ValueType,
        style: CellStyle,
        times: TimeReader,
        reporter: Reporter,
    ) -> None:
        self._name, self._type, self._style = name, value_type, style
        self._times, self._reporter = times, reporter
        self.notations: Notations = {Notation.COMMA: ""} if style.may_group else {}

    def read(self, cells: Sequence[Cell], chunk: Chunk, faults: Faults) -> list[WaitingValue]:
        blank = "" if self._style.is_text else None
        if {*map(type, cells)} <= {NATIVE_TYPES.get(self._type), type(None)}:
            return [None if cell == blank or cell != cell else cell for cell in cells]
        values = []
        for row, cell in enumerate(cells):
            fitted = _NO_VALUE if cell is None or cell == blank else self._fit(cell, chunk)
            if fitted.is_misfit:
                code = "bad-time" if self._type == "time" else "bad-value"
                faults.setdefault(row, (code, self._explained(fitted, cell)))
            else:
                report_change(fitted, cell, self._name, chunk, row, self._reporter)
            values.append(fitted.value)
        return [as_text(v) if isinstance(v, datetime) else v for v in values]

    def absorb(self, later: Notations) -> None:
        self.notations = later | self.notations

    @property
    def tells_notation(self) -> bool:
        return self._type in ("integer", "float") and self._style.leaves_decimal_open

    def learn_from(self, cells: Sequence[Cell]) -> None:
        """Notes only their notations."""
        if self.tells_notation:
            for cell in dict.fromkeys(cells):
                if type(cell) is str and ("," in cell or "." in cell):
                    self._plain_number(tidied(cell.strip()))

    def finish(self, place: str) -> None:
        """What 1,234 and 1.234 mean shows only from the rest of their column."""
        seen, has_commas = self.notations, Notation.COMMA in self.notations
        unclear = seen.get(
            Notation.POINT_OR_THOUSANDS if has_commas else Notation.COMMA_OR_THOUSANDS
        )
        if unclear is not None:
            message = f"{show(unclear)} could have decimals or thousands; give its table "
            raise mistake(place, message + 'decimal = "," or decimal = "."')

    def _fit(self, cell: Cell, chunk: Chunk) -> Fitted:
        if self._type == "time":
            return self._times.fit(self._name, as_text(cell), chunk)
        if type(cell) is Bits and self._type != "string":
            cell = cell.number if self._type == "boolean" else int(cell.number)
        if type(cell) is not str or self._type not in ("integer", "float"):
            cell = str(cell) if isinstance(cell, str) else cell
            return fit(self._name, cell, self._type, self._times.parser)
        plain = self._plain_number(tidied(cell.strip()))
        fitted = fit(self._name, plain, self._type, self._times.parser)
        return misfit(self._name, cell, self._type) if plain is None or fitted.is_misfit else fitted

    def _plain_number(self, text: str) -> str | None:
        """None for a plain number that the table's own decimal mark rules out."""
        if (mark := self._style.decimal) is not None:
            return plain_notation(text, mark) or (text if exact_number(text) is None else None)
        if self._style.delimiter == "," or (notation := notation_of(text)) is None:
            return text
        self.notations.setdefault(notation, text)
        has_comma = notation in (Notation.COMMA, Notation.COMMA_OR_THOUSANDS)
        return with_point(text) if has_comma else text

    def _explained(self, fitted: Fitted, cell: Cell) -> str:
        if self._type == "time":
            return with_key(fitted.finding)
        text = as_text(cell)
        has_comma = "," in text and any(plain_notation(tidied(text), mark) for mark in ",.")
        if has_comma and self._type != "boolean" and not self._style.decimal:
            return fitted.message('give its table decimal = "," or decimal = "."')
        return fitted.message("give it another type, or mend it in SQL")


def report_change(
    fitted: Fitted, cell: Cell, name: str, chunk: Chunk, row: int, reporter: Reporter
) -> None:
    """If the value is not quite what the cell was."""
    if type(cell) is Nested:
        message = f"{show(name)} is nested or binary, which OCEL cannot say; kept as {show(cell)}"
        reporter.warn("nested-value", message, None, chunk.position(row), name)
    elif fitted.code:
        reporter.warn(fitted.code, fitted.message(), None, chunk.position(row), name)
