"""From the cells of one column, or of a day's and a clock's, to times."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.mapping.templates import Template
from ocelstream.building.tables.chunks import Chunk, SessionTime, TimeText, time_text
from ocelstream.building.tables.table import CellStyle
from ocelstream.model.problems import Reporter, show
from ocelstream.model.values.fit import Fitted, fit
from ocelstream.model.values.scalars import Seconds
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import format_time, with_fixed_offset
from ocelstream.model.values.types import means_no_value

Faults = dict[int, tuple[str, str]]  # by row: the code and the message

_NO_DATE = re.compile(r"[0\-./:T ]+")  # as SAP and MySQL write "not yet"
_OPEN_END = re.compile(r"-?infinityZ?")
_MIDNIGHT_BEFORE_A_CLOCK = re.compile(r"[T ]00:00:00(\.0+)?(?=[T ]\d)")
# Excel and Access keep a time of day as a time on the day before their calendar starts.
_DAY_ZERO = re.compile(r"^1899-12-3[01][T ]")
_END_OF_DAY_ZERO = "1900-01-01T00:00:00"
_CLOCK_DIGITS = {"%H%M%S": 6, "%H%M": 4}
_DAY = 86_400


def is_no_time(text: str) -> bool:
    return means_no_value(text) or bool(_NO_DATE.fullmatch(text) or _OPEN_END.fullmatch(text))


def common_zone(zones: Sequence[tzinfo | None]) -> tzinfo | None:
    """None unless all are the same. A set would not do, since dateutil's have no hash."""
    return zones[0] if zones and all(zone == zones[0] for zone in zones) else None


def with_key(message: str) -> str:
    """A message that names the flag, with the key of a mapping too."""
    return message.replace("--time-format", "--time-format (time_format)", 1)


