"""The block path for SQLite: fetched rows that need no warning, as records."""

from contextlib import suppress
from itertools import islice

from ocelstream.formats.sqlite.names import fold
from ocelstream.formats.sqlite.read.fetching import (
    LINKS,
    Fetched,
    FetchPlan,
    Row,
    TypePlan,
    split_links,
)
from ocelstream.model import twins
from ocelstream.model.batches import Records
from ocelstream.model.intake.plain import NOT_PLAIN, PlainDecoder
from ocelstream.model.records import Event, Object

if twins.compiled:
    from ocelstream.formats.sqlite.read import _block


def decode_while_plain(
    plain: PlainDecoder,
    plan: FetchPlan,
    chunk: list[Fetched],
    start: int,
    most_rows: int,
    rows_read: dict[str | None, int],
) -> Records:
    """From `start` up to the first record that is not plain. Their rows are counted."""
    if twins.compiled:
        return _block.decode_while_plain(plain, plan, chunk, start, most_rows, rows_read)
    decode = _event if plan.kind == "event" else _object
    batch: list[Object | Event] = []
    with suppress(*NOT_PLAIN):
        for main, type_name, rows, joined in islice(chunk, start, None):
            if not isinstance(joined, str) or type_name is None:
                break
            if len(links := split_links(joined)) + len(rows) >= most_rows:
                break
            batch.append(decode(plain, main, plan.types[type_name], rows, links))
            rows_read[type_name] += len(rows)
            rows_read[LINKS] += len(links)
    return batch


def _event(
    plain: PlainDecoder, main: Row, plan: TypePlan, rows: list[Row], links: list[Row]
) -> Event:
    (row,) = rows
    return plain.event(main[1], main[2], row[0], zip(plan.attributes, row[1:]), links)


def _object(
    plain: PlainDecoder, main: Row, plan: TypePlan, rows: list[Row], links: list[Row]
) -> Object:
    if rows and rows[0][1]:
        raise ValueError
    values = []
    for row in rows:
        time, changed = row[0], row[1]
        if changed:
            index = plan.by_column[changed if changed in plan.by_column else fold(changed)]
            values.append((plan.attributes[index], time, row[2 + index]))
        else:
            for name, cell in zip(plan.attributes, row[2:]):
                if cell is not None:
                    values.append((name, time, cell))
    return plain.object_(main[1], main[2], values, links)
