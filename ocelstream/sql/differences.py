"""Compares the edited tables with what they were, and gives what differs in the log's order."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from ocelstream.building.tables.staging import literal
from ocelstream.formats.sqlite.names import RELATION_COLUMNS
from ocelstream.formats.tabular.arrow_values import plain_values
from ocelstream.formats.tabular.parquet_files import read_parquet
from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.records import Kind
from ocelstream.model.summary import Changes
from ocelstream.model.values.types import ValueType
from ocelstream.sql.columns import ID, LINKS, OWNER, RECORDS, SQL_TYPES, TYPE, Column
from ocelstream.sql.editing import Altered
from ocelstream.sql.session import Session
from ocelstream.storage.sqlite.database import quote

_MOST_MOVES = 10**6  # far more types than a log may have

Row = tuple[Any, ...]


class Compared(NamedTuple):
    name: str  # of the attribute from now on, or of one of our columns
    type: ValueType
    is_ours: bool


@dataclass
class Differences:
    """Of one kind. Each row starts with the number of its record."""

    compared: list[Compared]
    records: Iterator[Row]  # if it is gone; then for each column, if it differs, and its value
    links: Iterator[Row]  # the link's number or None, and its target and qualifier or None
    leaders: Iterator[Row]  # the first object that now shares its id, if any does, and its old id
    moves: list[Row]  # unlike the others: each old type, and a type that its records have moved to


class TableComparison:
    def __init__(self, session: Session, tables: dict[str, Altered]) -> None:
        self._session, self._tables = session, tables
        self._numbers = count()
        self.changes: dict[str, Changes] = {}  # by table

    def of(self, kind: Kind) -> Differences:
        found, table = Differences([], iter(()), iter(()), iter(()), []), RECORDS[kind]
        with self._session.explaining("comparing the edited tables"):
            if table in self._tables:
                self._compare_records(kind, found)
            if LINKS[kind] in self._tables:
                found.links = self._compare_links(kind)
        return found

    def _compare_records(self, kind: Kind, found: Differences) -> None:
        table, session = RECORDS[kind], self._session
        altered, selected, differing = self._tables[table], [], list[str]()
        has_inserts = any(statement.verb == "INSERT" for statement in session.statements)
        for name, (value_type, was) in altered.now.items():
            if has_inserts or session.mentions(name) or name in (ID, TYPE):
                is_ours, n = was is not None and was.attribute is None, len(differing)
                found.compared.append(Compared(attribute_of(name, was), value_type, is_ours))
                differing.append(differs := _differs(name, was, is_retyped=was in altered.retyped))
                value = f"if({differs}, CAST(a.{quote(name)} AS {SQL_TYPES[value_type]}), NULL)"
                selected.append(f"{differs} AS differs{n}, {value} AS value{n}")
        changed = f"ocelstream.changed_{table}"
        session.run(f"""CREATE TABLE {changed} AS
            SELECT coalesce(b.rowid, a.rowid) AS place, a.rowid IS NULL AS is_gone,
                b.{ID} AS old_id, b.{TYPE} AS old_type, {", ".join(selected)}
            FROM {self._now(table)} a FULL JOIN ocelstream.before_{table} b ON a.rowid = b.rowid
            WHERE a.rowid IS NULL OR b.rowid IS NULL OR {" OR ".join(differing)}""")
        self._count(table, changed, "old_id IS NULL", "is_gone")
        found.records = self._rows(
            f"SELECT * EXCLUDE (old_id, old_type) FROM {changed} ORDER BY place"
        )
        found.moves = session.run(
            f"SELECT DISTINCT old_type, value1 FROM {changed} WHERE differs1 LIMIT {_MOST_MOVES}"
        )
        self._check_ids(kind, changed, found)

    def _check_ids(self, kind: Kind, changed: str, found: Differences) -> None:
        run = self._session.run
        is_lost = "NOT is_gone AND (differs0 OR old_id IS NULL) AND coalesce(value0, '') = ''"
        for (id,) in run(f"SELECT old_id FROM {changed} WHERE {is_lost} ORDER BY place LIMIT 1"):
            about = f"a new {kind}" if id is None else f"{kind} {show(id)}"
            raise refusal("missing-id", f"{about} would have no id", id)
        rows = f"FROM {self._ids(kind)} WHERE {ID} IN (SELECT value0 FROM {changed})"
        if kind == "object":
            found.leaders = self._rows(f"""SELECT rowid, leader, was.{ID} FROM (
                    SELECT rowid, min(rowid) OVER same AS leader {rows}
                    WINDOW same AS (PARTITION BY {ID}) QUALIFY count(*) OVER same > 1)
                LEFT JOIN (SELECT rowid, {ID} FROM ocelstream.before_objects) was USING (rowid)
                ORDER BY rowid""")
            return
        for (id,) in run(f"SELECT {ID} {rows} GROUP BY 1 HAVING count(*) > 1 ORDER BY 1 LIMIT 1"):
            raise refusal("duplicate-id", f"two events would have the id {show(id)}", id)

    def _compare_links(self, kind: Kind) -> Iterator[Row]:
        """A link stays in its place if its source is what it was, or what its record now is."""
        table, records = LINKS[kind], self._ids(kind)
        (source, target, qualifier), changed = RELATION_COLUMNS[kind], f"ocelstream.changed_{table}"
        is_same = "target = old_target AND qualifier = old_qualifier"
        self._session.run(f"""CREATE TABLE {changed} AS WITH pairs AS (
                SELECT a.rowid AS place, b.rowid AS old_place, b.{OWNER.name} AS owner,
                    a.{source} AS source, b.{source} AS old_source,
                    a.{target} AS target, b.{target} AS old_target,
                    coalesce(a.{qualifier}, '') AS qualifier, b.{qualifier} AS old_qualifier
                FROM {self._now(table)} a FULL JOIN ocelstream.before_{table} b USING (rowid))
            SELECT pairs.*, (source = old_source OR source = r.{ID}) IS TRUE AS stays
            FROM pairs LEFT JOIN {records} r ON r.rowid = owner
            WHERE (source = old_source AND {is_same}) IS NOT TRUE""")
        self._count(table, changed, "old_place IS NULL", "place IS NULL")
        self._refuse_loose_ends(kind, changed)
        return self._rows(f"""SELECT * EXCLUDE (place) FROM (
            SELECT owner, old_place, if(stays, target, NULL) AS target, qualifier, place
                FROM {changed} WHERE owner NOTNULL AND NOT (stays AND {is_same})
            UNION ALL SELECT min(r.rowid), NULL, target, qualifier, place
                FROM {changed} JOIN {records} r ON r.{ID} = source WHERE NOT stays GROUP BY ALL)
            ORDER BY owner, old_place, place""")

    def _refuse_loose_ends(self, kind: Kind, changed: str) -> None:
        """A relation that has always led nowhere may go on doing so."""
        (source, target, _), run = RELATION_COLUMNS[kind], self._session.run
        first = "ORDER BY ALL LIMIT 1"
        starts = (
            f"SELECT source, target FROM {changed} ANTI JOIN {self._ids(kind)} ON {ID} = source"
        )
        for id, other in run(f"{starts} WHERE place NOTNULL AND NOT stays {first}"):
            message = f"the relation to {show(other)} would start at {show(id)}, which is no {kind}"
            raise refusal("dangling-relation", message, id)
        for id, other in run(f"""FROM (
                SELECT source, target FROM {changed}
                    WHERE place NOTNULL AND (target = old_target) IS NOT TRUE
                UNION ALL SELECT {source}, {target} FROM {LINKS[kind]} WHERE {target} IN (
                    SELECT {ID} FROM ocelstream.before_objects EXCEPT SELECT {ID} FROM objects)
                ) ANTI JOIN {self._ids("object")} ON {ID} = target {first}"""):
            message = f"{kind} {show(id)} would be related to {show(other)}, which is no object"
            raise refusal("dangling-relation", message, id)

    def _now(self, table: str) -> str:
        """With the numbers of its rows."""
        return self._tables[table].versions.current

    def _ids(self, kind: Kind) -> str:
        """Without the attributes, any of which may have a name that we use."""
        return f"(SELECT rowid, {ID} FROM {self._now(RECORDS[kind])})"

    def _count(self, table: str, changed: str, is_new: str, is_gone: str) -> None:
        counts = f"count(*), count(*) FILTER ({is_new}), count(*) FILTER ({is_gone})"
        ((total, added, removed),) = self._session.run(f"SELECT {counts} FROM {changed}")
        self.changes[table] = Changes(total - added - removed, added, removed)

    def _rows(self, sql: str) -> Iterator[Row]:
        """Through a file, since DuckDB gives only one result at a time."""
        path = os.path.join(self._session.folder, f"patch-{next(self._numbers)}.parquet")
        self._session.run(f"COPY ({sql}) TO {literal(path)} (FORMAT parquet, ROW_GROUP_SIZE 16384)")
        return _rows_in(path)


def attribute_of(name: str, was: Column | None) -> str:
    """A column that keeps its name still stands for its attribute, which may be spelt otherwise."""
    return name if was is None or was.name != name or was.attribute is None else was.attribute


def refusal(code: str, fault: str, id: str | None) -> OcelError:
    return error(code, f"{fault}, so the edit is refused", id)


def _differs(name: str, was: Column | None, *, is_retyped: bool) -> str:
    if was is None:
        return f"(a.{quote(name)} NOTNULL)"
    if is_retyped:
        return f"(a.{quote(name)} NOTNULL OR b.{quote(was.name)} NOTNULL)"
    return f"(CAST(a.{quote(name)} AS {SQL_TYPES[was.type]}) IS DISTINCT FROM b.{quote(was.name)})"


def _rows_in(path: str) -> Iterator[Row]:
    with open(path, "rb") as file:
        for batch in read_parquet(file):
            yield from zip(*map(plain_values, batch.columns))
