"""The query with which SQLite chooses a night's rows.

A column may hold anything, so each condition has an exact form, which looks at every row. An index
is used instead once a few lookups have shown that no cell is spelt so that it would be missed.
"""

import json
from datetime import datetime, timedelta

from ocelstream.building.tables.narrowing import BLANKS, Key, Narrowing, by_selectivity, storable
from ocelstream.building.tables.sql import Query
from ocelstream.formats.sqlite.names import fold, row_id_beside
from ocelstream.model.values.numbers import exact_number
from ocelstream.storage.sqlite.database import Database, quote

_ROWS_WORTH_AN_INDEX = 50_000
_FIRST_DAY = "'1000-'"  # numbers and blanks sort before it; no affinity makes it a number
_LARGEST_INTEGER = 2**63 - 1
_AFTER_ANY_TEXT = "char(1114111)"
# Each holds the blanks of one part of Unicode, from the first code point to before the second.
_RANGES_OF_BLANKS = ((8, 33), (0x85, 0xA1), (0x1680, 0x1681), (0x2000, 0x2060), (0x3000, 0x3001))


class SqliteNarrowing:
    """In all SQL here, the user's rows are called q, and their columns are always qualified."""

    def __init__(self, db: Database, query: Query, table: str | None, columns: list[str]) -> None:
        """`table` is the name of the table or view, if the query is simply all of that."""
        self._db, self._query, self._table, self._columns = db, query, table, columns
        self._rows = f"({query.sql})" if table is None else f"log.{quote(table)}"
        self._where_recent: str | None = None

    def query_for(self, wanted: Narrowing) -> tuple[Query, bool]:
        """And whether its rows are in the order of the whole table. It may raise `SQLError`."""
        query = self._query.copy()
        self._where_recent = self._where_recent or self._is_recent(wanted)
        terms = [self._where_recent, *(self._has_key(key, query) for key in wanted.keys)]
        rows, order = self._rows, ""
        if row_id := self._row_id():
            order = f"ORDER BY +q.{row_id}"  # the plus keeps SQLite from scanning in that order
        elif wanted.needs_order:
            rows = f"(SELECT * FROM {rows} LIMIT -1)"  # which no condition is moved into
        query.sql = f"SELECT * FROM {rows} q WHERE {' OR '.join(terms)} {order}"
        return query, bool(order) or wanted.needs_order

    def _is_recent(self, wanted: Narrowing) -> str:
        """Its bounds are our own numbers and times, so they need no parameters."""
        cell, old_range = f"q.{quote(wanted.cursor)}", wanted.old_range()
        is_old, ranges = f"{_is_old_number(cell, wanted)} OR {_is_old_text(cell, wanted)}", None
        if not self._has_index(cell):
            pass
        elif old_range and not self._has(f"{cell} >= '' AND {cell} < x''"):
            first, end = old_range
            ranges = [f"{cell} >= {min(end, _LARGEST_INTEGER)}", f"{cell} < {first}"]
        elif isinstance(wanted.since, datetime):
            # Text with an offset sorts by its clock, which is less than a day from its instant.
            day = f"'{(_earliest(wanted) - timedelta(days=1)).date()}'"
            if self._has_only_plain_days(cell, day):
                ranges = [f"{cell} >= {day}", f"{cell} < {_FIRST_DAY}"]
        # Inside a function such as `coalesce`, SQLite would work out every part of a condition.
        is_recent = f"CASE WHEN {is_old} THEN 0 ELSE 1 END"
        if ranges is None:
            return is_recent
        return " OR ".join([*(f"unlikely({r}) AND {is_recent}" for r in ranges), f"{cell} IS NULL"])

    def _has_only_plain_days(self, cell: str, end: str) -> bool:
        """Whether the table is large, and the first and last cell of each earlier day are times."""
        before = f"{cell} >= {_FIRST_DAY} AND {cell} < {end}"
        if not self._has(before, skipping=_ROWS_WORTH_AN_INDEX):
            return False

        def pick(which: str, where: str) -> str:
            return f"(SELECT {which}({cell}) FROM {self._rows} q WHERE {where})"

        days = self._query.unused_name("days")
        end_of_day = f"substr({days}.first, 1, 10) || {_AFTER_ANY_TEXT}"
        last = pick("max", f"{cell} < {end_of_day}")
        sql = f"""WITH RECURSIVE {days}(first) AS (
                SELECT {pick("min", before)} UNION ALL
                SELECT {pick("min", f"{cell} > {end_of_day} AND {cell} < {end}")}
                FROM {days} WHERE {days}.first NOTNULL)
            SELECT 1 FROM {days} WHERE {days}.first NOTNULL
            AND NOT coalesce({_is_plain_time(f"{days}.first")} AND {_is_plain_time(last)}, 0)"""
        return not self._answers(f"{sql} LIMIT 1", self._query)

    def _has_key(self, key: Key, query: Query) -> str:
        cells = {f"q.{quote(column)}": column for column in by_selectivity(key)}
        indexed = next(filter(self._has_index, cells), None)
        cell = indexed or next(iter(cells))
        texts = storable(key[cells[cell]])
        listed = f"main.json_each({query.bind(json.dumps([*texts, *_numbers_in(texts)]))})"
        among = f"IN (SELECT value FROM {listed})"
        if indexed and not self._has_other_spellings(cell, listed, query):
            return f"unlikely({cell} {among})"
        trimmed = f"trim(CAST({cell} AS TEXT), char({', '.join(str(ord(c)) for c in BLANKS)}))"
        in_digits = f"typeof({cell}) = 'blob' AND lower(hex({cell})) {among}"
        return f"{cell} {among} OR {trimmed} {among} OR {in_digits}"

    def _has_other_spellings(self, cell: str, listed: str, query: Query) -> bool:
        """Whether any cell is binary or starts with a blank, or is a wanted id before a blank."""
        if self._has(f"{cell} >= x''"):
            return True
        for first, end in _RANGES_OF_BLANKS:
            if self._has(f"{cell} >= char({first}) AND {cell} < char({end})"):
                return True
        for first, end in (_RANGES_OF_BLANKS[0], (0x85, 0x3001)):
            sql = f"""SELECT 1 FROM {listed} k WHERE k.type = 'text' AND EXISTS (
                SELECT 1 FROM {self._rows} q
                WHERE {cell} >= k.value || char({first}) AND {cell} < k.value || char({end}))"""
            if self._answers(f"{sql} LIMIT 1", query):
                return True
        return False

    def _has_index(self, cell: str) -> bool:
        """Whether a lookup in that column takes no scan and no sorting."""
        plan = self._plan(f"SELECT {cell} FROM {self._rows} q WHERE {cell} > '' ORDER BY 1")
        return all(step.startswith("SEARCH") and "AUTOMATIC" not in step for step in plan)

    def _row_id(self) -> str | None:
        """How to say it, if a plain table is read in the order of its rowids."""
        sql = "SELECT type = 'table' AND NOT wr FROM pragma_table_list(?) WHERE schema = 'log'"
        if self._table is None or not self._db.execute(sql, (self._table,)).get:
            return None
        if self._plan(f"SELECT * FROM {self._rows} q") != ["SCAN q"]:  # an index may have it all
            return None
        return row_id_beside({*map(fold, self._columns)})

    def _has(self, condition: str, skipping: int = 0) -> bool:
        sql = f"SELECT 1 FROM {self._rows} q WHERE {condition} LIMIT 1 OFFSET {skipping}"
        return self._answers(sql, self._query)

    def _answers(self, sql: str, query: Query) -> bool:
        return bool(self._db.execute(sql, query.values).fetchall())

    def _plan(self, sql: str) -> list[str]:
        steps = self._db.execute(f"EXPLAIN QUERY PLAN {sql}", self._query.values).fetchall()
        return [step[-1] for step in steps]


