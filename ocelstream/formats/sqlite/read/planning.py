"""Plans the queries that read one kind of record, so that time is linear whatever the indexes.

Each row of the main table is completed by two lookups: in its type's table, and in the relations.
A table without an index that serves its lookup is copied to a scratch database, and indexed there.
Where the lookups would jump about in a large table, `arranging.py` sorts it first.
"""

import os
from collections.abc import Callable

from ocelstream.formats.sqlite.catalog import KindSource, StoredTable, TypeSource
from ocelstream.formats.sqlite.names import RELATION_COLUMNS, fold, id_text
from ocelstream.formats.sqlite.read.arranging import Arranger
from ocelstream.formats.sqlite.read.fetching import (
    JOINT,
    LINKS_BY_LOOKUP,
    FetchPlan,
    Lookup,
    TypePlan,
)
from ocelstream.model.records import Kind
from ocelstream.storage.sqlite.database import Database, forgo_durability, quote


class Planner:
    def __init__(
        self,
        db: Database,
        scratch_folder: Callable[[], str],
        encoding: str | None = None,
        *,
        in_runs: bool = True,
    ) -> None:
        """`in_runs` pays only if the whole log is read, as it takes a look at every id."""
        self._in_runs = in_runs
        self.scratch_path: str | None = None
        self._db = db
        self._scratch_folder = scratch_folder
        self._encoding = None if encoding == "utf-8" else encoding
        self._copies = 0

    def plan(self, kind: Kind, found: KindSource) -> FetchPlan:
        plan = FetchPlan(kind, encoding=self._encoding)
        if found.main is not None:
            self._plan_main(plan, found.main)
        if (table := found.relations) is not None:
            source, target, qualifier = RELATION_COLUMNS[kind]
            absent = qualifier not in table.columns
            role = "''" if absent else f"ifnull({_as_text(table, qualifier)}, '')"
            columns = [_as_text(table, target), role]
            plan.links = self._lookup(table, source, columns, covering=True)._replace(row_id=None)
            if self._encoding:
                plan.joined_links = LINKS_BY_LOOKUP  # since each cell must be decoded by itself
            elif plan.main is not None:
                plan.joined_links = _joined(plan.links, f"owner.{plan.main.key}")
        for name, type_source in found.types.items():
            plan.types[name] = self._plan_type(plan, type_source)
        return plan

    def arrange(self, plan: FetchPlan, relations: StoredTable | None) -> None:
        """For a whole reading of a log that is too large for the cache."""
        if plan.main is None or plan.ids_repeat or self._encoding:
            return
        arranger = Arranger(self._db, plan, self._new_table)
        if arranger.types_jump():
            arranger.arrange_types()
        if relations is not None and plan.links is not None and arranger.links_jump():
            links = plan.links
            if links.by_index and relations.row_id and _is_narrow(self._db, links.by_index):
                copy = self._copy(relations, links.key, [*links.columns], covering=True)
                links = self._in_copy(copy, len(links.columns))
            arranger.arrange_links(_joined(links, f"owner.{plan.main.key}"))

    def _plan_main(self, plan: FetchPlan, table: StoredTable) -> None:
        columns = ["CAST(ocel_id AS TEXT)", "ocel_type"]
        if table.row_id and (index := find_index(self._db, table, "ocel_id", unique=True)):
            plan.main = Lookup(table.sql, "ocel_id", self._fetched(columns), by_index=index)
            plan.row_id = table.row_id
            return
        copy = self._copy(table, "ocel_id", ["ocel_type"])
        plan.main = Lookup(
            f"scratch.{copy}", "id", self._fetched(["id", "c0"]), by_index=f"{copy}_id"
        )
        plan.row_id, plan.type_column = "rowid", "c0"
        repeated = f"""SELECT 1 FROM scratch.{copy} WHERE id NOTNULL
            GROUP BY id HAVING count(*) > 1 LIMIT 1"""
        plan.ids_repeat = bool(self._db.execute(repeated).fetchall())
        if plan.ids_repeat and plan.kind == "event":
            self._number_repeats(copy, "id, c0")
            plan.main = plan.main._replace(columns=(*plan.main.columns, "nth", "total"))

    def _plan_type(self, plan: FetchPlan, source: TypeSource) -> TypePlan:
        table = source.table
        times = [quote(c) for c in ("ocel_time", "ocel:timestamp") if c in table.columns]
        columns = [f"coalesce({', '.join(times)})" if len(times) > 1 else "".join(times) or "NULL"]
        if plan.kind == "object":
            columns.append(
                "ocel_changed_field" if "ocel_changed_field" in table.columns else "NULL"
            )
        columns += map(quote, source.attributes.values())
        if plan.ids_repeat and plan.kind == "event":
            self._number_repeats(copy := self._copy(table, "ocel_id", columns), "id")
            lookup = self._in_copy(copy, len(columns))
        else:
            lookup = self._lookup(table, "ocel_id", columns)
        by_column = {fold(column): i for i, column in enumerate(source.attributes.values())}
        lookup = lookup._replace(columns=(*lookup.columns, *self._fetched([lookup.key])))
        attributes = tuple(source.attributes)
        return TypePlan(lookup, attributes, by_column, table.position, self._run_query(lookup))

    def _run_query(self, lookup: Lookup) -> str | None:
        """None unless the rows of each id lie together."""
        row_id = lookup.row_id
        if not self._in_runs or not row_id or self._encoding:
            return None
        apart = f"""SELECT 1 FROM {lookup.table} {lookup.hint} GROUP BY {lookup.key} COLLATE BINARY
            HAVING max({row_id}) - min({row_id}) >= count(*) LIMIT 1"""
        if not lookup.is_unique and self._db.execute(apart).fetchall():
            return None
        first = lookup.by_id("?", f"min({row_id})")
        return f"""SELECT {", ".join(lookup.columns)} FROM {lookup.table} NOT INDEXED
            WHERE {row_id} >= ({first}){lookup.order}"""

    def _lookup(
        self, table: StoredTable, key: str, columns: list[str], *, covering: bool = False
    ) -> Lookup:
        if (index := find_index(self._db, table, key)) is None:
            return self._in_copy(self._copy(table, key, columns, covering=covering), len(columns))
        is_unique = find_index(self._db, table, key, unique=True) is not None
        return Lookup(table.sql, key, self._fetched(columns), table.row_id, index, is_unique)

    def _copy(
        self, table: StoredTable, key: str, columns: list[str], *, covering: bool = False
    ) -> str:
        """Returns the name of the copy in `scratch`. Its columns are `id`, `c0`, `c1` and so on.

        With `covering`, the index has all columns, so that a lookup needs nothing else.
        """
        copy, listed = self._new_table(), ", ".join(f"c{n}" for n in range(len(columns)))
        self._db.execute(f"""
            CREATE TABLE scratch.{copy} (place INTEGER PRIMARY KEY, id TEXT, {listed});
            INSERT INTO scratch.{copy} (id, {listed})
              SELECT {id_text(key)}, {", ".join(columns)} FROM {table.sql} NOT INDEXED;
            CREATE INDEX scratch.{copy}_id
              ON {copy} (id{f", place, {listed}" if covering else ""})""")
        return copy

    def _in_copy(self, copy: str, width: int) -> Lookup:
        columns = self._fetched([f"c{n}" for n in range(width)])
        return Lookup(f"scratch.{copy}", "id", columns, "rowid")

    def _new_table(self) -> str:
        """A name that is free in the database `scratch`."""
        if self.scratch_path is None:
            self.scratch_path = os.path.join(self._scratch_folder(), "indexed")
            self._db.execute("ATTACH ? AS scratch", (self.scratch_path,))
            forgo_durability(self._db, "scratch")
        self._copies += 1
        return f"t{self._copies}"

    def _number_repeats(self, name: str, group: str) -> None:
        """Tells each row of a copy that it is the `nth` of a `total` in its group."""
        copy = f"scratch.{name}"
        self._db.execute(f"""
            ALTER TABLE {copy} ADD COLUMN nth; ALTER TABLE {copy} ADD COLUMN total;
            UPDATE {copy} SET nth = counted.nth, total = counted.total FROM (
                SELECT rowid AS place, count(*) OVER (PARTITION BY {group}) AS total,
                  row_number() OVER (PARTITION BY {group} ORDER BY rowid) AS nth FROM {copy}
              ) AS counted WHERE {name}.rowid = counted.place;
            CREATE INDEX {copy}_nth ON {name} (id, nth)""")

    def _fetched(self, columns: list[str]) -> tuple[str, ...]:
        if self._encoding:
            columns = [f"iif(typeof({c}) = 'text', CAST({c} AS BLOB), {c})" for c in columns]
        return tuple(columns)


