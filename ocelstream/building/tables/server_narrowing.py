"""The query with which PostgreSQL, MySQL or MariaDB chooses a night's rows.

In all SQL here, the user's rows are called q, and their columns are always qualified.
"""

import re
from abc import ABC, abstractmethod
from calendar import isleap
from collections.abc import Iterator
from datetime import datetime
from fractions import Fraction
from typing import Any

from ocelstream.building.tables.narrowing import (
    BLANKS,
    DOUBLE_ROUNDING,
    LAST_DAYS,
    Key,
    Narrowing,
    by_selectivity,
    storable,
)
from ocelstream.building.tables.server_cells import MYSQL_TIMESTAMP, SQL_TYPES_BY_CODE
from ocelstream.building.tables.server_connection import Server, limited
from ocelstream.building.tables.sql import Query

_FLOAT_ROUNDING = Fraction(1, 10**4)  # a server may send only six digits of a float of 32 bits
_ROOM_FOR_DST = 7200  # in seconds, since MySQL compares the clocks of the session's zone
_FIRST_DAY = "'1000-01-01'"  # -infinity and 0000-00-00 lie before it, and are blank
_TIME_TYPES = ("DATE", "TIMESTAMP", "TIMESTAMPTZ")
_INTEGER = re.compile(r"-?\d{1,20}", re.ASCII)
_DECIMAL = re.compile(r"-?\d{1,35}(\.\d{1,30})?(E-\d\d?)?", re.ASCII)
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_BYTES = re.compile(r"([0-9a-f]{2})+")
_LONGEST_EXACT_BYTES = 32  # longer ones that spell text lose the blanks around it


class ServerNarrowing(ABC):
    floats: tuple[int, ...]  # the codes of the types with 32 bits

    def __init__(
        self, server: Server, query: Query, table: str | None, described: dict[str, Any]
    ) -> None:
        """`table` is the quoted name of the table or view, if the query is simply all of that."""
        self._server, self._query, self._table, self._described = server, query, table, described
        self._rows = table or f"({query.sql})"

    def query_for(self, wanted: Narrowing) -> tuple[Query, bool] | None:
        """And whether its rows are in the order of the whole table."""
        query = self._query.copy()
        terms = [self._is_recent(wanted, query), *(self._has_key(k, query) for k in wanted.keys)]
        if None in terms:
            return None
        order = self._table and self._order(self._table)
        is_fenced = not order and (wanted.needs_order or self._would_drop_order())
        for rows in self._fenced() if is_fenced else [self._rows]:
            query.sql = f"SELECT q.* FROM {rows} q WHERE {' OR '.join(map(str, terms))}"
            query.sql += f" ORDER BY {order}\n" if order else "\n"
            if self._server.can_run(query):
                return query, bool(order) or is_fenced
        return None

    def _is_recent(self, wanted: Narrowing, query: Query) -> str | None:
        cell, code = self._cell(wanted.cursor), self._described[wanted.cursor][1]
        sql_type = SQL_TYPES_BY_CODE[self._server.dialect].get(code)
        term = None
        if sql_type in ("BIGINT", "DOUBLE"):
            rounding = _FLOAT_ROUNDING if code in self.floats else DOUBLE_ROUNDING
            if old := wanted.old_range(rounding):
                term = f"{cell} >= {old[1]} OR {cell} < {old[0]}"
            elif code not in self.floats and (days := wanted.is_old_day(cell)):
                term = f"NOT ({days})"
        elif sql_type in _TIME_TYPES and isinstance(wanted.since, datetime):
            clock = wanted.earliest_clock
            without_zone = {"DATE": clock.date(), "TIMESTAMP": clock}
            bound = without_zone.get(sql_type, wanted.earliest_instant)
            term = self._is_recent_time(cell, code, wanted, bound, query)
        return term and f"{term} OR {cell} IS NULL"

    def _is_recent_time(
        self, cell: str, code: int, wanted: Narrowing, bound: object, query: Query
    ) -> str | None:
        return f"{cell} >= {query.bind(bound)} OR {cell} < {_FIRST_DAY}"

    def _has_key(self, key: Key, query: Query) -> str | None:
        for column in by_selectivity(key):
            texts = storable(key[column])
            if term := self._is_among(column, texts, query) if texts else "1 = 0":
                return term
        return None

    def _cell(self, column: str) -> str:
        return f"q.{self._server.quoted_column(column)}"

    def _would_drop_order(self) -> bool:
        return False

    @abstractmethod
    def _is_among(self, column: str, texts: list[str], query: Query) -> str | None:
        """None for a type whose text the server cannot tell."""

    @abstractmethod
    def _order(self, table: str) -> str | None:
        """What to sort by, if it is known in which order the table is read as a whole."""

    @abstractmethod
    def _fenced(self) -> Iterator[str]:
        """Ways to say the rows so that no condition changes how the server finds them."""


