"""Rows of CSV text, for every format that has some. Python's `csv` does the quoting."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

from ocelstream.formats.tabular.header import HeaderPlace, is_rule, split_cells
from ocelstream.formats.text.patterns import compile_possessive
from ocelstream.model.problems import Place, Reporter, error
from ocelstream.model.values.numbers import exact_number
from ocelstream.storage.input.cursor import Cursor
from ocelstream.storage.input.encoding import encoding_error

LINE = re.compile(rb"[^\r\n]*+(?:\r\n?|\n)?")
_BUFFER_SIZE = 2**16
_PLAIN = HeaderPlace(0, ",", is_padded=False)
_LARGEST_FIELD = 2**31 - 1


Columns = Sequence[Sequence[str]]


class Rows(NamedTuple):
    """Some rows of a table."""

    lines: Sequence[int]
    columns: Columns


class RowReader:
    """Iterates over the rows at a cursor, without those that are wholly empty."""

    def __init__(
        self, cursor: Cursor, header: HeaderPlace = _PLAIN, quoting_hint: str = ""
    ) -> None:
        """If the table `is_padded`, blanks around a cell count only inside its quotes."""
        # The limit is global, and 128 KB by default. Ours is on the whole row.
        csv.field_size_limit(_LARGEST_FIELD)
        self.line = cursor.line  # on which the latest row starts
        self.lacks_line_end = False
        self._cursor = cursor
        self._delimiter, self._quote = header.delimiter, header.quote
        self._quoting_hint = quoting_hint
        self._next_line = cursor.line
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

    def take_ordinary(self, header: list[str]) -> Rows | None:
        """Between two rows: many more at once.

        None unless each of those ahead is one line with the header's width, and is data.
        """
        cursor, line = self._cursor, self._next_line
        size = min(_BUFFER_SIZE, cursor.max_record_size)
        cursor.try_fill(size)
        data = cursor.data[cursor.pos : cursor.data.rfind(b"\n", cursor.pos, cursor.pos + size) + 1]
        if self._is_padded or not data:
            return None
        try:
            columns = self._unquoted_columns(text := data.decode(), header) or self._columns(
                text, header
            )
        except (UnicodeDecodeError, csv.Error):
            return None
        if not columns or (
            (b"---" in data or b"===" in data) and any(map(is_rule, map(list, zip(*columns))))
        ):
            return None
        cursor.take(len(data))
        self._next_line += len(columns[0])
        return Rows(range(line, self._next_line), columns)

    def warn_if_unended(self, reporter: Reporter, position: str | None = None) -> None:
        """After the last row. CSV allows this, but a cut inside the last cell looks the same."""
        if self.lacks_line_end:
            message = "the last row has no line end, so the file may be cut off; read as it stands"
            reporter.warn("no-line-end", message, None, position)

    def _unquoted_columns(self, text: str, header: list[str]) -> Columns:
        """Without quotes, all can be split at once. There are no columns if in doubt."""
        delimiter, width, text = self._delimiter, len(header), text.replace("\r\n", "\n")
        if (self._quote and self._quote in text) or "\r" in text or len(delimiter) > 1:
            return []
        lines = text.split("\n")[:-1]
        if delimiter.join(header) in lines or delimiter * (width - 1) in lines:
            return []
        if {line.count(delimiter) for line in lines} != {width - 1}:
            return []
        cells = delimiter.join(lines).split(delimiter)
        return [cells[column::width] for column in range(width)]

    def _columns(self, text: str, header: list[str]) -> Columns:
        """`csv` is slow, so it gets only the lines with quotes."""
        delimiter, quote = self._delimiter, self._quote or "\n\n"  # which no line has
        lines = [*io.StringIO(text, newline="")]
        with_quotes = [line for line in lines if quote in line]
        parsed = [*split_cells(with_quotes, delimiter, self._quote, strict=True)][::-1]
        if len(parsed) < len(with_quotes):  # a cell spans lines
            return []
        rows = [parsed.pop() if quote in x else x.rstrip("\r\n").split(delimiter) for x in lines]
        is_data = (
            set(map(len, rows)) == {len(header)} and all(map(any, rows)) and header not in rows
        )
        return [*zip(*rows)] if is_data else []

    def _lines(self) -> Iterator[str]:
        cursor = self._cursor
        while size := cursor.measure(LINE):
            self._row_size += size
            if self._row_size > cursor.max_record_size:
                raise cursor.too_large(self.place)
            try:
                text = cursor.take(size).decode()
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


class RowWriter:
    """Cells are text, or None for empty. Raises UnicodeEncodeError at a lone surrogate."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write
        self._buffer = bytearray()
        self._writer = csv.writer(SimpleNamespace(write=self._add))

    def write(self, rows: Iterable[Sequence[object]]) -> None:
        for row in rows:
            if (line := _without_quotes(row)) is None:
                self._writer.writerow(row)
            else:
                self._add(line)

    def flush(self) -> None:
        self._write(bytes(self._buffer))
        self._buffer.clear()

    def _add(self, line: str) -> None:
        self._buffer += line.encode()
        if len(self._buffer) >= _BUFFER_SIZE:
            self.flush()


def _without_quotes(row: Sequence[Any]) -> str | None:
    """The line, if no cell needs quotes. `csv` is slow to find that out."""
    try:
        line = ",".join(row)
    except TypeError:
        return None
    is_plain = line.count(",") == len(row) - 1 > 0 and '"' not in line
    return line + "\r\n" if is_plain and "\n" not in line and "\r" not in line else None


def encode_rows(rows: Iterable[Sequence[object]], delimiter: str = ",") -> bytes:
    """Like `RowWriter`, for a few rows."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode()


def looks_like_formula(cell: str) -> bool:
    """Whether a spreadsheet would run this text. It takes a signed number for what it is."""
    is_suspect = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return is_suspect and (cell != cell.strip() or exact_number(cell) is None)
