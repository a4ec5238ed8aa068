"""Fetches the rows of each event or object, by a plan. It runs where the connection is.

Most writers put a type's rows in the order of the main table. So where the rows of an id lie
together, the type's table is read on from the last lookup, for as long as its next id is right.
"""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import apsw

from ocelstream.model import twins
from ocelstream.storage.sqlite.database import quote

if TYPE_CHECKING:  # a helper process imports this module, and should start quickly
    from ocelstream.model.records import Kind

JOINT = "\x1f"
NO_LINKS, LINKS_BY_LOOKUP = "'0'", "NULL"  # as SQL, in place of a record's joined relations
ALL_ROWS = (-(2**63), 2**63 - 1)

LINKS = None  # the key of the relations among counts of rows, where the others are type names
DAMAGE = (apsw.Error, UnicodeDecodeError)

RowIds = tuple[int, int] | list[int]  # the first and the last, or each
Row = tuple[Any, ...]
# The main row; the type's name, and its rows, which end with the id; the relations, joined or not.
Fetched = tuple[Row, str | None, list[Row], str | list[Row]]

ROW_SIZE = 300  # in memory, besides its text
_MOST_RUNS = 1000
_ROOM_FOR_RUNS = 2**23  # in bytes, for the rows that all types have read ahead
_MOST_OPEN_CURSORS = 32  # SQLite looks at each of them whenever it opens or closes another


class Lookup(NamedTuple):
    """Rows by id: `SELECT columns FROM table WHERE key = ?` uses an index."""

    table: str
    key: str
    columns: tuple[str, ...]
    row_id: str | None = None  # how to say rowid, if the rows of an id must keep their order
    by_index: str | None = None  # the one that SQLite must use
    is_unique: bool = False

    @property
    def order(self) -> str:
        return f" ORDER BY {self.row_id}" if self.row_id else ""

    @property
    def hint(self) -> str:
        return f"INDEXED BY {quote(self.by_index)}" if self.by_index else ""

    def by_id(self, parameter: str, selected: str | None = None) -> str:
        where = f"WHERE {self.key} = {parameter} COLLATE BINARY"
        return f"SELECT {selected or ', '.join(self.columns)} FROM {self.table} {self.hint} {where}"


class TypePlan(NamedTuple):
    lookup: Lookup  # gives the time, for objects the changed field, the attributes, and the id
    attributes: tuple[str, ...]
    by_column: dict[str, int]  # the place in `attributes`, by folded column name
    position: str
    run_query: str | None = None  # the rows from those of an id on, if they lie together
    # If so, `run_query` takes a rowid of the main table in place of an id, and misses nothing.
    is_arranged: bool = False


class FetchPlan:
    """Picklable, so that other processes can read ranges of rows by it."""

    def __init__(self, kind: "Kind", encoding: str | None) -> None:
        self.kind = kind
        self.encoding = encoding  # None for UTF-8; any other text is fetched as bytes
        self.main: Lookup | None = None  # gives id and type; for repeated ids also nth and total
        self.row_id: str | None = None
        self.type_column = "ocel_type"
        self.ids_repeat = False
        self.links: Lookup | None = None
        self.joined_links = NO_LINKS  # a column for the main query: see `planning._joined`
        self.types: dict[str, TypePlan] = {}

    @property
    def parameter(self) -> str:
        return "CAST(? AS TEXT)" if self.encoding else "?"


def hold_snapshot(db: apsw.Connection) -> Iterator[None]:
    """An unfinished query holds one view of the database, until the connection is closed."""
    unfinished = db.execute("SELECT count(*) FROM log.sqlite_schema UNION ALL SELECT 0")
    while unfinished:
        yield


def fetch(
    db: apsw.Connection, plan: FetchPlan, rows: RowIds, most_rows: int, chunk_bytes: int
) -> Iterator[list[Fetched]]:
    """No record gets more than `most_rows` from one table.

    A main row is: rowid, id, type, where event ids repeat `nth` and `total`, and the relations.
    """
    if plan.main is None:
        return
    wanted = f"IN ({','.join('?' * len(rows))})" if isinstance(rows, list) else "BETWEEN ? AND ?"
    sql = f"""SELECT {plan.row_id}, {", ".join(plan.main.columns)}, {plan.joined_links}
        FROM {plan.main.table} AS owner NOT INDEXED WHERE {plan.row_id} {wanted}"""
    fill = fill_chunk
    if twins.compiled:
        from ocelstream.formats.sqlite.read._fetching import fill_chunk as fill
    fetcher, main_rows, has_more = Fetcher(db, plan, most_rows), db.execute(sql, rows), True
    while has_more:
        chunk: list[Fetched] = []
        try:
            has_more = fill(fetcher, main_rows, chunk, chunk_bytes)
        except DAMAGE:
            yield chunk  # so that the error names the last record before the damage
            raise
        yield chunk


def split_links(joined: str) -> list[Row]:
    parts = joined.split(JOINT)
    return [*zip(parts[1::2], parts[2::2])]


