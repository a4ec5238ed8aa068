"""Rows of CSV text, for every format that has some. Python's `csv` does the quoting."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ocelstream.formats.tabular.csv_columns import Columns, decode_columns
from ocelstream.formats.tabular.header import HeaderPlace, is_rule, split_cells
from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.model.problems import Place, Reporter, error
from ocelstream.model.values.numbers import exact_number
from ocelstream.storage.input.encoding import encoding_error
from ocelstream.storage.input.scanner import Scanner

LINE = re.compile(rb"[^\r\n]*+(?:\r\n?|\n)?")
_BUFFER_SIZE = 2**16
_PLAIN = HeaderPlace(0, ",", is_padded=False)
_LARGEST_FIELD = 2**31 - 1
_START_OF_FORMULA = re.compile(r"\0[\s=+@-]")


class CsvRows(NamedTuple):
    """Some rows of a table."""

    lines: Sequence[int]
    columns: Columns


class RowReader:
    """Iterates over the rows at a scanner, without those that are wholly empty."""

    def __init__(
        self, scanner: Scanner, header: HeaderPlace = _PLAIN, quoting_hint: str = ""
    ) -> None:
        """If the table `is_padded`, blanks around a cell count only inside its quotes."""
        # The limit is global, and 128 KB by default. Ours is on the whole row.
        csv.field_size_limit(_LARGEST_FIELD)
        self.line = scanner.line  # on which the latest row starts
        self.lacks_line_end = False
        self._scanner = scanner
        self._delimiter, self._quote = header.delimiter, header.quote
        self._quoting_hint = quoting_hint
        self._next_line = scanner.line
        self._row_size = 0
        self._is_padded = header.is_padded

    @property
    def place(self) -> Place:
        return Place(self.line, None)

    @property
    def spans_lines(self) -> bool:
        """Whether the latest row has a line end inside quotes."""
        return self._next_line > self.line + 1

    def __iter__(self) -> Iterator[list[str]]:
        try:
            lines = self._lines()
            if self._is_padded:
                lines = _unpadded(lines, self._delimiter, self._quote)
            for row in split_cells(lines, self._delimiter, self._quote, strict=True):
                if any(row):
                    yield row
                self.line, self._row_size = self._next_line, 0
        except csv.Error as cause:
            if "end of data" in str(cause):
                message = "the input ends inside quotes: it is cut off, or a quote here is unpaired"
                raise error("cut-off", message + self._quoting_hint, position=self.place) from None
            message = f"the CSV is malformed: {cause}; double a quote that stands inside quotes"
            raise error("malformed", message + self._quoting_hint, position=self.place) from None

    def take_ordinary(self, header: list[str]) -> CsvRows | None:
        """Between two rows: many more at once.

        None unless each of those ahead is one line with the header's width, and is data.
        """
        scanner, line = self._scanner, self._next_line
        size = min(_BUFFER_SIZE, scanner.max_record_size)
        scanner.try_fill(size)
        end = scanner.data.rfind(b"\n", scanner.pos, scanner.pos + size) + 1
        data = scanner.data[scanner.pos : end]
        if self._is_padded or not data:
            return None
        columns = decode_columns(data, self._delimiter, self._quote, header)
        may_have_rule = b"---" in data or b"===" in data
        if not columns or (may_have_rule and any(is_rule([*row]) for row in zip(*columns))):
            return None
        scanner.take(len(data))
        self._next_line += len(columns[0])
        return CsvRows(range(line, self._next_line), columns)

    def warn_if_unended(self, reporter: Reporter, position: str | None = None) -> None:
        """After the last row. CSV allows this, but a cut inside the last cell looks the same."""
        if self.lacks_line_end:
            message = "the last row has no line end, so the file may be cut off; read as it stands"
            reporter.warn("no-line-end", message, None, position)

    def _lines(self) -> Iterator[str]:
        scanner = self._scanner
        while size := scanner.measure(LINE):
            self._row_size += size
            if self._row_size > scanner.max_record_size:
                raise scanner.too_large(self.place)
            try:
                text = scanner.take(size).decode()
            except UnicodeDecodeError as cause:
                raise encoding_error(cause, position=Place(self._next_line, None)) from None
            self.lacks_line_end = text[-1] not in "\r\n"
            self._next_line += 1
            yield text


def _unpadded(lines: Iterable[str], delimiter: str, quote: str) -> Iterator[str]:
    """`csv` can skip the blanks before a cell, but not those after it."""
    end, mark = re.escape(delimiter), re.escape(quote)
    quoted = rf"{mark}(?:[^{mark}]|{mark}{mark})*+(?:{mark}|\Z)" if quote else "(?!)"
    cell = compile_possessive(rf" *({quoted}) *|({end}|(?:(?!{end})[^\r\n])++)")
    opening = ""  # a quote, if the line before ended inside quotes
    for line in lines:
        text = cell.sub(lambda found: found[1] or found[2].strip(" "), opening + line)
        yield text[len(opening) :]
        quotes = sum(inside.count(quote) for inside, _ in cell.findall(opening + line))
        opening = quote * (quotes % 2)


def encode_rows(rows: Iterable[Sequence[object]], delimiter: str = ",") -> bytes:
    """Cells are text, or None for empty. Raises UnicodeEncodeError at a lone surrogate."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode()


def may_have_formula(cells: Iterable[str]) -> bool:
    """A quick look at a whole column, which errs only towards yes."""
    return _START_OF_FORMULA.search("\0".join(["", *cells])) is not None


def looks_like_formula(cell: str) -> bool:
    """Whether a spreadsheet would run this text. It takes a signed number for what it is."""
    is_suspect = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return is_suspect and (cell != cell.strip() or exact_number(cell) is None)