def _as_text(table: StoredTable, column: str) -> str:
    return column if table.columns[column].holds_text else id_text(column)


def _is_narrow(db: Database, index: str) -> bool:
    """Whether it has only the id, so that each relation takes a second lookup."""
    return len(db.execute(f"PRAGMA log.index_info({quote(index)})").fetchall()) == 1


def _joined(links: Lookup, owner_id: str) -> str:
    """All of a record's relations as one text, which is twice as fast as a query per record.

    It starts with their number, so that `fetching.py` can tell whether splitting it is safe. A
    missing id is written as one more JOINT, which has the record's relations fetched as rows.
    """
    joint = f"char({ord(JOINT)})"
    target, qualifier = links.columns
    pairs = f"group_concat(ifnull({target}, {joint}) || {joint} || {qualifier}, {joint})"
    return "(" + links.by_id(owner_id, f"count(*) || ifnull({joint} || {pairs}, '')") + ")"


def find_index(db: Database, table: StoredTable, key: str, *, unique: bool = False) -> str | None:
    """An index that finds exactly the rows whose key, as text, is a given id."""
    if not table.columns[key].holds_text:
        return None
    sql = """SELECT name, "unique" FROM pragma_index_list(?, 'log') WHERE NOT partial"""
    widths = {}
    for name, is_unique in db.execute(sql, (table.name,)).fetchall():
        sql = "SELECT name, coll FROM pragma_index_xinfo(?, 'log') WHERE key ORDER BY seqno"
        (first, collation), *others = db.execute(sql, (name,)).fetchall()
        serves = fold(str(first)) == key and fold(str(collation)) == "binary"
        if serves and (not unique or (is_unique and not others)):
            widths[str(name)] = len(others)
    return max(widths, key=widths.__getitem__, default=None)  # the widest may spare the table