class PostgresNarrowing(ServerNarrowing):
    floats = (700,)
    _INTEGER_BYTES = {21: 2, 23: 4, 20: 8}  # noqa: RUF012
    _NUMERIC, _UUID, _BYTEA, _TEXTS = 1700, 2950, 17, (19, 25, 1042, 1043)
    _FIRST_TO_HASH_ARRAYS, _MOST_UNHASHED = (14,), 100

    def _is_among(self, column: str, texts: list[str], query: Query) -> str | None:
        """An array is hashed only if it is a constant of the column's very type."""
        cell, code = self._cell(column), self._described[column][1]
        if self._server.version < self._FIRST_TO_HASH_ARRAYS and len(texts) > self._MOST_UNHASHED:
            return None

        def among(items: list[str], item_type: str) -> str:
            quoted = ('"' + re.sub(r'["\\]', r"\\\g<0>", item) + '"' for item in items)
            return f"= ANY (CAST({query.bind('{' + ','.join(quoted) + '}')} AS {item_type}[]))"

        if size := self._INTEGER_BYTES.get(code):
            limit = 2 ** (8 * size - 1)
            fitting = [t for t in filter(_INTEGER.fullmatch, texts) if -limit <= int(t) < limit]
            return f"{cell} {among(fitting, f'int{size}')}"
        if code == self._NUMERIC:
            return f"{cell} {among([*filter(_DECIMAL.fullmatch, texts)], 'numeric')}"
        if code == self._UUID:
            return f"{cell} {among([*filter(_UUID.fullmatch, texts)], 'uuid')}"
        if code == self._BYTEA:
            listed = among([f"\\x{data.hex()}" for data in _bytes_of(texts)], "bytea")
            return f"{cell} {listed} OR length({cell}) > {_LONGEST_EXACT_BYTES}"
        if code in self._TEXTS:
            listed = among([text for text in texts if "\0" not in text], "text")
            return f"btrim(CAST({cell} AS text), {query.bind(BLANKS)}) {listed}"
        return None

    def _order(self, table: str) -> str | None:
        query = Query("", {})
        name = query.bind(table.replace("\\:", ":"))
        query.sql = f"""SELECT 1 FROM pg_catalog.pg_class WHERE oid = to_regclass({name})
            AND relkind IN ('r', 'm') AND NOT relhassubclass"""
        return "q.ctid" if self._server.answer(query) else None

    def _fenced(self) -> Iterator[str]:
        yield f"(SELECT * FROM {self._rows} q OFFSET 0)"


