"""Groups of ids, and a search through them, in a temporary database.

A search must look ids up, since each step depends on the one before. But a step takes all its ids
at once and in their order, so a wide one reads in sequence, and a narrow one costs little.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import count

import apsw

from ocelstream.spill.keys import text_bytes, text_of
from ocelstream.storage.sqlite.database import connect, disk_errors, forgo_durability

_VALUES_PER_INSERT = 1000
_LONGEST_WAIT = 2**18  # in bytes of ids

_SCHEMA = """
    CREATE TABLE members (number INTEGER, id BLOB, PRIMARY KEY (number, id)) WITHOUT ROWID;
    CREATE TABLE passable (id BLOB);
    CREATE TABLE reached (id BLOB UNIQUE);
    CREATE TABLE crossed (number INTEGER UNIQUE)"""
# Rows are only ever added, so the latest step is all that has a higher rowid. The + makes it sort.
_CROSS = """INSERT OR IGNORE INTO crossed SELECT +number FROM reached NOT INDEXED
    CROSS JOIN members USING (id) WHERE reached.rowid > ? GROUP BY 1"""
_REACH = """INSERT OR IGNORE INTO reached SELECT id FROM (
    SELECT +id AS id FROM crossed NOT INDEXED CROSS JOIN members USING (number)
      WHERE crossed.rowid > ? GROUP BY 1
    ) AS found WHERE EXISTS (SELECT 1 FROM passable WHERE passable.id = found.id)"""


class Graph:
    """Use `open_graph`."""

    def __init__(self, db: apsw.Connection) -> None:
        db.execute(_SCHEMA)
        self._db = db
        self._groups = 0
        self._members: list[int | bytes] = []
        self._size = 0

    def add_group(self, ids: set[str]) -> None:
        if len(ids) > 1:
            self._groups += 1
            for id in ids:
                self._members += (self._groups, text_bytes(id))
            self._size += sum(map(len, ids)) + 64 * len(ids)
            if self._size > _LONGEST_WAIT:
                self._flush()

    def allow(self, id: str) -> None:
        """A search reaches no other ids than these, and those that it starts from."""
        self._db.execute("INSERT INTO passable VALUES (?)", (text_bytes(id),))

    def reach(self, start: Iterable[str], steps: int | None) -> Iterator[str]:
        """Each step adds the ids that share a group with those so far. None is for no limit."""
        db, reached, crossed = self._db, 0, 0
        self._flush()
        db.execute("CREATE INDEX by_id ON members (id); CREATE INDEX allowed ON passable (id)")
        db.executemany(
            "INSERT OR IGNORE INTO reached VALUES (?)", ((text_bytes(i),) for i in start)
        )
        new = db.execute("SELECT count(*) FROM reached").get
        for _ in count() if steps is None else range(steps):
            db.execute(_CROSS, (reached,))
            reached, groups = reached + new, db.changes()
            db.execute(_REACH, (crossed,))
            crossed, new = crossed + groups, db.changes()
            if not new:
                break
        return (text_of(id) for (id,) in db.execute("SELECT id FROM reached"))

    def _flush(self) -> None:
        values, whole = self._members, len(self._members) // _VALUES_PER_INSERT * _VALUES_PER_INSERT
        many = "INSERT INTO members VALUES " + ",".join(["(?,?)"] * (_VALUES_PER_INSERT // 2))
        for start in range(0, whole, _VALUES_PER_INSERT):
            self._db.execute(many, values[start : start + _VALUES_PER_INSERT])
        self._db.executemany(
            "INSERT INTO members VALUES (?,?)", zip(values[whole::2], values[whole + 1 :: 2])
        )
        self._members, self._size = [], 0


@contextmanager
def open_graph(memory: int) -> Iterator[Graph]:
    """SQLite takes about an eighth of the memory for its cache, and as much for a sort."""
    with disk_errors(), closing(connect("", cache_kib=memory // 8192 + 1)) as db:
        forgo_durability(db)
        db.execute("BEGIN")
        yield Graph(db)
