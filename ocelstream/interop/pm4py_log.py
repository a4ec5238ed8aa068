"""Records as pm4py's `OCEL`, which is five pandas frames in memory.

pm4py is under the AGPL, so nothing here imports it before `to_pm4py` is called.
"""

from collections.abc import Generator, Iterable, Iterator
from datetime import date, datetime, tzinfo
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from ocelstream.formats.reading import Reading, ReadOptions
from ocelstream.formats.tabular.assembly import open_assembly
from ocelstream.formats.tabular.losses import duplicate_id, report_lost_precision
from ocelstream.formats.tabular.pm4py_frames import (
    ACTIVITY,
    EVENT_ID,
    FIELD,
    OBJECT_ID,
    QUALIFIER,
    TARGET_ID,
    TIME,
    TYPE,
    Frame,
    load_frames,
)
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.extras import require
from ocelstream.model.problems import OnProblem, Reporter, error, show
from ocelstream.model.records import (
    KINDS,
    Event,
    Kind,
    Object,
    Record,
    kind_of,
    label,
    named_values,
    oldest_first,
    warn_of,
)
from ocelstream.model.settings import checked_settings
from ocelstream.model.values.numbers import Numeral
from ocelstream.model.values.scalars import Seconds, plain_scalar
from ocelstream.model.values.times import EPOCH, NanoTime, instant
from ocelstream.stages.common.order import gather_types
from ocelstream.stages.common.streams import conformed

if TYPE_CHECKING:
    import pandas as pd
    from pm4py.objects.ocel.obj import OCEL


FrameRow = dict[str, Any]

_COLUMNS = {
    "events": (EVENT_ID, TIME, ACTIVITY),
    "objects": (OBJECT_ID, TYPE),
    "relations": (EVENT_ID, ACTIVITY, TIME, OBJECT_ID, TYPE, QUALIFIER),
    "o2o": (OBJECT_ID, TARGET_ID, QUALIFIER),
    "object_changes": (OBJECT_ID, TYPE, TIME, FIELD),
}
_RESERVED = {"event": _COLUMNS["events"], "object": _COLUMNS["object_changes"]}
_ROWS_AT_ONCE = 4096


def to_pm4py(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
) -> "OCEL":
    """The log as a `pm4py.OCEL`, with its events in time order. It is all in memory.

    >>> import ocelstream as ocel
    >>> records = ocel.filter(ocel.read("fixtures/bikes.json"), object_types="Rider", prune=True)
    >>> ocel.to_pm4py(records, on_problem=id).events["ocel:eid"].tolist()
    ['e1', 'e2', 'e3', 'e4']
    """
    require("pm4py", "to_pm4py")
    from pm4py.objects.ocel.obj import OCEL

    reporter, types = Reporter(on_problem, strict=strict), Declarations()
    settings = checked_settings(timezone=timezone)
    found = [*gather_types(conformed(records, reporter, settings), types, reporter)]
    _check_names(found, types, reporter)
    rows = _rows(found, reporter)
    return OCEL(**{name: _frame(rows[name], fixed, reporter) for name, fixed in _COLUMNS.items()})


