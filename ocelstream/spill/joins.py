"""A join on disk: main rows, each with the side rows that bear its id. Rows are plain values."""

import marshal
import pickle
from collections.abc import Iterator
from typing import Any

import apsw

_PICKLED = pickle.PROTO[0]
_BUFFER_BYTES = 2**18
_ROW_OVERHEAD = 200


class Join:
    """Add all rows, in any order, and then iterate.

    Main rows come in the order of `place`; those without a place follow, by rank. Rows of one rank
    keep the order of adding, except that ranked ones go by their first side row.
    """

    def __init__(self, db: apsw.Connection, name: str) -> None:
        self._db = db
        self._main, self._side, self._places = (f"{name}_{t}" for t in ("main", "side", "places"))
        db.execute(f"""
            CREATE TABLE {self._main} (id BLOB, type BLOB, rank BLOB, row BLOB);
            CREATE TABLE {self._side} (id BLOB, type BLOB, row BLOB);
            CREATE TABLE {self._places} (id BLOB)""")
        self._unsaved: dict[str, list[tuple[bytes | None, ...]]] = {}
        self._size = 0
        self._needs_sorting = False
        self._has_side_rows = False

    def add(self, id: str, type_name: str, row: object, rank: bytes | None = None) -> None:
        packed = _pack(row)
        self._needs_sorting |= rank is not None
        self._buffer(self._main, (_key(id), _key(type_name), rank, packed), len(packed))

    def attach(self, id: str, type_name: str | None, row: object) -> None:
        """With a type, the side row goes only to main rows of that type."""
        packed = _pack(row)
        self._has_side_rows = True
        type_key = None if type_name is None else _key(type_name)
        self._buffer(self._side, (_key(id), type_key, packed), len(packed) + len(id))

    def place(self, id: str) -> None:
        self._needs_sorting = True
        self._buffer(self._places, (_key(id),), len(id))

    def rows(self, largest: int) -> Iterator[tuple[Any, list[Any] | None]]:
        """Each main row with its side rows, or with None if those exceed `largest` bytes."""
        self._save()
        for table in (self._side, self._places):
            self._db.execute(f"CREATE INDEX {table}_id ON {table} (id)")
        order = f"""(SELECT min(rowid) FROM {self._places} WHERE id = main.id) NULLS LAST, rank,
            iif(rank IS NULL, 0, (SELECT min(rowid) FROM {self._side} WHERE id = main.id))
            NULLS LAST,"""
        sql = f"SELECT id, type, row FROM {self._main} AS main ORDER BY "
        sql += f"{order if self._needs_sorting else ''} rowid"
        lookup = f"SELECT row FROM {self._side} WHERE id = ?1 AND ifnull(type, ?2) = ?2"
        lookup += " ORDER BY rowid"
        execute = self._db.cursor().execute
        for id, type_key, packed in self._db.execute(sql):
            found, size = [], 0
            for (side,) in execute(lookup, (id, type_key)) if self._has_side_rows else ():
                size += len(side)
                if size <= largest:
                    found.append(_unpack(side))
            yield _unpack(packed), found if size <= largest else None

    def orphans(self) -> Iterator[tuple[str, Any]]:
        """The side rows that no main row has taken, each with its id."""
        if not self._has_side_rows:
            return
        self._index_main()
        for id, packed in self._db.execute(f"""
            SELECT id, row FROM {self._side} AS side WHERE NOT EXISTS (SELECT 1 FROM {self._main}
                WHERE id = side.id AND type = ifnull(side.type, type))"""):
            yield id.decode(errors="surrogatepass"), _unpack(packed)

    def empty_places(self) -> Iterator[str]:
        """The ids that have a place, but no main row. Call it after `rows`, whose index it uses."""
        if self._db.execute(f"SELECT 1 FROM {self._places} LIMIT 1").get:
            self._index_main()
            for (id,) in self._db.execute(f"""
                SELECT id FROM {self._places} AS place INDEXED BY {self._places}_id
                WHERE NOT EXISTS (SELECT 1 FROM {self._main} WHERE id = place.id)"""):
                yield id.decode(errors="surrogatepass")

    def _index_main(self) -> None:
        self._db.execute(f"CREATE INDEX IF NOT EXISTS {self._main}_id ON {self._main} (id, type)")

    def _buffer(self, table: str, cells: tuple[bytes | None, ...], size: int) -> None:
        self._unsaved.setdefault(table, []).append(cells)
        self._size += size + _ROW_OVERHEAD
        if self._size > _BUFFER_BYTES:
            self._save()

    def _save(self) -> None:
        for table, rows in self._unsaved.items():
            marks = ",".join("?" * len(rows[0]))
            self._db.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
        self._unsaved, self._size = {}, 0


def _key(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def _pack(row: Any) -> bytes:
    try:
        return marshal.dumps(row)
    except ValueError:
        return pickle.dumps(row, pickle.HIGHEST_PROTOCOL)


def _unpack(data: bytes) -> Any:
    return pickle.loads(data) if data[0] == _PICKLED else marshal.loads(data)
