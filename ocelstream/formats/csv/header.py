"""The header row: where it is, and what its columns mean."""

import re
from dataclasses import dataclass
from typing import NamedTuple

FIXED = ("id", "activity", "timestamp")
CLASSIC_FIXED = ("ocel:eid", "ocel:activity", "ocel:timestamp")  # of pm4py's OCEL 1.0 table
LOOK_AHEAD = 2**16  # bytes in which the header must start
O2O = "o2o"  # in place of an activity
OBJECT_PREFIX = "ot:"
_ATTRIBUTE_PREFIX = "ea:"
_LINE = re.compile(rb"[^\r\n]+")


class HeaderPlace(NamedTuple):
    offset: int
    delimiter: str
    is_padded: bool  # with blanks around the delimiters, which ocelstream never writes


def find_header(head: bytes, fixed: tuple[str, ...]) -> HeaderPlace | None:
    """The first line that names the fixed columns."""
    wanted = {name.encode() for name in fixed}
    for line in _LINE.finditer(head.lower()):
        for delimiter in ",;\t" if b"timestamp" in line[0] else ():
            cells = line[0].split(delimiter.encode())
            if wanted <= {cell.strip(b'" \t') for cell in cells}:
                is_padded = not wanted <= {cell.strip(b'"') for cell in cells}
                return HeaderPlace(line.start(), delimiter, is_padded)
    return None


@dataclass
class Columns:
    """By index. A column without a name is neither of these."""

    fixed: list[int]
    object_types: dict[int, str]
    attributes: dict[int, str]


def read_header(cells: list[str]) -> Columns:
    """Raises ValueError if a fixed column is missing."""
    folded = [cell.strip().lower() for cell in cells]
    # Beside `id`, a column `ID` is an attribute.
    fixed = [cells.index(name) if name in cells else folded.index(name) for name in FIXED]
    columns = Columns(fixed, {}, {})
    for index, cell in enumerate(cells):
        if index in fixed or not folded[index]:
            continue
        if folded[index].startswith(OBJECT_PREFIX):
            columns.object_types[index] = cell.partition(":")[2]
        elif folded[index].startswith(_ATTRIBUTE_PREFIX):
            columns.attributes[index] = cell.partition(":")[2]
        else:
            columns.attributes[index] = cell
    return columns


def column_for(attribute: str) -> str:
    folded = attribute.strip().lower()
    is_ambiguous = folded in (*FIXED, "") or folded.startswith((OBJECT_PREFIX, _ATTRIBUTE_PREFIX))
    return _ATTRIBUTE_PREFIX + attribute if is_ambiguous else attribute
