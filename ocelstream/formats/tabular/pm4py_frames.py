"""pm4py's tables, in which all types share their columns. They come from SQLite or from pandas."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from ocelstream.formats.tabular.assembly import Assembly
from ocelstream.model.intake.decoding import name_text
from ocelstream.model.intake.plain import Raw
from ocelstream.model.problems import error, show
from ocelstream.model.records import Kind
from ocelstream.model.sizes import in_lists_of
from ocelstream.model.values.types import ValueType

EVENT_ID, ACTIVITY, TIME = "ocel:eid", "ocel:activity", "ocel:timestamp"
OBJECT_ID, TYPE, TARGET_ID = "ocel:oid", "ocel:type", "ocel:oid_2"
QUALIFIER, FIELD = "ocel:qualifier", "ocel:field"

_RELATIONS_AT_ONCE = 500


class Frame(NamedTuple):
    """No value is None. `hints` are for types that the cells do not show, as for times in text."""

    name: str
    columns: list[str]
    rows: Iterable[Sequence[Raw]]
    hints: Mapping[str, ValueType]


def load_frames(frames: Mapping[str, Frame], assembly: Assembly) -> None:
    """By pm4py's names: events, objects, relations, and perhaps o2o and object_changes."""
    for (id, type_name), values, position in _records(frames["objects"], OBJECT_ID, TYPE):
        _observe(assembly, "object", type_name, values, frames["objects"])
        assembly.add_object(id, type_name, [(n, None, v) for n, v in values], (), position)
    events = frames["events"]
    for (id, type_name, time), values, position in _records(events, EVENT_ID, ACTIVITY, TIME):
        _observe(assembly, "event", type_name, values, events)
        assembly.add_event(id, type_name, time, values, (), position)
    _load_relations(frames["relations"], "event", (EVENT_ID, OBJECT_ID), assembly)
    if "o2o" in frames:
        _load_relations(frames["o2o"], "object", (OBJECT_ID, TARGET_ID), assembly)
    if "object_changes" in frames:
        _load_changes(frames["object_changes"], assembly)
    assembly.declare_observed()


def _records(frame: Frame, *fixed: str) -> Iterator[tuple[list[Raw], list[tuple[str, Raw]], str]]:
    """Each row's fixed cells, its other values, and its position."""
    fixed_places = [_index(frame, column) for column in fixed]
    others = [
        (column, index) for index, column in enumerate(frame.columns) if index not in fixed_places
    ]
    for number, row in enumerate(frame.rows, 1):
        values = [(name, row[index]) for name, index in others if row[index] is not None]
        yield [row[index] for index in fixed_places], values, f"{frame.name}, row {number}"


def _observe(
    assembly: Assembly, kind: Kind, type_name: object, values: list[tuple[str, Raw]], frame: Frame
) -> None:
    assembly.observe(kind, type_name, values)
    if frame.hints and (hints := {n: frame.hints[n] for n, _ in values if n in frame.hints}):
        assembly.hint(kind, type_name, hints)


def _load_relations(frame: Frame, kind: Kind, ends: tuple[str, str], assembly: Assembly) -> None:
    source, target = (_index(frame, column) for column in ends)
    qualifier = _index(frame, QUALIFIER) if QUALIFIER in map(str.lower, frame.columns) else None
    for column in frame.columns:
        if column.lower() not in (*ends, QUALIFIER, ACTIVITY, TIME, TYPE):  # the last are copies
            message = f"skipped the column {show(column)}, which is not OCEL 2.0"
            assembly.reading.reporter.warn("unknown-field", message, None, frame.name, column)
    for some in in_lists_of(_RELATIONS_AT_ONCE, frame.rows):
        for id, rows in groupby(some, itemgetter(source)):
            links = [(row[target], None if qualifier is None else row[qualifier]) for row in rows]
            links = [(other, "" if word is None else word) for other, word in links]
            assembly.add_links(kind, id, links, frame.name)


def _load_changes(frame: Frame, assembly: Assembly) -> None:
    rows = _records(frame, OBJECT_ID, TYPE, TIME, FIELD)
    for (id, type_name, time, field), values, position in rows:
        # The other columns hold the state of the object, if anything.
        changed = [(field, dict(values).get(field))] if field else values
        _observe(assembly, "object", type_name, changed, frame)
        changes = [(name, time, value) for name, value in changed]
        assembly.add_changes(id, name_text(type_name), changes, position)


def _index(frame: Frame, column: str) -> int:
    folded = [name.lower() for name in frame.columns]
    if column not in folded:
        message = f"the table lacks the column {column}; add or rename it"
        raise error("malformed", message, position=frame.name)
    return folded.index(column)
