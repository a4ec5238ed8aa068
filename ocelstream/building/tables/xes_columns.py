"""Makes a table's columns of a block of whole traces, if there is nothing to say of any."""

from collections.abc import Sequence
from itertools import accumulate

from ocelstream.building.tables.chunks import Cell, TimeText, plain_cells
from ocelstream.formats.xml.xes_block import Columns, decode_traces
from ocelstream.model.batches import for_each_link
from ocelstream.model.flat import CASE_PREFIX, NAME
from ocelstream.model.values.fit import fit
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.types import ValueType

VALUE_TYPES: dict[str, ValueType] = {"int": "integer", "float": "float", "boolean": "boolean"}
TIMES = TimeParser()


def columns_of(block: bytes) -> tuple[list[Cell], dict[str, Sequence[Cell]]]:
    """The name of each trace, and the columns in the order in which the rows first use them.

    Raises ValueError or KeyError unless all is plain.
    """
    sizes, of_traces, of_events = decode_traces(block)
    starts = [*accumulate(sizes, initial=0)]
    trace_columns, columns = _by_key(of_traces, len(sizes)), _by_key(of_events, starts[-1])
    first_rows = {key: _first_use(texts) for (_, key), texts in reversed(of_events.items())}
    for (_, key), texts in reversed(of_traces.items()):
        first_rows[CASE_PREFIX + key] = starts[_first_use(texts)]
    if 0 in sizes or None in trace_columns[NAME] or "" in trace_columns[NAME]:
        raise ValueError
    for key, cells in trace_columns.items():
        if CASE_PREFIX + key in columns:
            raise ValueError
        columns[CASE_PREFIX + key] = [*for_each_link(sizes, cells)]
    return trace_columns[NAME], {
        key: columns[key] for key in sorted(columns, key=first_rows.__getitem__)
    }


def _by_key(columns: Columns, rows: int) -> dict[str, list[Cell]]:
    """A key may have one tag in some rows, and another in others."""
    found: dict[str, list[Cell]] = {}
    filled: dict[str, set[int]] = {}
    has_several_tags = len({key for _, key in columns}) < len(columns)
    for (tag, key), texts in columns.items():
        cells = [*_cells_of(tag, key, texts), *[None] * (rows - len(texts))]
        own_rows = set()
        if has_several_tags:
            own_rows = {row for row, text in enumerate(texts) if text is not None}
        if not key or not own_rows.isdisjoint(filled.setdefault(key, set())):
            raise ValueError
        filled[key] |= own_rows
        if found.setdefault(key, cells) is not cells:
            for row in own_rows:
                found[key][row] = cells[row]
    return found


def _cells_of(tag: str, key: str, texts: list[str | None]) -> Sequence[Cell]:
    if tag == "date":
        return [None if text is None else TimeText(text) for text in texts]
    if tag not in VALUE_TYPES:
        return texts
    fitted = {text: fit(key, text, VALUE_TYPES[tag], TIMES) for text in set(texts)}
    if any(each.code for each in fitted.values()):
        raise ValueError
    return plain_cells([fitted[text].value for text in texts])


def _first_use(texts: list[str | None]) -> int:
    return next(row for row, text in enumerate(texts) if text is not None)