class Fetcher:
    def __init__(self, db: apsw.Connection, plan: FetchPlan, most_rows: int) -> None:
        self.most_rows = most_rows
        self.runs: dict[str | None, list[Any]] = {}  # by type: a cursor, and its next row
        self.room_for_a_run = _ROOM_FOR_RUNS // min(len(plan.types) or 1, _MOST_RUNS)
        self._db = db
        self._plan = plan
        self._queries: dict[str, str] = {}
        self._read_last: dict[str, int] = {}  # by type, in bytes

    def type_name(self, raw: object) -> str | None:
        from ocelstream.model.values.types import number_text

        if isinstance(raw, bytes):
            return raw.decode(self._plan.encoding or "utf-8", "replace")
        return number_text(raw) if isinstance(raw, int | float) else None

    def look_up(self, type_name: str | None, main: Row) -> list[Row]:
        plan = self._plan
        if type_name is None or (type_plan := plan.types.get(type_name)) is None:
            return []
        if plan.ids_repeat and plan.kind == "event":
            return [*islice(_nth_rows(self._db, plan, type_name, main), self.most_rows)]
        has_room = len(self.runs) < _MOST_RUNS or type_name in self.runs
        if type_plan.run_query and (has_room or type_plan.is_arranged):
            start = main[0] if type_plan.is_arranged else main[1]
            opened = self._db.execute(type_plan.run_query, (start,))
            are_many = len(plan.types) > _MOST_OPEN_CURSORS
            cursor = self._read_ahead(opened, type_name) if are_many else opened
            if (first := next(cursor, None)) is None:
                return []
            if not has_room:
                self.runs.popitem()
            self.runs[type_name] = [cursor, first]
            if (rows := self.next_run(type_name, main[1])) is not None:
                return rows
            if type_plan.is_arranged and first[-1] != main[1]:
                return []
        if type_name not in self._queries:
            lookup = type_plan.lookup
            self._queries[type_name] = lookup.by_id(plan.parameter) + lookup.order
        return [*islice(self._db.execute(self._queries[type_name], main[1:2]), self.most_rows)]

    def _read_ahead(self, cursor: apsw.Cursor, type_name: str) -> Iterator[Row]:
        """All rows of the next few ids, and more each time that these were all wanted."""
        before = 0 if type_name in self.runs else self._read_last.get(type_name, 0)
        room = self._read_last[type_name] = min(4 * before + 2 * ROW_SIZE, self.room_for_a_run)
        rows: list[Row] = []
        size = 0
        try:
            for row in cursor:
                if size >= room and row[-1] != rows[-1][-1]:
                    break
                rows.append(row)
                size += ROW_SIZE + _size_of(row)
                if len(rows) >= self.most_rows and row[-1] == rows[-self.most_rows][-1]:
                    break  # a record that is too large, whatever follows
        except DAMAGE as damage:
            return _until_damage(rows, damage)
        finally:
            cursor.close(force=True)
        return iter(rows)

    def next_run(self, type_name: str | None, id: object) -> list[Row] | None:
        """None unless the rows of that id come next."""
        if (run := self.runs.get(type_name)) is None or run[1][-1] != id:
            return None
        cursor, row = run
        rows: list[Row] = []
        try:
            while row is not None and row[-1] == id and len(rows) < self.most_rows:
                rows.append(row)
                row = next(cursor, None)
        except DAMAGE:  # perhaps in another record's row
            del self.runs[type_name]
            return None
        run[1] = row
        if row is None or _size_of(row) > self.room_for_a_run:
            del self.runs[type_name]
        return rows

    def links_of(self, main: Row) -> list[Row]:
        if (links := self._plan.links) is None:
            return []
        found = self._db.execute(links.by_id(self._plan.parameter), main[1:2])
        return [*islice(found, self.most_rows)]


def _until_damage(rows: list[Row], damage: Exception) -> Iterator[Row]:
    yield from rows
    raise damage


def fill_chunk(
    fetcher: Fetcher, main_rows: Iterator[Row], chunk: list[Fetched], chunk_bytes: int
) -> bool:
    """False once the main rows have ended."""
    size = 0
    for main in main_rows:
        type_name = main[2] if type(main[2]) is str else fetcher.type_name(main[2])
        if (rows := fetcher.next_run(type_name, main[1])) is None:
            rows = fetcher.look_up(type_name, main)
        size += ROW_SIZE + sum(map(_size_of, rows))
        if (links := main[-1]) is not None and _can_be_split(links):
            size += len(links)
        else:
            links = fetcher.links_of(main)
            size += ROW_SIZE * len(links)
        chunk.append((main, type_name, rows, links))
        if size >= chunk_bytes:
            return True
    return False


def _can_be_split(joined: str) -> bool:
    """Not if an id or a qualifier holds a JOINT itself, or if an id is NULL."""
    number_of_links = int(joined.partition(JOINT)[0])
    return joined.count(JOINT) == 2 * number_of_links


def _size_of(row: Row) -> int:
    size = 0
    for cell in row:
        size += len(cell) if type(cell) is str or type(cell) is bytes else 8
    return size


def _nth_rows(db: apsw.Connection, plan: FetchPlan, type_name: str, main: Row) -> Iterator[Row]:
    """The nth event of an id goes with its nth row, or with the last if there are fewer."""
    _, event_id, _, nth, total, _ = main
    by_id = plan.types[type_name].lookup.by_id(plan.parameter)
    last = nth if nth < total else ALL_ROWS[1]
    found = db.execute(f"{by_id} AND nth BETWEEN ? AND ? ORDER BY nth", (event_id, nth, last))
    if (first := next(found, None)) is None:
        yield from db.execute(f"{by_id} ORDER BY nth DESC LIMIT 1", (event_id,))
    else:
        yield first
        yield from found
