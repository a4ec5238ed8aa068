"""One sheet of an Excel workbook, as a table."""

import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, islice
from struct import Struct
from typing import TYPE_CHECKING

from ocelstream.building.mapping.mistakes import listed, mistake, suggestion
from ocelstream.building.tables.chunks import Cell, RowSource, from_rows, id_text, plain_cell
from ocelstream.building.tables.files import FileRows, FileTable
from ocelstream.building.tables.table import CellStyle, distinct_names
from ocelstream.formats.reading import Reading
from ocelstream.formats.tabular.header import SAMPLE_ROWS, header_index
from ocelstream.model.extras import require
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import Reporter, error, explaining, printable, show
from ocelstream.model.values.types import as_text
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.input.source import Source

if TYPE_CHECKING:
    from ocelstream.building.tables.workbook import SheetCell, Workbook

Numbered = tuple[int, list[Cell]]

_RANGE = Struct(">III")  # a `MergedRange`, as bytes that sort by its first row
_ZEROS = ("0", "0.0", "00:00:00", "0:00:00")  # as a number, a time of day and a duration


def open_rows(source: Source, table: FileTable) -> FileRows:
    require("openpyxl", "an Excel workbook")
    from ocelstream.building.tables.workbook import Workbook

    reading, skip = table.context.reading, table.options.skip
    with explaining(_as_damage):
        book = Workbook(source.keep_open(zipfile.ZipFile(source.as_file())))
        sheet, hint = _chosen_sheet([*book.sheets], table)
    filled = source.keep_open(closing(_filled_rows(book, sheet, reading.reporter)))
    rows = (row for row in filled if row[0] > (skip or 0))
    sample = [*islice(rows, SAMPLE_ROWS)] or [(1, [])]
    index = _header_index([row for _, row in sample], table.options.named) if skip is None else 0
    for number, title in sample[:index]:
        text = " ".join(as_text(cell) for cell in title if cell is not None)
        message = f"skipped the row {show(text)} above the header"
        reading.reporter.warn("unknown-section", message, None, f"row {number}")
    header_number, header = sample[index]
    names = distinct_names((c.strip() if type(c) is str else c for c in header), reading.reporter)
    below = _as_wide_as(len(names), chain(sample[index + 1 :], rows), reading)
    ranges = source.keep_open(closing(_ranges_below(header_number, book, sheet, reading)))
    origin = RowSource(table.name, source.name, first_year=book.first_year)
    chunks = from_rows(origin, names, _with_merged_cells(below, ranges))
    return FileRows(names, chunks, CellStyle(first_years=frozenset([book.first_year])), hint=hint)


def _chosen_sheet(names: list[str], table: FileTable) -> tuple[str, str]:
    """With what a message about a missing column should add."""
    wanted = table.options.sheet
    if wanted is not None and wanted not in names:
        message = f"the workbook has no sheet {show(wanted)}{suggestion(wanted, names)}"
        raise mistake(table.options.place, message)
    if wanted is not None or len(names) == 1:
        return wanted or names[0], ""
    message = f"only the first sheet, {show(names[0])}, was read, and not {listed(names[1:])}; "
    message += "choose one with --sheet, or with `sheet` in a mapping"
    table.context.reading.reporter.warn("unknown-section", message)
    return names[0], f" ({message})"


def _header_index(rows: list[list[Cell]], named: tuple[str, ...]) -> int:
    wanted = {name.strip().casefold() for name in named}
    likeliest = header_index(rows)
    for index in (likeliest, *range(len(rows))):
        if wanted <= {id_text(plain_cell(cell)).casefold() for cell in rows[index]}:
            return index
    return likeliest


def _filled_rows(book: "Workbook", sheet: str, reporter: Reporter) -> Generator[Numbered]:
    with explaining(_as_damage):
        for number, cells in book.rows(sheet):
            row: list[Cell] = [None] * max((cell.column for cell in cells), default=0)
            for cell in cells:
                if cell.error or cell.has_formula:
                    _warn_if_no_result(cell, number, book, reporter)
                row[cell.column - 1] = None if cell.value == "" else cell.value
            while row and row[-1] is None:
                row.pop()
            if not all(map(_is_blank, row)):
                yield number, row


def _is_blank(cell: object) -> bool:
    return cell is None or (type(cell) is str and cell.isspace())


def _warn_if_no_result(cell: "SheetCell", row: int, book: "Workbook", reporter: Reporter) -> None:
    from openpyxl.utils.cell import get_column_letter

    place, position = f"{get_column_letter(cell.column)}{row}", f"row {row}"
    remedy = "open the workbook, and save it again"
    if cell.error:
        message = f"{place} has the error {show(cell.error)}, and counts as blank"
        reporter.warn("incomplete-entry", message, None, position)
    elif cell.value is None:
        message = f"the formula in {place} has no saved result, so it counts as blank; {remedy}"
        reporter.warn("incomplete-entry", message, None, position)
    elif not book.was_calculated and str(cell.value) in _ZEROS:
        message = f"the formula in {place} was never calculated, so it counts as 0; {remedy}"
        reporter.warn("uncalculated-formula", message, None, position)


def _as_wide_as(width: int, rows: Iterator[Numbered], reading: Reading) -> Iterator[Numbered]:
    for number, row in rows:
        while len(row) > width and _is_blank(row[-1]):
            row.pop()
        if len(row) > width:
            message = f"the row has {show(row[-1])} in column {len(row)}, which has no name"
            unusable = UnusableRecordError("malformed", message)
            reading.set_aside(unusable, f"row {number}", as_text(row).__str__)
        else:
            yield number, row + [None] * (width - len(row))


def _ranges_below(
    header: int, book: "Workbook", sheet: str, reading: Reading
) -> Generator[tuple[int, ...]]:
    """The merged ranges of several rows, in the order of their first."""
    with Scratch(reading.settings.memory) as scratch:
        in_order = scratch.sorter()
        with explaining(_as_damage):
            for merged in book.merged_ranges(sheet):
                if header < merged.first_row < merged.last_row:
                    in_order.add(_RANGE.pack(*merged))
        yield from map(_RANGE.unpack, in_order)


def _with_merged_cells(
    rows: Iterator[Numbered], ranges: Iterator[tuple[int, ...]]
) -> Iterator[Numbered]:
    """Only the first cell of a range holds its value, which is meant for each of its rows."""
    upcoming = next(ranges, None)
    under_way: dict[int, tuple[int, Cell]] = {}  # by column: the last row, and the value
    for number, row in rows:
        for column, (last, value) in under_way.items():
            if number <= last and row[column - 1] is None:
                row[column - 1] = value
        while upcoming is not None and upcoming[0] <= number:
            first, last, column = upcoming
            if first == number and column <= len(row):
                under_way[column] = last, row[column - 1]
            upcoming = next(ranges, None)
        yield number, row


def _as_damage(cause: Exception) -> Exception:
    if isinstance(cause, OSError) and cause.errno:
        return cause
    message = f"this is not an Excel workbook, or a damaged one ({printable(str(cause), 120)})"
    return error("malformed", f"{message}; open it, and save it again as .xlsx")
