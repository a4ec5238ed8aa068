"""What the columns of the header row mean."""

from dataclasses import dataclass

from ocelstream.formats.csv import FIXED

O2O = "o2o"  # in place of an activity
OBJECT_PREFIX = "ot:"
_ATTRIBUTE_PREFIX = "ea:"


@dataclass
class HeaderColumns:
    """By index. A column without a name is neither of these."""

    fixed: list[int]
    object_types: dict[int, str]
    attributes: dict[int, str]


def read_header(cells: list[str]) -> HeaderColumns:
    """Raises ValueError if a fixed column is missing."""
    folded = [cell.strip().lower() for cell in cells]
    # Beside `id`, a column `ID` is an attribute.
    fixed = [cells.index(name) if name in cells else folded.index(name) for name in FIXED]
    columns = HeaderColumns(fixed, {}, {})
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