def from_pm4py(
    log: "OCEL",
    *,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Generator[Record, None, None]:
    """The records of a `pm4py.OCEL`. Declarations are inferred from the values."""
    if not all(hasattr(getattr(log, name, None), "iloc") for name in _COLUMNS):
        raise error("usage", f"expected a pm4py.OCEL, not a {type(log).__name__}")
    options = ReadOptions(checked_settings(timezone=timezone, memory=memory))
    return _records(log, Reading(options, Reporter(on_problem, strict=strict)))


def _check_names(records: list[Object | Event], types: Declarations, reporter: Reporter) -> None:
    inference, ids = Inference(), set()
    for record in records:
        inference.observe(record)
        kind = kind_of(record)
        if (kind, record.id) in ids:
            raise duplicate_id(kind, record.id, "pm4py")
        ids.add((kind, record.id))
        for name, _ in named_values(record):
            if name in _RESERVED[kind]:
                message = f"{label(record)}: pm4py has a column {show(name)} of its own; "
                message += "rename the attribute with `project`"
                raise error("cannot-hold", message, record.id)
    used = inference.declarations()
    for kind in KINDS:
        for type_name, attributes in types.of[kind].items():
            about = f"{kind} type {show(type_name)}: pm4py holds no declarations, so"
            if type_name not in used.of[kind]:
                reporter.warn("lost-declaration", f"{about} this unused type is left out")
                continue
            for name in (name for name in attributes if name not in used.of[kind][type_name]):
                reporter.warn("lost-declaration", f"{about} the unused {show(name)} is left out")


def _rows(records: list[Object | Event], reporter: Reporter) -> dict[str, list[FrameRow]]:
    rows: dict[str, list[FrameRow]] = {name: [] for name in _COLUMNS}
    objects = {record.id: record for record in records if isinstance(record, Object)}

    def links(record: Object | Event) -> Iterator[tuple[str, str]]:
        for target, qualifier in record.relationships:
            if target in objects:
                yield target, qualifier
            else:
                message = f"pm4py cannot hold the relation to {show(target)}, which is not an "
                warn_of(record, reporter, "lost-relation", message + "object of the log; left out")

    for record in objects.values():
        fixed: FrameRow = {OBJECT_ID: record.id, TYPE: record.type}
        initial = dict(fixed)
        for name, time, value in oldest_first(record.attributes):
            if time == EPOCH and name not in initial:
                initial[name] = value
            else:
                rows["object_changes"].append({**fixed, TIME: time, FIELD: name, name: value})
        rows["objects"].append(initial)
        rows["o2o"] += [
            {OBJECT_ID: record.id, TARGET_ID: t, QUALIFIER: q} for t, q in links(record)
        ]
    events = [record for record in records if isinstance(record, Event)]
    for event in sorted(events, key=lambda event: instant(event.time)):
        fixed = {EVENT_ID: event.id, TIME: event.time, ACTIVITY: event.type}
        rows["events"].append(fixed | event.attributes)
        rows["relations"] += [
            {**fixed, OBJECT_ID: t, TYPE: objects[t].type, QUALIFIER: q} for t, q in links(event)
        ]
    return rows


def _frame(rows: list[FrameRow], fixed: tuple[str, ...], reporter: Reporter) -> "pd.DataFrame":
    import pandas as pd

    def owner(row: int) -> tuple[Kind, str]:
        return "event" if fixed[0] == EVENT_ID else "object", rows[row][fixed[0]]

    columns = {}
    for name in dict.fromkeys([*fixed, *(name for row in rows for name in row)]):
        values = [row.get(name) for row in rows]
        classes = {*map(type, values)} - {type(None)}
        if (classes and classes <= {datetime, NanoTime}) or name == TIME:
            if QUALIFIER not in fixed:  # where the times are copies
                report_lost_precision(values, owner, "pm4py", reporter, keeps_nanoseconds=True)
            columns[name] = _times(values, has_nanoseconds=NanoTime in classes)
        elif classes <= {str}:
            columns[name] = pd.Series(values, dtype=None if classes else object)
        else:
            # pandas would make floats of integers beside floats or gaps.
            is_plain = classes == {float} or (len(classes) == 1 and None not in values)
            columns[name] = pd.Series(values, dtype=None if is_plain else object)
    return pd.DataFrame(columns)


def _times(values: list[Any], *, has_nanoseconds: bool) -> "pd.Series":
    import pandas as pd

    unit, size = ("ns", 1) if has_nanoseconds else ("us", 1000)
    ticks = [None if time is None else instant(time) // size for time in values]
    try:
        numbers = pd.Series(pd.array(ticks, dtype="Int64"))
        return numbers.astype(f"datetime64[{unit}]").dt.tz_localize("UTC")
    except (OverflowError, TypeError):
        message = "pandas cannot hold nanoseconds beside times outside the years 1678 to 2261"
        raise error("cannot-hold", f"{message}; drop the attribute with `project`") from None


def _records(log: "OCEL", reading: Reading) -> Generator[Record, None, None]:
    if len(getattr(log, "e2e", ())):
        message = "skipped the relations between events (e2e), which are not OCEL 2.0"
        reading.reporter.warn("unknown-section", message, subject="e2e", count=len(log.e2e))
    frames = {}
    for name, fixed in _COLUMNS.items():
        frame = getattr(log, name)
        columns = [str(column) for column in frame.columns] if len(frame) else list(fixed)
        frames[name] = Frame(name, columns, _cells(frame, name, reading.reporter), {})
    with open_assembly(reading) as assembly:
        load_frames(frames, assembly)
        yield from assembly.records()


def _cells(frame: "pd.DataFrame", name: str, reporter: Reporter) -> Iterator[list[Any]]:
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        some = frame.iloc[start : start + _ROWS_AT_ONCE]
        rows = some.astype(object).to_numpy().tolist()
        for row, gaps in zip(rows, some.isna().to_numpy().tolist()):
            cells = [None if is_gap else _plain(cell) for cell, is_gap in zip(row, gaps)]
            for column, cell in zip(frame.columns, cells):
                if type(cell) is Seconds:
                    message = f"{show(column)} holds durations, which OCEL has no type for; they "
                    message += "became seconds"
                    reporter.warn("duration-as-seconds", message, None, name, str(column))
            yield [float(cell) if type(cell) is Seconds else cell for cell in cells]


def _plain(cell: Any) -> Any:
    value = plain_scalar(cell)
    if isinstance(value, Decimal):
        return Numeral(str(value))
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime(value.year, value.month, value.day)
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple | set) else value
