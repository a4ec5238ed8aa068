"""Finds the header row of a table, among whatever lines are above it."""

import csv
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import islice
from statistics import median_low
from typing import NamedTuple

_LINE = re.compile(rb"[^\r\n]+")
SAMPLE_ROWS = 100


class HeaderPlace(NamedTuple):
    offset: int
    delimiter: str
    is_padded: bool  # with blanks around the delimiters, which ocelstream never writes


def find_header(
    head: bytes, fixed: Collection[str], delimiters: str = ",;\t"
) -> HeaderPlace | None:
    """The first line that names the fixed columns."""
    if head.startswith(b"PAR1"):  # a Parquet file may quote its columns' names
        return None
    wanted = {name.encode(errors="replace").lower() for name in fixed}
    longest = max(wanted, key=len)
    for line in _LINE.finditer(head.lower()):
        for delimiter in delimiters if longest in line[0] else ():
            cells = line[0].split(delimiter.encode())
            if wanted <= {cell.strip(b'" \t') for cell in cells}:
                is_padded = not wanted <= {cell.strip(b'"') for cell in cells}
                return HeaderPlace(line.start(), delimiter, is_padded)
    return None


def guess_header(head: bytes, delimiters: str) -> HeaderPlace:
    """With no names to go by. The delimiter is that which gives most rows the header's width."""
    lines = [*islice(re.finditer(rb"[^\r\n]+[\r\n]*", head), SAMPLE_ROWS)]
    texts = [line[0].decode(errors="replace") for line in lines]
    best, best_score = HeaderPlace(lines[0].start() if lines else 0, delimiters[0], False), (0, 0)
    for delimiter in delimiters:
        rows, offsets, first_line = [], [], 0
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):  # which is reported when the rows are read
            for row in reader:
                if any(row):
                    rows.append(row)
                    offsets.append(lines[first_line].start())
                first_line = reader.line_num
        if not rows or len(header := rows[index := header_index(rows)]) < 2:
            continue
        score = sum(len(row) == len(header) for row in rows[index:]), len(header)
        if score > best_score:
            line = head[offsets[index] :].splitlines()[0].decode(errors="replace")
            is_padded = bool(
                re.search(f" [{delimiter}]|[{delimiter}] ", re.sub('"[^"]*"', "q", line))
            )
            best, best_score = HeaderPlace(offsets[index], delimiter, is_padded), score
    return best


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