class MysqlNarrowing(ServerNarrowing):
    floats = (4,)
    _NUMBERS, _STRINGS = (0, 1, 2, 3, 8, 9, 13, 16, 246), (15, 249, 250, 251, 252, 253, 254)
    _FIRST_YEAR_BY_INDEX = 1970

    def _is_recent_time(
        self, cell: str, code: int, wanted: Narrowing, bound: object, query: Query
    ) -> str | None:
        if code != MYSQL_TIMESTAMP:
            is_recent = super()._is_recent_time(cell, code, wanted, bound, query)
            return f"{is_recent} OR {self._is_no_day(cell, wanted.earliest_clock.year)}"
        seconds = int(wanted.earliest_instant.timestamp()) - _ROOM_FOR_DST
        if seconds <= 0 or not self._server.tells_zones():  # FROM_UNIXTIME would be NULL, or wrong
            return None
        return f"{cell} >= FROM_UNIXTIME({seconds}) OR {cell} < {_FIRST_DAY}"

    def _is_no_day(self, cell: str, last_year: int) -> str:
        """As 2025-00-10 or 2025-02-30. The gaps between the months let an index find those."""
        gaps, before = [], None
        for year in range(self._FIRST_YEAR_BY_INDEX, last_year + 1):
            for month, last in enumerate(LAST_DAYS, 1):
                after = f"{cell} < '{year}-{month:02}-01'"
                gaps.append(f"{cell} > '{before}' AND {after}" if before else after)
                last += month == 2 and isleap(year)
                before = f"{year}-{month:02}-{last} 23\\:59\\:59.999999"
        gaps.append(f"{cell} > '{before}'")
        is_day = f"MONTH({cell}) > 0 AND DAY({cell}) BETWEEN 1 AND DAY(LAST_DAY({cell}))"
        return f"({is_day}) IS NOT TRUE AND ({' OR '.join(gaps)})"

    def _is_among(self, column: str, texts: list[str], query: Query) -> str | None:
        """Texts go as hexadecimal digits, which need neither quoting nor a character set."""
        cell, (_, code, _, size) = self._cell(column), self._described[column]
        if code in self._NUMBERS:
            term = f"{cell} IN ({', '.join(filter(_DECIMAL.fullmatch, texts)) or 'NULL'})"
        elif code not in self._STRINGS:
            return None
        elif self._is_binary(cell):
            term = f"{cell} IN ({_literals(_bytes_of(texts))})"
            if size > _LONGEST_EXACT_BYTES:
                term += f" OR LENGTH({cell}) > {_LONGEST_EXACT_BYTES}"
        else:
            text = f"TRIM(CONVERT({cell} USING utf8mb4))"
            term = f"CAST({text} AS BINARY) IN ({_literals([t.encode() for t in texts])})"
            blanks = ", ".join(str(int.from_bytes(blank.encode())) for blank in BLANKS)
            term += f" OR ORD({text}) IN ({blanks}) OR ORD(RIGHT({text}, 1)) IN ({blanks})"
        return term if self._fits_a_packet(term, query) else None

    def _is_binary(self, cell: str) -> bool:
        sql = f"SELECT CHARSET({cell}) FROM {self._rows} q LIMIT 1"
        return self._server.answer(Query(sql, self._query.values)) == [("binary",)]

    def _fits_a_packet(self, term: str, query: Query) -> bool:
        """The server hangs up on a longer query. This leaves room for several such terms."""
        found = self._server.answer(Query("SELECT @@max_allowed_packet", {}))
        return bool(found) and len(term) < found[0][0] // 8

    def _order(self, table: str) -> str | None:
        """InnoDB keeps a table in the order of its primary key."""
        created = self._server.answer(Query(f"SHOW CREATE TABLE {table}", {}))
        definition = created[0][1] if created else ""
        if ") ENGINE=InnoDB" not in definition or "PARTITION BY" in definition:
            return None
        plan = self._server.answer(Query(f"EXPLAIN SELECT * FROM {table}", {}))
        if not plan or plan[0]._mapping.get("key", "") not in (None, "PRIMARY"):
            return None  # another index has all the columns, and is read in its place
        keys = self._server.answer(Query(f"SHOW KEYS FROM {table} WHERE Key_name = 'PRIMARY'", {}))
        if any(key.Sub_part or key.Collation != "A" for key in keys):
            return None
        return ", ".join(self._cell(key.Column_name) for key in keys) or None

    def _would_drop_order(self) -> bool:
        return re.search(r"(?i)\border\s+by\b", self._query.sql) is not None

    def _fenced(self) -> Iterator[str]:
        return (f"({sql})" for sql in limited(self._query.sql))


NARROWINGS: dict[str, type[ServerNarrowing]] = {
    "postgresql": PostgresNarrowing,
    "mysql": MysqlNarrowing,
}


def _bytes_of(texts: list[str]) -> list[bytes]:
    """A binary id is read as hexadecimal digits, unless it spells text."""
    return [*map(bytes.fromhex, filter(_BYTES.fullmatch, texts)), *map(str.encode, texts)]


def _literals(items: list[bytes]) -> str:
    return ", ".join(f"x'{item.hex()}'" for item in items)