class TimeReader:
    """For one column's style. A cell that its table knows for a time needs no format."""

    def __init__(
        self, zone: tzinfo | None, formats: tuple[str, ...], style: CellStyle, reporter: Reporter
    ) -> None:
        self.parser, self._of_typed_cells = TimeParser(zone, formats), TimeParser(zone)
        self._from_1904 = TimeParser(zone, ["excel-1904" if f == "excel" else f for f in formats])
        self._first_years = style.first_years
        self._counts_from_zero = any(name.startswith("epoch") for name in formats)
        digits = (n for name in formats for end, n in _CLOCK_DIGITS.items() if name.endswith(end))
        self._clock_digits = next(digits, 0)
        self._reporter = reporter

    def texts(self, template: Template, chunk: Chunk, faults: Faults) -> list[str]:
        """With several columns, the first is taken for the day and the last for the clock."""
        if template.pattern == "%s":
            return self._blank_out(_keeping_typed_cells(chunk, *template.columns))
        if len(template.columns) < 2:
            return self._blank_out(template.render(chunk))
        day, *others, clocks = map(chunk.texts, template.columns)
        days = ["" if len(text) >= 8 and _NO_DATE.fullmatch(text) else text for text in day]
        if not others and template.pattern.endswith("%s"):
            column = template.columns[-1]
            clocks = [self._clock(chunk, row, column, faults) for row in range(len(chunk))]
        return self._blank_out(template.fill([days, *others, clocks]))

    def read(self, texts: list[str], chunk: Chunk, faults: Faults) -> list[Any]:
        """In our own spelling. Only a cell of which there is something to say is read by itself."""
        classes, times = {*map(type, texts)}, list[str | None]([None] * len(texts))
        if len(classes) == 1:
            parser = self._parser_for(chunk) if str in classes else self._of_typed_cells
            times = parser.respelt(texts)
        if None in times:
            for row, text in enumerate(texts):
                if times[row] is None and (time := self._read_one(text, chunk, row, faults)):
                    times[row] = format_time(time)
        return times

    def read_plain(self, texts: list[str], chunk: Chunk) -> list[datetime]:
        """Raises ValueError unless all are times, and there is nothing to say of any."""
        kinds = {*map(type, texts)}
        if TimeText not in kinds:
            return [*map(self._parser_for(chunk).parse, texts)]
        if str in kinds:
            raise ValueError("the cells need different parsers")
        return [*map(self._of_typed_cells.parse, map(str, texts))]

    def readings(self, text: str, chunk: Chunk) -> list[datetime]:
        """None if it is no time, and several if the clocks skip or repeat it."""
        plain, parser = self._prepared(text, chunk)
        try:
            return [parser.parse(plain)]
        except AdjustedTimeError as adjusted:
            if adjusted.other is not None:
                return [adjusted.time, adjusted.other]
            first, second = map(
                with_fixed_offset, parser.readings(adjusted.time.replace(tzinfo=None))
            )
            return [adjusted.time] if first == second else [adjusted.time, first, second]
        except BadTimeError:
            return []

    def fit(self, name: str, text: str, chunk: Chunk) -> Fitted:
        """For the value of an attribute."""
        if _OPEN_END.fullmatch(text):
            finding = f"{show(name)} has an open end, which no time can stand for; left blank"
            return Fitted(None, "open-end", finding)
        if self._is_blank(text.strip()):
            return Fitted(None)
        plain, parser = self._prepared(text, chunk)
        return fit(name, plain, "time", parser)

    def _parser_for(self, chunk: Chunk) -> TimeParser:
        """Serial dates follow the date system of their workbook."""
        years = {chunk.source.first_year} if chunk.source.first_year else self._first_years
        if len(years) > 1 and "excel" in self.parser.formats:
            message = "its workbooks count their days from different years, so give each a table"
            raise mistake(f"table {show(chunk.source.table)}", message)
        return self._from_1904 if 1904 in years else self.parser

    def _prepared(self, text: str, chunk: Chunk) -> tuple[str, TimeParser]:
        if isinstance(text, TimeText):
            return str(time_text(text)), self._of_typed_cells
        return _MIDNIGHT_BEFORE_A_CLOCK.sub("", text), self._parser_for(chunk)

    def _read_one(self, text: str, chunk: Chunk, row: int, faults: Faults) -> datetime | None:
        plain, parser = self._prepared(text, chunk)
        try:
            return parser.parse(plain)
        except AdjustedTimeError as adjusted:
            message = f"the time {show(text)} {adjusted}; read as {format_time(adjusted.time)}"
            self._reporter.warn(adjusted.code, with_key(message), None, chunk.position(row))
            return adjusted.time
        except BadTimeError as cause:
            faults.setdefault(row, ("bad-time", with_key(f"the time {show(text)} {cause}")))
            return None

    def _blank_out(self, texts: list[str]) -> list[str]:
        """Empties the texts that only say that there is no time."""
        if min(texts, default="") >= "1" and max(texts) < "A":
            return texts
        return ["" if self._is_blank(text) else text for text in texts]

    def _is_blank(self, text: str) -> bool:
        return is_no_time(text) and not (self._counts_from_zero and _NO_DATE.fullmatch(text))

    def _clock(self, chunk: Chunk, row: int, column: str, faults: Faults) -> str:
        """As a number, 001500 has lost its zeros. MySQL gives a time of day as a duration."""
        cell, text = chunk.cells(column)[row], chunk.texts(column)[row]
        is_duration = type(cell) is Seconds or column in chunk.source.durations
        if is_duration and isinstance(cell, float) and 0 <= cell <= _DAY:
            clock = (datetime.min + timedelta(seconds=cell)).time().isoformat()
            return "24:00:00" if cell == _DAY else clock
        if isinstance(cell, TimeText):
            return "24:00:00" if text == _END_OF_DAY_ZERO else _DAY_ZERO.sub("", text)
        if text.isdigit() and self._clock_digits:
            return text.zfill(self._clock_digits)
        is_unclear = len(text) < 6 or not text.isdigit()
        if isinstance(cell, int | float | Decimal) and is_unclear and not self.parser.formats:
            message = f"the clock {text} in {show(column)} is a number, whose meaning is never "
            message += "guessed; if it counts seconds, or is a fraction of the day, add it to the "
            message += "day in SQL; if it is HHMMSS or HHMM and has lost zeros, give a time_format "
            faults.setdefault(row, ("bad-time", message + "that ends in %H%M%S or %H%M"))
        return text


def _keeping_typed_cells(chunk: Chunk, column: str) -> list[str]:
    cells, texts = chunk.cells(column), chunk.texts(column)
    if {TimeText, SessionTime}.isdisjoint(map(type, cells)):
        return texts
    if {*map(type, cells)} == {TimeText}:
        return [*cells]
    pairs = zip(cells, texts)
    return [TimeText(time_text(c)) if isinstance(c, TimeText) else text for c, text in pairs]
