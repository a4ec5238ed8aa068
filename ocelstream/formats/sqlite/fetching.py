"""Fetches the rows of each event or object, by a plan. It runs where the connection is."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import apsw

if TYPE_CHECKING:  # a helper process imports this module, and should start quickly
    from ocelstream.model.records import Kind

JOINT = "\x1f"
ALL_ROWS = (-(2**63), 2**63 - 1)

Row = tuple[Any, ...]
# The main row; the type's name and rows; the relations, and whether all those are text.
Fetched = tuple[Row, str | None, list[Row], list[Any], bool]

_ROW_SIZE = 300  # in memory, besides its text


class Lookup(NamedTuple):
    """Rows by id: `SELECT columns FROM table WHERE key = ?` uses an index."""

    table: str
    key: str
    columns: tuple[str, ...]
    order: str = ""
    hint: str = ""

    def by_id(self, parameter: str, selected: str | None = None) -> str:
        where = f"WHERE {self.key} = {parameter} COLLATE BINARY"
        return f"SELECT {selected or ', '.join(self.columns)} FROM {self.table} {self.hint} {where}"


class TypePlan(NamedTuple):
    lookup: Lookup  # gives the time, for objects the changed field, then the attributes
    attributes: tuple[str, ...]
    by_column: dict[str, int]  # the place in `attributes`, by folded column name
    position: str


class Plan:
    """Picklable, so that other processes can read ranges of rows by it."""

    def __init__(self, kind: "Kind", encoding: str | None) -> None:
        self.kind = kind
        self.encoding = encoding  # None for UTF-8; any other text is fetched as bytes
        self.main: Lookup | None = None  # gives id and type; for repeated ids also nth and total
        self.row_id: str | None = None
        self.type_column = "ocel_type"
        self.ids_repeat = False
        self.links: Lookup | None = None
        self.joined_links = "'0'"  # a column for the main query: see `planning._joined`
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
    db: apsw.Connection, plan: Plan, rows: tuple[int, int], most_rows: int, chunk_bytes: int
) -> Iterator[list[Fetched]]:
    """`rows` are the first and last rowid. No record gets more than `most_rows` from one table.

    A main row is: rowid, id, type, where event ids repeat `nth` and `total`, and the relations.
    """
    chunk: list[Fetched] = []
    size = 0
    try:
        for fetched, its_size in _each_record(db, plan, rows, most_rows):
            chunk.append(fetched)
            size += its_size
            if size >= chunk_bytes:
                yield chunk
                chunk, size = [], 0
    except (apsw.Error, UnicodeDecodeError):
        yield chunk  # so that the error names the last record before the damage
        raise
    yield chunk


def _each_record(
    db: apsw.Connection, plan: Plan, rows: tuple[int, int], most_rows: int
) -> Iterator[tuple[Fetched, int]]:
    if plan.main is None:
        return
    sql = f"""SELECT {plan.row_id}, {", ".join(plan.main.columns)}, {plan.joined_links}
        FROM {plan.main.table} AS owner NOT INDEXED WHERE {plan.row_id} BETWEEN ? AND ?"""
    execute, queries = db.cursor().execute, {}
    for main in db.execute(sql, rows):
        type_name = main[2] if type(main[2]) is str else _type_name(plan, main[2])
        found: Iterable[Row] = ()
        if type_name in plan.types:
            if type_name not in queries:
                lookup = plan.types[type_name].lookup
                queries[type_name] = lookup.by_id(plan.parameter) + lookup.order
            is_repeated = len(main) > 4
            found = (
                _nth_rows(db, plan, type_name, main)
                if is_repeated
                else execute(queries[type_name], main[1:2])
            )
        typed = [*islice(found, most_rows)]
        parts = main[-1].split(JOINT)
        links: list[Any] = []
        size = _ROW_SIZE + len(main[-1])
        if is_joined := len(parts) == 1 + 2 * int(parts[0]):  # see `planning._joined`
            links = [*zip(parts[1::2], parts[2::2])]
        elif plan.links is not None:
            links = [*islice(db.execute(plan.links.by_id(plan.parameter), main[1:2]), most_rows)]
            size += _ROW_SIZE * len(links)
        for row in typed:
            for cell in row:
                size += len(cell) if type(cell) is str or type(cell) is bytes else 8
        yield (main[:3], type_name, typed, links, is_joined), size


def _type_name(plan: Plan, raw: object) -> str | None:
    from ocelstream.model.values import number_text

    if isinstance(raw, bytes):
        return raw.decode(plan.encoding or "utf-8", "replace")
    return number_text(raw) if isinstance(raw, int | float) else None


def _nth_rows(db: apsw.Connection, plan: Plan, type_name: str, main: Row) -> Iterator[Row]:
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
