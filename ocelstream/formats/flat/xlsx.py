"""A table as an Excel workbook, in which no text is a formula. This module needs openpyxl."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from itertools import chain, starmap
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from ocelstream.model.problems import OcelError, error
from ocelstream.model.values.types import as_text
from ocelstream.storage.output.file import Output

MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20, 2**14, 2**15 - 1
_DIGITS = 15  # that Excel keeps of a number
_FIRST_DAY = (1900, 3, 1)  # before that, its calendar is wrong
# Excel reads _x0001_ as that character, so text that is spelt so must be escaped too.
_NEEDS_ESCAPE = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def write_workbook(by_column: Iterable[list[list[object]]], rows: int, output: Output) -> None:
    """The first row is the header, which `rows` does not count."""
    if rows >= MOST_ROWS:
        raise _too_much(f"{MOST_ROWS - 1:,} rows below its header, and these are {rows:,}")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Result")
    sheet.freeze_panes = "A2"
    try:
        for number, row in enumerate(chain.from_iterable(starmap(zip, by_column))):
            if len(row) > _MOST_COLUMNS:
                raise _too_much(f"{_MOST_COLUMNS:,} columns, and these are {len(row):,}")
            if number == 0:
                for column, name in enumerate(row, 1):
                    width = max(20, min(len(name) + 2, 60))
                    sheet.column_dimensions[get_column_letter(column)].width = width
            sheet.append([_cell(sheet, value, number) for value in row])
    except BaseException:
        with suppress(OSError):  # only saving removes the sheet's temporary file
            sheet.close()
            sheet._writer.cleanup()
        raise
    with output.naming_errors(), open(output.draft_path(), "r+b") as file:
        book.save(file)


def _cell(sheet: Any, value: object, row: int) -> object:
    """What a sheet cannot hold exactly becomes text."""
    if isinstance(value, bool | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, int | Decimal) and len(Decimal(value).as_tuple().digits) <= _DIGITS:
        return value
    if isinstance(value, date) and value.timetuple()[:3] >= _FIRST_DAY:
        return value.replace(tzinfo=None) if isinstance(value, datetime) else value
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", as_text(value))
    if len(text) > _LONGEST_TEXT:
        limit = f"{_LONGEST_TEXT:,} characters in a cell, and row {row:,} has {len(text):,}"
        raise _too_much(limit)
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    return cell


def _too_much(limit: str) -> OcelError:
    message = f"a workbook holds at most {limit}; ask for less, or write .csv or .parquet"
    return error("cannot-hold", message)
