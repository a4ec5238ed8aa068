"""A CSV table as people save it: with a title, any usual separator, blanks and short rows."""

import re
from collections.abc import Callable, Iterator
from itertools import filterfalse

from ocelstream.formats.reading import Reading
from ocelstream.formats.table import LOOK_AHEAD
from ocelstream.formats.tabular.csv_rows import CsvRows, RowReader, encode_rows
from ocelstream.formats.tabular.header import HeaderPlace, find_header, is_rule, named_delimiter
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import OcelError, Place, error, show
from ocelstream.storage.input.other_files import describe, not_a_log
from ocelstream.storage.input.scanner import Scanner

_RUN_SIZE = 2**16
_ROW_COUNT = re.compile(r"\(\d+ rows?( affected)?\)")  # with which database clients end
CURLY_QUOTES = "it has curly quotes, which word processors put in; replace them with straight ones"


def has_curly_quotes(text: str) -> bool:
    return not set(text).isdisjoint("\u201c\u201d\u201e")


def header_with(scanner: Scanner, fixed: tuple[str, ...]) -> HeaderPlace:
    """The first line that names these columns."""
    scanner.try_fill(LOOK_AHEAD)
    if (header := find_header(scanner.data[scanner.pos :], fixed)) is None:
        scanner.fill(LOOK_AHEAD)
        raise not_a_log(f"{describe(scanner.data)}, and {needs_header(fixed)}")
    return header


class SavedTable:
    def __init__(
        self, scanner: Scanner, reading: Reading, header: HeaderPlace, quoting_hint: str = ""
    ) -> None:
        """`quoting_hint` ends a message about quotes."""
        self._scanner, self._reading, self._quoting_hint = scanner, reading, quoting_hint
        self._skip_title(scanner.take(header.offset))
        self.delimiter = header.delimiter
        self._reader = RowReader(scanner, header, quoting_hint)
        self._rows = iter(self._reader)
        self.names = next(filterfalse(is_rule, self._rows), [])
        self.header_place = self._reader.place

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each with its line, and as wide as the header."""
        reader, width = self._reader, len(self.names)
        for row in self._rows:
            if self._is_no_data(row):
                continue
            if reader.spans_lines:
                self._warn_if_rows_were_swallowed(row)
            if len(row) < width and reader.lacks_line_end:
                message = "the input is cut off inside a row; fetch or export it again"
                raise error("cut-off", message, position=reader.place)
            if len(row) != width:
                row += [""] * (width - len(row))  # spreadsheets leave out empty cells at the end
                if any(row[width:]):
                    self._set_aside(_too_wide(row, width), reader.line, row)
                    continue
            yield reader.line, row
        reader.warn_if_unended(self._reading.reporter)

    def runs(self) -> Iterator[CsvRows]:
        """The same rows, a few kilobytes at a time."""
        scanner, one_by_one = self._scanner, self.rows()
        while True:
            if ordinary := self._reader.take_ordinary(self.names):
                yield ordinary
                continue
            lines, rows, start = [], [], scanner.offset
            try:
                for line, row in one_by_one:
                    lines.append(line)
                    rows.append(row)
                    if max(scanner.offset - start, len(rows) * len(row)) >= _RUN_SIZE:
                        break
            except OcelError:
                if rows:
                    yield CsvRows(lines, [*zip(*rows)])  # whose own faults are reported first
                raise
            if not rows:
                return
            yield CsvRows(lines, [*zip(*rows)])

    def load(
        self,
        load_row: Callable[[list[str], str], None],
        load_all: Callable[[CsvRows], bool] = lambda rows: False,
    ) -> None:
        """A row for which `load_row` raises is set aside. `load_all` may take many in its place."""
        for line, row in self._in_turn(load_all):
            try:
                load_row(row, f"line {line}")
            except UnusableRecordError as unusable:
                self._set_aside(unusable, line, row)

    def _in_turn(self, load_all: Callable[[CsvRows], bool]) -> Iterator[tuple[int, list[str]]]:
        """Like `rows`, at less cost. Unlike in `runs`, nothing is said of a row ahead of time."""
        scanner, one_by_one = self._scanner, self.rows()
        while True:
            ordinary = self._reader.take_ordinary(self.names)
            if ordinary and not load_all(ordinary):
                yield from zip(ordinary.lines, map(list, zip(*ordinary.columns)))
            stop = scanner.offset + (0 if ordinary else _RUN_SIZE)
            while scanner.offset < stop:
                if (found := next(one_by_one, None)) is None:
                    return
                yield found

    def _is_no_data(self, row: list[str]) -> bool:
        if len(row) == 1 and (row[0].isspace() or _ROW_COUNT.fullmatch(row[0])):
            return True
        if row == self.names and len(row) > 1:
            message = "skipped a row that repeats the header, as when files are put end to end"
            self._reading.reporter.warn("repeated-header", message, None, self._reader.place)
            return True
        return not row[0][:1].isalnum() and is_rule(row)

    def _warn_if_rows_were_swallowed(self, row: list[str]) -> None:
        """A stray quote makes one cell of all that follows, up to the next stray quote."""
        lines = self.delimiter.join(row).splitlines()
        first, *others = [line.split(self.delimiter) for line in lines if line.strip()] or [[]]
        alike = [cells for cells in others if _look_alike(first, cells, len(self.names))]
        if len(self.names) > 1 and 2 * len(alike) > len(others):
            message = f"a quoted cell takes in the {len(others)} lines below, which look like rows "
            message += (
                f"of their own; if its quote is part of the text, double it{self._quoting_hint}"
            )
            self._reading.reporter.warn("swallowed-rows", message, None, self._reader.place)

    def _set_aside(self, unusable: UnusableRecordError, line: int, row: list[str]) -> None:
        original = self.delimiter.join(row)
        if len(self.delimiter) == 1:
            original = encode_rows([row], self.delimiter).decode().removesuffix("\r\n")
        self._reading.set_aside(unusable, f"line {line}", original.__str__)

    def _skip_title(self, text: bytes) -> None:
        for number, line in enumerate(text.splitlines(), 1):
            title = line.strip(b' \t,;"').decode(errors="replace")
            if title and not named_delimiter(line + b"\n") and not is_rule([title]):
                message = f"skipped the line {show(title)} above the header"
                self._reading.reporter.warn("unknown-section", message, None, Place(number, None))


def _look_alike(first: list[str], other: list[str], width: int) -> bool:
    """Whether the other is a whole row too, and no line of prose with some commas in it."""
    if len(first) != width or len(other) != width:
        return False
    starts = [(one[0], two[0]) for one, two in zip(first, other) if one and two]
    if any(two.isspace() and not one.isspace() for one, two in starts):
        return False
    starts = starts[:-1] if len(starts) > 2 else starts  # the last is often free text
    unlike = sum(one.isdigit() != two.isdigit() for one, two in starts)
    return unlike <= len(starts) // 4


def needs_header(fixed: tuple[str, ...]) -> str:
    return f"a table needs a header with the columns {', '.join(fixed[:-1])} and {fixed[-1]}"


def _too_wide(row: list[str], width: int) -> UnusableRecordError:
    is_curly = has_curly_quotes("".join(row))
    cause = CURLY_QUOTES if is_curly else "quote a cell that holds the delimiter"
    message = f"the row has {len(row)} cells, and the header {width}; {cause}"
    return UnusableRecordError("malformed", message)
