"""A CSV table as people save it: with a title, any usual separator, blanks and short rows."""

from collections.abc import Callable, Iterator, Sequence

from ocelstream.formats.reading import Reading
from ocelstream.formats.table import LOOK_AHEAD
from ocelstream.formats.tabular.csv_rows import RowReader, encode_rows
from ocelstream.formats.tabular.header import HeaderPlace, find_header
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import Place, error, show
from ocelstream.storage.input.cursor import Cursor
from ocelstream.storage.input.other_files import describe, not_a_log

_RUN_SIZE = 2**16
CURLY_QUOTES = "it has curly quotes, which word processors put in; replace them with straight ones"


def has_curly_quotes(text: str) -> bool:
    return not set(text).isdisjoint("\u201c\u201d\u201e")


def header_with(cursor: Cursor, fixed: tuple[str, ...]) -> HeaderPlace:
    """The first line that names these columns."""
    cursor.try_fill(LOOK_AHEAD)
    if (header := find_header(cursor.data[cursor.pos :], fixed)) is None:
        cursor.fill(LOOK_AHEAD)
        raise not_a_log(f"{describe(cursor.data)}, and {needs_header(fixed)}")
    return header


class SavedTable:
    def __init__(self, cursor: Cursor, reading: Reading, header: HeaderPlace) -> None:
        self._cursor, self._reading = cursor, reading
        self._skip_title(cursor.take(header.offset))
        self.delimiter = header.delimiter
        self._reader = RowReader(cursor, header.delimiter, is_padded=header.is_padded)
        self._rows = iter(self._reader)
        self.names = next(self._rows, [])
        self.header_place = self._reader.place

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each with its line, and as wide as the header."""
        reader, width = self._reader, len(self.names)
        for row in self._rows:
            if len(row) == 1 and row[0].isspace():
                continue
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

    def runs(self) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """The same rows, with their lines, a few kilobytes at a time."""
        cursor, one_by_one = self._cursor, self.rows()
        while True:
            first, rows = self._reader.take_ordinary(len(self.names))
            if rows:
                yield range(first, first + len(rows)), rows
                continue
            lines, start = [], cursor.offset
            for line, row in one_by_one:
                lines.append(line)
                rows.append(row)
                if max(cursor.offset - start, len(rows) * len(row)) >= _RUN_SIZE:
                    break
            if not rows:
                return
            yield lines, rows

    def load(self, load_row: Callable[[list[str], str], None]) -> None:
        """A row for which that raises is set aside."""
        for line, row in self.rows():
            try:
                load_row(row, f"line {line}")
            except UnusableRecordError as unusable:
                self._set_aside(unusable, line, row)

    def _set_aside(self, unusable: UnusableRecordError, line: int, row: list[str]) -> None:
        original = encode_rows([row], self.delimiter).decode().removesuffix("\r\n")
        self._reading.set_aside(unusable, f"line {line}", original.__str__)

    def _skip_title(self, text: bytes) -> None:
        for number, line in enumerate(text.splitlines(), 1):
            title = line.strip(b' \t,;"').decode(errors="replace")
            if title and title.lower() != "sep=":  # with which Excel names the delimiter
                message = f"skipped the line {show(title)} above the header"
                self._reading.reporter.warn("unknown-section", message, None, Place(number, None))


def needs_header(fixed: tuple[str, ...]) -> str:
    return f"a table needs a header with the columns {', '.join(fixed[:-1])} and {fixed[-1]}"


def _too_wide(row: list[str], width: int) -> UnusableRecordError:
    cause = (
        CURLY_QUOTES if has_curly_quotes("".join(row)) else "quote a cell that holds the delimiter"
    )
    return UnusableRecordError(
        "malformed", f"the row has {len(row)} cells, and the header {width}; {cause}"
    )
