"""Between lines of CSV and columns of text, many rows at once."""

import csv
import io
import re
from collections.abc import Sequence

from ocelstream.formats.tabular.header import split_cells
from ocelstream.model import twins

if twins.compiled:
    from ocelstream.formats.tabular import _csv_columns

Columns = Sequence[Sequence[str]]

_NEEDS_QUOTES = re.compile(r'[,"\r\n]').search


def decode_columns(lines: bytes, delimiter: str, quote: str, header: list[str]) -> Columns:
    """There are none unless each line is a whole row as wide as the header, and is data.

    The last line must have its end. An empty `quote` means that no cell is quoted.
    """
    are_single_bytes = len(delimiter) == len(quote) == 1 and (delimiter + quote).isascii()
    try:
        if twins.compiled and are_single_bytes:
            return _csv_columns.decode_columns(lines, ord(delimiter), ord(quote), header)
        rows = _rows([*io.StringIO(lines.decode(), newline="")], delimiter, quote)
    except (UnicodeDecodeError, csv.Error):
        return []
    is_data = set(map(len, rows)) == {len(header)} and all(map(any, rows)) and header not in rows
    return [*zip(*rows)] if is_data else []


def encode_columns(columns: Columns) -> bytes:
    """As `csv` writes at least two columns. Raises UnicodeEncodeError at a lone surrogate."""
    if twins.compiled:
        return _csv_columns.encode_columns(columns)
    lines = map(",".join, zip(*map(_quoted, columns)))
    return "\r\n".join([*lines, ""]).encode()


def _rows(lines: list[str], delimiter: str, quote: str) -> list[list[str]]:
    """None if a cell spans lines. `csv` is slow, so it gets only the lines with quotes."""
    mark = quote or "\n\n"  # which no line has
    with_quotes = [line for line in lines if mark in line]
    parsed = [*split_cells(with_quotes, delimiter, quote, strict=True)][::-1]
    if len(parsed) < len(with_quotes):
        return []
    return [parsed.pop() if mark in x else x.rstrip("\r\n").split(delimiter) for x in lines]


def _quoted(cells: Sequence[str]) -> Sequence[str]:
    if not _NEEDS_QUOTES("".join(cells)):
        return cells
    return ['"' + x.replace('"', '""') + '"' if _NEEDS_QUOTES(x) else x for x in cells]
