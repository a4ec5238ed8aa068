"""Sorts tables into the order in which they will be read, where lookups would jump about in them.

A short trial tells whether they would. The rows are then joined with the main table in the order
of their ids, and sorted by the `place` of their record, so that each step goes in sequence.
"""

from collections import deque
from collections.abc import Callable
from copy import copy

import apsw

from ocelstream.formats.sqlite.read.fetching import (
    DAMAGE,
    NO_LINKS,
    FetchPlan,
    Lookup,
    TypePlan,
    fetch,
)
from ocelstream.model.progress import busy
from ocelstream.storage.sqlite.database import Database
from ocelstream.storage.sqlite.isolation import run_on

_TRIAL_ROWS = 1000
_MOST_MISSES = 400  # of the cache, in a trial: records of 1 KB in sequence would have 250
_PAGES_TO_START = 6  # to find the first row of a type
_MOST_ROWS_OF_A_RECORD = 1000


class Arranger:
    """`new_table` gives a name that is free in the database `scratch`."""

    def __init__(self, db: Database, plan: FetchPlan, new_table: Callable[[], str]) -> None:
        assert plan.main is not None
        self._db, self._plan, self._main, self._new_table = db, plan, plan.main, new_table

    def links_jump(self) -> bool:
        trial = copy(self._plan)
        trial.types = {}
        return self._jumps(trial)

    def types_jump(self) -> bool:
        trial = copy(self._plan)
        trial.joined_links = NO_LINKS
        return self._jumps(trial)

    def arrange_links(self, joined_links: str) -> None:
        """`joined_links` must find its rows in the order of their ids."""
        table, main, row_id = f"scratch.{self._new_table()}", self._main, self._plan.row_id
        with busy("sorting"):
            self._db.execute(f"""
                CREATE TABLE {table} (place INTEGER PRIMARY KEY, joined);
                INSERT INTO {table} SELECT +owner.{row_id}, {joined_links}
                  FROM {main.table} AS owner {main.hint} ORDER BY 1""")
        self._plan.joined_links = f"(SELECT joined FROM {table} WHERE place = owner.{row_id})"

    def arrange_types(self) -> None:
        with busy("sorting"):
            for name, type_plan in self._plan.types.items():
                self._plan.types[name] = self._arranged(type_plan)

    def _arranged(self, type_plan: TypePlan) -> TypePlan:
        table, main, lookup = f"scratch.{self._new_table()}", self._main, type_plan.lookup
        cells = ", ".join(f"c{number}" for number in range(len(lookup.columns)))
        self._db.execute(f"""
            CREATE TABLE {table} (place, nth, {cells}, PRIMARY KEY (place, nth)) WITHOUT ROWID;
            WITH side (id, nth, {cells}) AS ({_in_order_of_ids(lookup)})
            INSERT INTO {table} SELECT +owner.{self._plan.row_id}, nth, {_of("side", cells)}
              FROM side CROSS JOIN {main.table} AS owner {main.hint}
              ON owner.{main.key} = side.id COLLATE BINARY ORDER BY 1, 2""")
        query = f"SELECT {cells} FROM {table} WHERE place >= ? ORDER BY place, nth"
        return type_plan._replace(run_query=query, is_arranged=True)

    def _jumps(self, trial: FetchPlan) -> bool:
        ends = (f"(SELECT {end}({trial.row_id}) FROM {self._main.table})" for end in ("min", "max"))
        first, last = self._db.execute(f"SELECT {', '.join(ends)}").fetchall()[0]
        middle = ((first or 0) + (last or 0)) // 2
        sql = f"SELECT {trial.row_id} FROM {self._main.table} WHERE {trial.row_id} >= ? ORDER BY 1"
        rows = self._db.execute(f"{sql} LIMIT {_TRIAL_ROWS}", (middle,)).fetchall()
        misses = rows and run_on(self._db, count_misses, trial, (rows[0][0], rows[-1][0]))
        return bool(rows) and misses > _MOST_MISSES + _PAGES_TO_START * len(trial.types)


def count_misses(db: apsw.Connection, plan: FetchPlan, rows: tuple[int, int]) -> int:
    """How many pages it takes to fetch these rows, with an empty cache."""
    db.release_memory()
    db.status(apsw.SQLITE_DBSTATUS_CACHE_MISS, True)
    try:
        deque(fetch(db, plan, rows, _MOST_ROWS_OF_A_RECORD, 1), maxlen=0)
    except DAMAGE:
        return 0  # reading will come to it, and say where it is
    return db.status(apsw.SQLITE_DBSTATUS_CACHE_MISS)[0]


def _in_order_of_ids(lookup: Lookup) -> str:
    """The LIMIT keeps SQLite from dropping the order of a subquery."""
    nth = lookup.row_id or "row_number() OVER ()"
    return f"""SELECT {lookup.key} COLLATE BINARY, {nth}, {", ".join(lookup.columns)}
        FROM {lookup.table} NOT INDEXED ORDER BY 1 LIMIT -1"""


def _of(table: str, cells: str) -> str:
    return ", ".join(f"{table}.{cell}" for cell in cells.split(", "))
