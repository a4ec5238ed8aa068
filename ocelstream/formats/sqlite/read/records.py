"""From the rows of one event or object to the record. docs/input.md says what they mean."""

import json
from collections.abc import Iterator
from typing import Any

from ocelstream.formats.reading import Reading
from ocelstream.formats.sqlite.names import fold
from ocelstream.formats.sqlite.read.fetching import Row, TypePlan
from ocelstream.model.batches import Records
from ocelstream.model.intake.decoding import UnusableRecordError, name_text
from ocelstream.model.problems import error, show
from ocelstream.model.records import Kind
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import as_text, means_no_value


def decode_record(
    reading: Reading,
    kind: Kind,
    main: Row,
    plan: TypePlan | None,
    rows: list[Row],
    links: list[Any],
) -> Records:
    """`main` is the row's number, then id and type. Each of `rows` ends with the id."""
    decoder, position = reading.decoder, f"table {kind}, row {main[0]}"
    main, *rows = (decoded(reading, row, position) for row in (main[:3], *(r[:-1] for r in rows)))
    links = [decoded(reading, link, position) for link in links]
    decoder.begin(kind, main[1], position)
    try:
        if kind == "object":
            return [decoder.object_(main[2], _history(reading, plan, rows) if plan else (), links)]
        if plan is None or not rows:
            if main[1] and name_text(main[2]):
                lack = f"no row for it in {plan.position}" if plan else "no table by event_map_type"
                message = f"its type {show(main[2])} has {lack}, so it has no time"
                raise decoder.unusable("missing-time", message)
            return [decoder.event(main[2], None, (), links)]
        if any(row != rows[0] for row in rows):
            message = f"it has {len(rows)} differing rows in {plan.position}; kept the first"
            decoder.warn("orphan-row", message, main[1])
        values = zip(plan.attributes, rows[0][1:], strict=True)
        return [decoder.event(main[2], rows[0][0], values, links)]
    except UnusableRecordError as unusable:
        if unusable.bad_time is not None and plan is not None:
            position = plan.position
        reading.set_aside(unusable, position, lambda: _as_json(kind, main, plan, rows, links))
        return []


def decoded(reading: Reading, row: Row, position: str | None = None) -> Row:
    """Bytes become text where they spell some; other bytes stay, and are misfits later."""
    encoding = reading.settings.encoding or "utf-8"
    cells = list(row)
    for index, cell in enumerate(cells):
        if isinstance(cell, bytes):
            try:
                cells[index] = cell.decode(encoding)
            except UnicodeError:
                if encoding != "utf-8":
                    message = f"{show(cell)} is not {encoding}; name another with --encoding"
                    raise error("bad-encoding", message, position=position) from None
    return tuple(cells)


def _history(reading: Reading, plan: TypePlan, rows: list[Row]) -> Iterator[tuple[str, Any, Any]]:
    # Data frames write a missing changed field as text.
    rows = [
        (row[0], None, *row[2:])
        if means_no_value(row[1]) and fold(as_text(row[1])) not in plan.by_column
        else row
        for row in rows
    ]
    initial = None
    if rows and all(row[1] for row in rows):
        initial = min(rows, key=lambda row: _time_or_epoch(reading, row[0]))
    for row in rows:
        time, changed, *cells = row
        index = plan.by_column.get(fold(as_text(changed))) if changed else None
        if changed and index is None:
            message = (
                f"skipped a change of {show(changed)}, which is not a column of {plan.position}"
            )
            reading.decoder.warn("incomplete-entry", message, as_text(changed))
        if not changed or row is initial:
            pairs = zip(plan.attributes, cells, strict=True)
            yield from ((name, time, cell) for name, cell in pairs if cell is not None)
        elif index is not None:
            yield plan.attributes[index], time, cells[index]


def _time_or_epoch(reading: Reading, raw: object) -> Any:
    try:
        return reading.times.parse(raw)
    except ValueError as failure:  # the decoder reports it
        return getattr(failure, "time", EPOCH)


def _as_json(
    kind: Kind, main: Row, plan: TypePlan | None, rows: list[Row], links: list[Row]
) -> str:
    fixed = ("ocel_time",) if kind == "event" else ("ocel_time", "ocel_changed_field")
    columns = fixed + (plan.attributes if plan else ())
    shape = {
        "ocel_id": main[1],
        "ocel_type": main[2],
        "rows": [dict(zip(columns, row, strict=True)) for row in rows],
        "relationships": [{"objectId": target, "qualifier": q} for target, q in links],
    }
    return json.dumps(shape, ensure_ascii=False, default=as_text)
