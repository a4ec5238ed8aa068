"""Finds the header row of a table of events, among whatever lines are above it."""

import re
from typing import NamedTuple

_LINE = re.compile(rb"[^\r\n]+")


class HeaderPlace(NamedTuple):
    offset: int
    delimiter: str
    is_padded: bool  # with blanks around the delimiters, which ocelstream never writes


def find_header(head: bytes, fixed: tuple[str, ...]) -> HeaderPlace | None:
    """The first line that names the fixed columns."""
    if head.startswith(b"PAR1"):  # a Parquet file may quote its columns' names
        return None
    wanted = {name.encode() for name in fixed}
    for line in _LINE.finditer(head.lower()):
        for delimiter in ",;\t" if b"timestamp" in line[0] else ():
            cells = line[0].split(delimiter.encode())
            if wanted <= {cell.strip(b'" \t') for cell in cells}:
                is_padded = not wanted <= {cell.strip(b'"') for cell in cells}
                return HeaderPlace(line.start(), delimiter, is_padded)
    return None
