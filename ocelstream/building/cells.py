"""From the cells of a column to the values of an attribute, and to times.

Values wait on disk in a form that `marshal` can hold, so a time is ISO 8601 text.
"""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.mapping.templates import Template
from ocelstream.building.tables.chunks import Cell, Chunk, Nested
from ocelstream.building.tables.table import CellStyle
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.values.fit import Fitted, fit, misfit
from ocelstream.model.values.numbers import (
    Notation,
    exact_number,
    notation_of,
    plain_notation,
    with_point,
)
from ocelstream.model.values.scalars import Seconds
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import ValueType, as_text, means_no_value

Faults = dict[int, tuple[str, str]]  # by row: the code and the message

_NO_VALUE = Fitted(None)
_NO_DATE = re.compile(r"[0\-./:T ]+")  # as SAP and MySQL write "not yet"
_MIDNIGHT_BEFORE_A_CLOCK = re.compile(r"[T ]00:00:00(\.0+)?(?=[T ]\d)")


class TimeReader:
    def __init__(self, zone: tzinfo | None, time_format: str | None, reporter: Reporter) -> None:
        self.parser = TimeParser(zone, time_format)
        self._parse = self.parser.parse
        self._counts_from_zero = (time_format or "").startswith("epoch")
        self._has_format = time_format is not None
        self._has_six_digit_clock = (time_format or "").endswith("%H%M%S")
        self._reporter = reporter

    def texts(self, template: Template, chunk: Chunk) -> list[str]:
        """With several columns, the first is taken for the day and the last for the clock."""
        if len(template.columns) < 2:
            return self.blank_out(template.render(chunk))
        day, *others, _ = map(chunk.texts, template.columns)
        days = ["" if len(text) >= 8 and _NO_DATE.fullmatch(text) else text for text in day]
        is_pair = not others and template.pattern.endswith("%s")
        name = template.columns[-1]
        clocks = (
            [self._clock(chunk, row, name) for row in range(len(chunk))]
            if is_pair
            else chunk.texts(name)
        )
        return self.blank_out(template.fill([days, *others, clocks]))

    def _clock(self, chunk: Chunk, row: int, column: str) -> str:
        """As a number, 001500 has lost its zeros. MySQL gives a time of day as a duration."""
        cell, text = chunk.cells(column)[row], chunk.texts(column)[row]
        if type(cell) is Seconds and 0 <= cell < 86_400:
            return (datetime.min + timedelta(seconds=cell)).time().isoformat()
        if text.isdigit() and self._has_six_digit_clock:
            return text.zfill(6)
        if (
            isinstance(cell, int | float | Decimal)
            and text
            and len(text) < 6
            and not self._has_format
        ):
            message = f"the clock {text} in {show(column)} is a number, which may have lost zeros; "
            message += "give a time_format that ends in %H%M%S, or make it text"
            raise error("bad-time", message, position=chunk.position(row))
        return text

    def blank_out(self, texts: list[str]) -> list[str]:
        """Empties the texts that only say that there is no time."""
        if min(texts, default="") >= "1" and max(texts) < "A":
            return texts
        return ["" if self._is_blank(text) else text for text in texts]

    def read(self, texts: list[str], chunk: Chunk, faults: Faults, role: str) -> list[Any]:
        try:
            return [*map(self._parse, texts)]
        except ValueError:
            return [
                text and self.read_one(text, chunk, row, faults, role)
                for row, text in enumerate(texts)
            ]

    def _is_blank(self, text: str) -> bool:
        return means_no_value(text) or bool(_NO_DATE.fullmatch(text) and not self._counts_from_zero)

    def read_one(
        self, text: str, chunk: Chunk, row: int, faults: Faults, role: str
    ) -> datetime | None:
        try:
            return self._parse(_MIDNIGHT_BEFORE_A_CLOCK.sub("", text))
        except AdjustedTimeError as adjusted:
            message = f"{role} {show(text)} {adjusted}; read as {format_time(adjusted.time)}"
            self._reporter.warn("adjusted-time", message, None, chunk.position(row))
            return adjusted.time
        except BadTimeError as cause:
            faults.setdefault(row, ("bad-time", _with_key(f"{role} {show(text)} {cause}")))
            return None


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
        # The notations that the column's numbers have shown, each with an example.
        self._notations = {Notation.COMMA: ""} if style.may_group else {}

    def read(self, cells: Sequence[Cell], chunk: Chunk, faults: Faults) -> list[Any]:
        if self._type == "time":
            cells = self._times.blank_out(["" if c is None else as_text(c).strip() for c in cells])
        blank = "" if self._style.is_text else None
        values = []
        for row, cell in enumerate(cells):
            fitted = _NO_VALUE if cell is None or cell == blank else self._fit(cell)
            if fitted.is_misfit:
                code = "bad-time" if self._type == "time" else "bad-value"
                faults.setdefault(row, (code, self._explained(fitted, cell)))
            else:
                report_change(fitted, cell, self._name, chunk, row, self._reporter)
            values.append(fitted.value)
        return [as_text(v) if isinstance(v, datetime) else v for v in values]

    def finish(self, place: str) -> None:
        """What 1,234 and 1.234 mean shows only from the rest of their column."""
        seen, has_commas = self._notations, Notation.COMMA in self._notations
        unclear = seen.get(
            Notation.POINT_OR_THOUSANDS if has_commas else Notation.COMMA_OR_THOUSANDS
        )
        if unclear is not None:
            message = f"{show(unclear)} could have decimals or thousands; give its table "
            raise mistake(place, message + 'decimal = "," or decimal = "."')

    def _fit(self, cell: Cell) -> Fitted:
        given = str(cell) if isinstance(cell, str) else cell
        if type(cell) is str and self._type in ("integer", "float"):
            given = self._plain_number(cell.strip())
            if given is None:
                return misfit(self._name, cell, self._type)
        elif self._type == "time":
            given = _MIDNIGHT_BEFORE_A_CLOCK.sub("", given)
        fitted = fit(self._name, given, self._type, self._times.parser)
        is_rewritten = fitted.is_misfit and self._type != "time" and given != cell
        return misfit(self._name, cell, self._type) if is_rewritten else fitted

    def _plain_number(self, text: str) -> str | None:
        """None for a plain number that the table's own decimal mark rules out."""
        if (mark := self._style.decimal) is not None:
            return plain_notation(text, mark) or (text if exact_number(text) is None else None)
        if self._style.delimiter == "," or (notation := notation_of(text)) is None:
            return text
        self._notations.setdefault(notation, text)
        has_comma = notation in (Notation.COMMA, Notation.COMMA_OR_THOUSANDS)
        return with_point(text) if has_comma else text

    def _explained(self, fitted: Fitted, cell: Cell) -> str:
        if self._type == "time":
            return _with_key(fitted.finding)
        text = as_text(cell)
        has_comma = "," in text and any(plain_notation(text, mark) for mark in ",.")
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


def _with_key(message: str) -> str:
    return message.replace("--time-format", "--time-format (time_format)", 1)
