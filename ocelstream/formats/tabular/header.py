"""Finds the header row of a table, among whatever lines are above it."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from statistics import median_low
from typing import Any, NamedTuple

_LINE = re.compile(rb"[^\r\n]+")
_SEP_LINE = re.compile(
    r'"?sep=([^\r\n"][^\r\n",;\t]*)"?[,;\t]*[\r\n]', re.IGNORECASE
)  # as Excel writes it
_RULE = re.compile(r"[\s+|:=-]*")
_STAND_IN = "\uffff"  # for a delimiter of several characters, since `csv` takes only one
SAMPLE_ROWS = 100


class HeaderPlace(NamedTuple):
    offset: int
    delimiter: str
    is_padded: bool  # with blanks around the delimiters, which ocelstream never writes
    quote: str = '"'  # empty if cells are never quoted


def named_delimiter(head: bytes) -> str | None:
    """That of a first line such as sep=;"""
    found = _SEP_LINE.match(head[:40].decode(errors="replace"))
    return found and found[1]


def is_rule(row: Sequence[str]) -> bool:
    """Whether it is a line of dashes, as SAP's lists and database clients draw them."""
    if not any("---" in cell or "===" in cell for cell in row):
        return False
    is_unbroken = all(row[1:-1]) or not any(row[1:])
    return is_unbroken and all(map(_RULE.fullmatch, row))


def split_cells(
    lines: Iterable[str], delimiter: str, quote: str, **dialect: Any
) -> Iterator[list[str]]:
    """Like `csv.reader`, for a delimiter of any length."""
    dialect |= {"quotechar": quote} if quote else {"quoting": csv.QUOTE_NONE}
    if len(delimiter) == 1:
        return csv.reader(lines, delimiter=delimiter, **dialect)
    marked = (line.replace(delimiter, _STAND_IN) for line in lines)
    rows = csv.reader(marked, delimiter=_STAND_IN, **dialect)
    return ([cell.replace(_STAND_IN, delimiter) for cell in row] for row in rows)


def find_header(
    head: bytes, fixed: Collection[str], delimiters: Sequence[str] | None = None
) -> HeaderPlace | None:
    """The first line that names the fixed columns."""
    if head.startswith(b"PAR1"):  # a Parquet file may quote its columns' names
        return None
    delimiters = delimiters or [*filter(None, [named_delimiter(head)]), ",", ";", "\t"]
    wanted = {name.encode(errors="replace").lower() for name in fixed}
    longest = max(wanted, key=len)
    for line in _LINE.finditer(head.lower()):
        if longest in line[0]:
            for delimiter in delimiters:
                cells = line[0].split(delimiter.encode().lower())
                if wanted <= {cell.strip(b'" \t') for cell in cells}:
                    is_padded = not wanted <= {cell.strip(b'"') for cell in cells}
                    return HeaderPlace(line.start(), delimiter, is_padded)
    return None


def guess_header(head: bytes, delimiters: Sequence[str], quote: str = '"') -> HeaderPlace:
    """With no names to go by. The delimiter is that which gives most rows the header's width."""
    lines = [*islice(re.finditer(rb"[^\r\n]+[\r\n]*", head), SAMPLE_ROWS)]
    lines = lines[1:] if named_delimiter(head) else lines
    start = next((x.start() for x in lines if not is_rule([x[0].decode(errors="replace")])), 0)
    best, best_score = HeaderPlace(start, delimiters[0], False, quote), (0, 0)
    for delimiter in delimiters:
        rows = _sample(lines, delimiter, quote)
        cells = [*rows.values()]
        if not rows or len(header := cells[index := header_index(cells)]) < 2:
            continue
        score = sum(len(row) == len(header) for row in cells[index:]), len(header)
        if score > best_score:
            offset = [*rows][index]
            line = re.sub('"[^"]*"', "q", head[offset:].splitlines()[0].decode(errors="replace"))
            is_padded = " " not in delimiter and (
                f" {delimiter}" in line or f"{delimiter} " in line
            )
            best, best_score = HeaderPlace(offset, delimiter, is_padded, quote), score
    return best


def _sample(lines: list[re.Match[bytes]], delimiter: str, quote: str) -> dict[int, list[str]]:
    """The rows that are filled, by their offsets."""
    rows: dict[int, list[str]] = {}
    offsets: list[int] = []

    def texts() -> Iterator[str]:
        for line in lines:
            offsets.append(line.start())
            yield line[0].decode(errors="replace")

    with suppress(csv.Error):  # which is reported when the rows are read
        for row in split_cells(texts(), delimiter, quote, skipinitialspace=delimiter != " "):
            if any(row) and not is_rule(row):
                rows[offsets[0]] = row
            offsets.clear()
    return rows


def header_index(rows: Sequence[Sequence[object]]) -> int:
    """The first row that reaches as far to the right as most do. A title stops short of that."""
    extents = [
        max((at for at, cell in enumerate(row, 1) if cell not in (None, "")), default=0)
        for row in rows
    ]
    usual = median_low([extent for extent in extents if extent > 1] or [1])
    if sum(extent > 1 for extent in extents) < len(rows) / 10:
        usual = 1  # one column, in which a few cells hold the delimiter
    return next((index for index, extent in enumerate(extents) if extent >= usual), 0)
