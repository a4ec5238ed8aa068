"""The columns of the tables. docs/sql.md promises their names and their types."""

import re
from collections.abc import Mapping
from functools import reduce
from itertools import count
from typing import NamedTuple

from ocelstream.building.tables.table import SQL_TYPES as TYPES_OF_CELLS
from ocelstream.formats.sqlite.names import RELATION_COLUMNS, fold
from ocelstream.model.records import Kind
from ocelstream.model.values.types import ValueType, widen

ID, TYPE, TIME = "ocel_id", "ocel_type", "ocel_time"
RECORDS: dict[Kind, str] = {"event": "events", "object": "objects"}
LINKS: dict[Kind, str] = {"event": "e2o", "object": "o2o"}
KIND_OF = {table: kind for tables in (RECORDS, LINKS) for kind, table in tables.items()}
HISTORY, RELATIONS = "history", "relations"
SQL_TYPES: dict[ValueType, str] = {**TYPES_OF_CELLS, "time": "TIMESTAMPTZ"}

_TAKEN = (ID, TYPE, TIME, "rowid")
_NOT_IN_A_NAME = re.compile("[\0\ud800-\udfff]")

Types = Mapping[str, Mapping[str, ValueType]]  # of one kind


class Column(NamedTuple):
    name: str
    type: ValueType = "string"
    attribute: str | None = None  # None for one of ours


ROW = Column("rowid", "integer")  # for an edit: the number of a row in the log, from 0
OWNER = Column("ocelstream_owner", "integer")  # for a relation, that of its record


def tables_for(types: Mapping[Kind, Types]) -> dict[str, list[Column]]:
    ours, time = [Column(ID), Column(TYPE)], Column(TIME, "time")
    return {
        "events": [*ours, time, *_of_attributes(types["event"])],
        "objects": [*ours, *_of_attributes(types["object"])],
        **{table: [*map(Column, RELATION_COLUMNS[kind])] for kind, table in LINKS.items()},
        HISTORY: [Column(ID), Column("ocel_name"), time, Column("ocel_value")],
    }


def _of_attributes(types: Types) -> list[Column]:
    """SQL does not tell `Cost` from `cost`, so the later gets a number."""
    value_types: dict[str, list[ValueType]] = {}
    for attributes in types.values():
        for attribute, value_type in attributes.items():
            value_types.setdefault(attribute, []).append(value_type)
    columns, taken, wanted = [], {*_TAKEN}, {*map(fold, value_types)}
    for attribute, own_types in value_types.items():
        name = stem = _NOT_IN_A_NAME.sub("_", attribute)
        if not name or fold(name) in taken:
            numbered = (f"{stem}_{number}" for number in count(2))
            name = next(
                candidate for candidate in numbered if fold(candidate) not in taken | wanted
            )
        taken.add(fold(name))
        columns.append(Column(name, reduce(widen, own_types), attribute))
    return columns
