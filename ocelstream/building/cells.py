"""From the cells of a column to the values of an attribute, and to times.

Values wait on disk in a form that `marshal` can hold, so a time is ISO 8601 text.
"""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.mapping.templates import Template
from ocelstream.building.tables.chunks import Cell, Chunk, Nested
from ocelstream.building.tables.table import Spelling
from ocelstream.formats.tabular.spreadsheet_numbers import spelling_of, with_point
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.values.scalars import Seconds
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import (
    EXACT_INTEGERS,
    ValueType,
    as_text,
    converters,
    exact_number,
    is_rounded_by_float,
    means_no_value,
    with_article,
)

Faults = dict[int, tuple[str, str]]  # by row: the code and the message

_CONVERTERS = converters(TimeParser())
_NO_DATE = re.compile(r"[0\-./:T ]+")  # as SAP and MySQL write "not yet"
_MIDNIGHT_BEFORE_A_CLOCK = re.compile(r"[T ]00:00:00(\.0+)?(?=[T ]\d)")
_GROUPED = {
    ",": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eE][-+]?\d+)?", re.ASCII),
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?([eE][-+]?\d+)?", re.ASCII),
}


class TimeReader:
    def __init__(self, zone: Any, time_format: str | None, reporter: Reporter) -> None:
        self._parse = TimeParser(zone, time_format).parse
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
            reason = str(cause).replace("--time-format", "--time-format (time_format)", 1)
            faults.setdefault(row, ("bad-time", f"{role} {show(text)} {reason}"))
            return None


class TypedReader:
    """For an attribute whose type the mapping gives. None stands for no value."""

    def __init__(
        self,
        name: str,
        value_type: ValueType,
        spelling: Spelling,
        times: TimeReader,
        reporter: Reporter,
    ) -> None:
        self._name, self._type, self._spelling = name, value_type, spelling
        self._times, self._reporter = times, reporter
        self._convert: Callable[[Any], Any] = _CONVERTERS[value_type]
        self._spellings = {"comma": ""} if spelling.may_group else {}  # each with an example

    def read(self, cells: Sequence[Cell], chunk: Chunk, faults: Faults) -> list[Any]:
        if self._type == "time":
            texts = self._times.blank_out(["" if c is None else as_text(c).strip() for c in cells])
            times = self._times.read(texts, chunk, faults, f"the time in {show(self._name)},")
            return [format_time(time) if time else None for time in times]
        blank = "" if self._spelling.is_text else None
        values = []
        for row, cell in enumerate(cells):
            try:
                values.append(
                    None if cell is None or cell == blank else self._one(cell, chunk, row)
                )
            except ValueError:
                message = f"the value {show(as_text(cell))} of {show(self._name)} is not "
                message += f"{with_article(self._type)}{self._hint(cell)}"
                faults.setdefault(row, ("bad-value", message))
                values.append(None)
        return values

    def finish(self, place: str) -> None:
        """What 1,234 and 1.234 mean shows only from the rest of their column."""
        seen = self._spellings
        unclear = seen.get("point_or_thousands" if "comma" in seen else "comma_or_thousands")
        if unclear is not None:
            message = f"{show(unclear)} could have decimals or thousands; give its table "
            raise mistake(place, message + 'decimal = "," or decimal = "."')

    def _one(self, cell: Cell, chunk: Chunk, row: int) -> Any:
        if type(cell) is not str:
            warn_if_unusual(cell, self._name, chunk, row, self._reporter)
            cell = float(cell) if type(cell) is Seconds else cell
            cell = str(cell) if isinstance(cell, str | Decimal) else cell
        elif self._type in ("integer", "float"):
            cell = self._plain_number(cell.strip())
        value = self._convert(cell)
        if type(value) is float and abs(value) >= EXACT_INTEGERS and type(cell) is not float:
            exact = exact_number(as_text(cell))
            if exact is not None and is_rounded_by_float(exact):
                warn_of_rounding(cell, self._name, chunk, row, self._reporter)
        return value

    def _plain_number(self, text: str) -> str:
        if (mark := self._spelling.decimal) is not None:
            if (plain := with_decimal(text, mark)) is None and exact_number(text) is not None:
                raise ValueError
            return plain or text
        if self._spelling.delimiter == "," or not (spelling := spelling_of(text)):
            return text
        self._spellings.setdefault(spelling, text)
        return with_point(text) if spelling.startswith("comma") else text

    def _hint(self, cell: Cell) -> str:
        is_number = self._type != "boolean" and re.fullmatch(r"[-+\d.,]+", as_text(cell))
        if is_number and not self._spelling.decimal and "," in as_text(cell):
            return '; give its table decimal = "," or decimal = "."'
        return "; give it another type, or mend it in SQL"


def with_decimal(text: str, mark: str) -> str | None:
    """A number with that decimal mark, and perhaps groups of thousands, as Python spells it."""
    if not _GROUPED[mark].fullmatch(text):
        return None
    return text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", ".")


def warn_if_unusual(cell: Cell, name: str, chunk: Chunk, row: int, reporter: Reporter) -> None:
    if type(cell) is Nested:
        message = f"{show(name)} is nested or binary, which OCEL cannot say; kept as {show(cell)}"
        reporter.warn("nested-value", message, None, chunk.position(row), name)
    elif type(cell) is Seconds:
        message = (
            f"{show(name)} is a duration, which OCEL has no type for; it became {cell} seconds"
        )
        reporter.warn("duration-as-seconds", message, None, chunk.position(row), name)


def warn_of_rounding(cell: Cell, name: str, chunk: Chunk, row: int, reporter: Reporter) -> None:
    message = f"a float cannot hold the value {show(str(cell))} of {show(name)} exactly; "
    message += f"rounded to {float(cell)} (declare it a string to keep every digit)"
    reporter.warn("rounded-value", message, None, chunk.position(row), name)