def _is_old_number(cell: str, wanted: Narrowing) -> str:
    number = f"CAST({cell} AS NUMERIC)"
    if old_range := wanted.old_range():
        is_old = f"{number} >= {old_range[0]} AND {number} < {min(old_range[1], _LARGEST_INTEGER)}"
    elif days := wanted.is_old_day(number):
        is_old = f"{cell} NOT GLOB '0*' AND ({days})"
    else:
        return "0"
    is_digits = f"typeof({cell}) = 'text' AND {cell} NOT GLOB '*[^0-9]*'"
    return f"(typeof({cell}) IN ('integer', 'real') OR {is_digits}) AND {is_old}"


def _is_old_text(cell: str, wanted: Narrowing) -> str:
    others = (name for name in wanted.formats if not name.startswith("%Y-%m-%d"))
    if not isinstance(wanted.since, datetime) or any(name.startswith("%Y-") for name in others):
        return "0"
    end = f"julianday({cell}) + (length({cell}) = 10)"  # a day without a clock lasts to its end
    return f"{end} < julianday('{_earliest(wanted)}') AND {_is_plain_time(cell)}"


def _is_plain_time(cell: str) -> str:
    """Whether we read it as SQLite does, which also takes 30 February and 24:30."""
    start = f"replace(substr({cell}, 1, 16), 'T', ' ')"
    return f"""typeof({cell}) = 'text' AND julianday({cell}) NOTNULL
        AND (length({cell}) = 10 OR length({cell}) BETWEEN 16 AND 40) AND {start} >= {_FIRST_DAY}
        AND substr(datetime({start}, '+0 days'), 1, length({start})) = {start}"""


def _earliest(wanted: Narrowing) -> datetime:
    """Whether a cell has an offset or not."""
    return min(wanted.earliest_clock, wanted.earliest_instant.replace(tzinfo=None))


def _numbers_in(texts: list[str]) -> list[int | float]:
    """The same ids as a cell may hold them that is no text."""
    numbers: list[int | float] = []
    for number in filter(lambda n: n is not None, map(exact_number, texts)):
        assert number is not None
        if abs(number.adjusted()) < 300:
            is_whole = number == number.to_integral_value()
            numbers.append(int(number) if is_whole else float(number))
    return numbers
