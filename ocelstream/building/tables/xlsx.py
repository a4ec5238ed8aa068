"""One sheet of an Excel workbook, on openpyxl."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from typing import Any

from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.building.tables.chunks import RowSource, from_rows
from ocelstream.building.tables.files import FileTable, Rows
from ocelstream.building.tables.table import distinct_names
from ocelstream.formats.reading import Reading
from ocelstream.formats.tabular.header import SAMPLE_ROWS, header_index
from ocelstream.model.extras import require
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import OcelError, error, printable, show
from ocelstream.model.values.types import as_text
from ocelstream.storage.input.source import Source

Numbered = tuple[int, list[Any]]


def open_rows(source: Source, table: FileTable) -> Rows:
    require("openpyxl", "an Excel workbook")
    reading, skip = table.context.reading, table.options.skip
    rows = (row for row in _filled_rows(source.as_file(), table) if row[0] > (skip or 0))
    sample = [*islice(rows, SAMPLE_ROWS)] or [(1, [])]
    index = header_index([row for _, row in sample]) if skip is None else 0
    for number, title in sample[:index]:
        text = " ".join(as_text(cell) for cell in title if cell is not None)
        message = f"skipped the row {show(text)} above the header"
        reading.reporter.warn("unknown-section", message, None, f"row {number}")
    names = distinct_names(sample[index][1], reading.reporter)
    below = _as_wide_as(len(names), chain(sample[index + 1 :], rows), reading)
    return Rows(names, from_rows(RowSource(table.name, source.name), names, below))


def _as_wide_as(width: int, rows: Iterator[Numbered], reading: Reading) -> Iterator[Numbered]:
    for number, row in rows:
        if len(row) > width:
            message = f"the row has {show(row[-1])} in column {len(row)}, which has no name"
            unusable = UnusableRecordError("malformed", message)
            reading.set_aside(unusable, f"row {number}", as_text(row).__str__)
        else:
            yield number, row + [None] * (width - len(row))


def _filled_rows(path: str, table: FileTable) -> Iterator[Numbered]:
    """openpyxl gives either results or formulas, and only both show a result that is missing."""
    reporter = table.context.reading.reporter
    with ExitStack() as stack, _workbook_errors():
        results, formulas = (_open(path, stack, data_only=only) for only in (True, False))
        name = _sheet_name([sheet.title for sheet in results.worksheets], table)
        for sheet in (results[name], formulas[name]):
            sheet.reset_dimensions()  # some programs state too few rows
        for number, pairs in enumerate(map(zip, results[name].rows, formulas[name].rows), 1):
            row = []
            for cell, written in pairs:
                if cell.value is None and written.data_type == "f" and cell.data_type != "str":
                    message = f"the formula in {written.coordinate} has no saved result, so it "
                    message += "counts as blank; open the workbook, and save it again"
                    reporter.warn("incomplete-entry", message, None, f"row {number}")
                if is_error := cell.data_type == "e":
                    message = (
                        f"{cell.coordinate} has the error {show(cell.value)}, and counts as blank"
                    )
                    reporter.warn("incomplete-entry", message, None, f"row {number}")
                row.append(None if is_error else cell.value)
            while row and row[-1] in (None, ""):
                row.pop()
            if row:
                yield number, row


def _open(path: str, stack: ExitStack, *, data_only: bool) -> Any:
    import openpyxl

    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    with warnings.catch_warnings(action="ignore"):  # about styles that it would not write back
        book = openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)
    return stack.enter_context(closing(book))


def _sheet_name(names: list[str], table: FileTable) -> str:
    wanted = table.options.sheet
    if wanted is not None and wanted not in names:
        message = f"the workbook has no sheet {show(wanted)}{suggestion(wanted, names)}"
        raise mistake(table.options.place, message)
    if wanted is None and len(names) > 1:
        message = f"read only the first of {len(names)} sheets, {show(names[0])}; "
        message += "a mapping chooses one with `sheet`"
        table.context.reading.reporter.warn("unknown-section", message)
    return wanted or names[0]


@contextmanager
def _workbook_errors() -> Iterator[None]:
    try:
        yield
    except (OcelError, MemoryError):
        raise
    except Exception as cause:  # openpyxl passes on whatever its parsers raise
        if isinstance(cause, OSError) and cause.errno:
            raise
        message = f"this is not an Excel workbook, or a damaged one ({printable(str(cause), 120)})"
        raise error("malformed", f"{message}; if it is a ZIP archive, unpack it") from None
