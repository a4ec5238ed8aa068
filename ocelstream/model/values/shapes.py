"""Groups the texts of a column that are read alike, so that a rule looks at only one of each."""

import re
from collections import Counter
from collections.abc import Iterable

from ocelstream.model import twins

if twins.compiled:
    from ocelstream.model.values import _shapes

_SHORT = re.compile(r"(?=.{1,15}\Z)(-?0)?([-\d.,]*)", re.ASCII)  # a float keeps 15 digits
_AS_ONES = str.maketrans("023456789", "1" * 9)


def alike_texts(types: Iterable[str], cells: Iterable[object]) -> list[tuple[str, str, int]]:
    """Of a column's texts, by the type of their records: the first of each shape, and its count.

    Short numbers have one shape if they differ only in their digits, unless that is a zero in
    front. So they have one type and one notation. Any other text has a shape of its own.
    """
    if twins.compiled:
        return _shapes.alike_texts(types, cells)
    first, counts = dict[tuple[str, str], str](), Counter[tuple[str, str]]()
    for type_name, cell in zip(types, cells):
        if type(cell) is str and cell:
            short = _SHORT.fullmatch(cell)
            key = type_name, (short[1] or "") + short[2].translate(_AS_ONES) if short else cell
            if key not in counts:
                first[key] = cell
            counts[key] += 1
    return [(key[0], first[key], count) for key, count in counts.items()]
