"""Where stages keep what would grow with the log: maps and record stores in one temporary file.

The file is an SQLite database in TMPDIR. Where the system allows, it loses its name at once, so
that nothing is left behind however the process ends.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from typing import Any, cast

import apsw

from ocelstream.model.progress import busy, counted
from ocelstream.model.records import Event, Object
from ocelstream.model.times import instant
from ocelstream.spill.joins import Join
from ocelstream.spill.packing import pack, unpack
from ocelstream.storage.database import connect, disk_errors, forgo_durability

_CACHE_KIB = 12 * 1024
_SMALL_CACHE_KIB = 2 * 1024
_MAP_MEMORY = 6 * 2**20
_STORE_MEMORY = 2**19
_ENTRY_OVERHEAD = 120
_ROWS_PER_STATEMENT = 100


def text_key(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def time_key(time: datetime) -> bytes:
    """Sorts by instant, which text does not across offsets. Nanoseconds outgrow 64 bits."""
    return (instant(time) + 2**70).to_bytes(9)


class DiskMap:
    """Text to a number or bytes. What was used recently is also in memory."""

    def __init__(self, db: apsw.Connection, table: str) -> None:
        db.execute(f"CREATE TABLE {table} (key BLOB PRIMARY KEY, value) WITHOUT ROWID")
        self._db = db
        self._table = table
        self._select = f"SELECT value FROM {table} WHERE key = ?"
        self._execute = db.cursor().execute
        self._recent: dict[str, Any] = {}
        self._unsaved: list[str] = []
        self._size = 0
        self._has_spilled = False

    def get(self, key: str) -> Any:
        """The value, or None."""
        value = self._recent.get(key)
        if value is None and self._has_spilled:
            value = self._execute(self._select, (key.encode("utf-8", "surrogatepass"),)).get
            if value is not None:
                self._remember(key, value)
        return value

    def __contains__(self, key: str) -> bool:
        return key in self._recent or self.get(key) is not None

    def __setitem__(self, key: str, value: int | bytes) -> None:
        if self._recent.get(key) != value:
            self._unsaved.append(key)
            self._remember(key, value)

    def items(self) -> Iterator[tuple[str, Any]]:
        self._spill()
        for key, value in self._db.execute(f"SELECT key, value FROM {self._table}"):
            yield key.decode(errors="surrogatepass"), value

    def _remember(self, key: str, value: int | bytes) -> None:
        self._recent[key] = value
        self._size += len(key) + _ENTRY_OVERHEAD
        if self._size > _MAP_MEMORY:
            self._spill()

    def _spill(self) -> None:
        recent = self._recent
        cells: list[Any] = []
        for key in sorted(self._unsaved):
            cells += (key.encode("utf-8", "surrogatepass"), recent[key])
        _insert_rows(self._db, self._table, cells)
        self._recent, self._unsaved, self._size, self._has_spilled = {}, [], 0, True


class RecordStore:
    """Objects or events, each under a key. Add them all, then read them in any of these ways."""

    def __init__(self, db: apsw.Connection, table: str) -> None:
        db.execute(f"CREATE TABLE {table} (key BLOB, record BLOB)")
        self._db = db
        self._table = table
        self._unsaved: list[bytes] = []
        self._size = 0
        self.count = 0
        self._is_indexed = False

    def add(self, record: Object | Event, key: bytes = b"") -> int:
        """Returns the record's number, for `get`."""
        packed = pack(record)
        self._unsaved += (key, packed)
        self._size += len(packed) + _ENTRY_OVERHEAD
        if self._size > _STORE_MEMORY:
            self._save()
        self.count += 1
        return self.count

    def __iter__(self) -> Iterator[Any]:
        """In the order of adding."""
        self._save()
        rows = self._db.execute(f"SELECT record FROM {self._table} ORDER BY rowid")
        return (unpack(packed) for (packed,) in counted("processing", rows, self.count))

    def sorted(self) -> Iterator[Any]:
        """By key, and then in the order of adding."""
        rows = self._sorted_rows(f"SELECT record FROM {self._table} ORDER BY key, rowid")
        return (unpack(packed) for (packed,) in rows)

    def sorted_with_keys(self) -> Iterator[tuple[bytes, Any]]:
        rows = self._sorted_rows(f"SELECT key, record FROM {self._table} ORDER BY key, rowid")
        return ((key, unpack(packed)) for key, packed in rows)

    def with_key(self, key: bytes) -> Iterator[tuple[int, Any]]:
        """Each record with its number."""
        if not self._is_indexed:
            self._save()
            self._db.execute(f"CREATE INDEX {self._table}_key ON {self._table} (key)")
            self._is_indexed = True
        sql = f"SELECT rowid, record FROM {self._table} WHERE key = ? ORDER BY rowid"
        return ((number, unpack(packed)) for number, packed in self._db.execute(sql, (key,)))

    def repeated_keys(self) -> Iterator[bytes]:
        self._save()
        rows = self._db.execute(f"SELECT key FROM {self._table} GROUP BY key HAVING count(*) > 1")
        return (key for (key,) in rows)

    def sorted_keys(self) -> Iterator[tuple[bytes, int]]:
        """Each key with the number by which `get` finds its record."""
        return iter(self._sorted_rows(f"SELECT key, rowid FROM {self._table} ORDER BY key"))

    def get(self, number: int) -> Any:
        return unpack(self._packed(number))

    def is_copy(self, record: Object | Event, number: int) -> bool:
        """A quick test. If it fails, the two may still be the same but for their order inside."""
        return pack(record) == bytes(self._packed(number))

    def _packed(self, number: int) -> Any:
        self._save()
        return self._db.execute(f"SELECT record FROM {self._table} WHERE rowid = ?", (number,)).get

    def _sorted_rows(self, sql: str) -> Iterable[Any]:
        self._save()
        with busy("sorting"):  # SQLite sorts before it gives the first row
            rows = self._db.execute(sql)
        return counted("processing", rows, self.count)

    def _save(self) -> None:
        if self._unsaved:
            _insert_rows(self._db, self._table, self._unsaved)
            self._unsaved, self._size = [], 0


class ChunkStore:
    """Any number of queues of bytes, which share one file."""

    def __init__(self, db: apsw.Connection, table: str) -> None:
        db.execute(f"CREATE TABLE {table} (queue INTEGER, chunk BLOB)")
        db.execute(f"CREATE INDEX {table}_queue ON {table} (queue)")
        self.size = 0
        self._db = db
        self._table = table

    def add(self, queue: int, chunk: bytes) -> None:
        self._db.execute(f"INSERT INTO {self._table} VALUES (?, ?)", (queue, chunk))
        self.size += len(chunk)

    def queues(self) -> list[int]:
        return [queue for (queue,) in self._db.execute(f"SELECT DISTINCT queue FROM {self._table}")]

    def read(self, queue: int) -> Iterator[bytes]:
        sql = f"SELECT chunk FROM {self._table} WHERE queue = ? ORDER BY rowid"
        return (chunk for (chunk,) in self._db.execute(sql, (queue,)))


def _insert_rows(db: apsw.Connection, table: str, cells: list[Any], width: int = 2) -> None:
    """Many rows a statement, which is twice as fast as one."""
    head, row = f"INSERT OR REPLACE INTO {table} VALUES ", f"({','.join('?' * width)})"
    size = width * _ROWS_PER_STATEMENT
    whole = len(cells) - len(cells) % size
    many = head + ",".join([row] * _ROWS_PER_STATEMENT)
    db.executemany(many, (cells[start : start + size] for start in range(0, whole, size)))
    db.executemany(head + row, (cells[n : n + width] for n in range(whole, len(cells), width)))


class Scratch:
    """Use `open_scratch`."""

    def __init__(self, db: apsw.Connection) -> None:
        self._db = db
        self._tables = 0

    def map(self) -> DiskMap:
        return DiskMap(self._db, self._new_table())

    def store(self) -> RecordStore:
        return RecordStore(self._db, self._new_table())

    def join(self) -> Join:
        return Join(self._db, self._new_table())

    def chunks(self) -> ChunkStore:
        return ChunkStore(self._db, self._new_table())

    def first_repeated(self, texts: Iterable[list[str]]) -> str | None:
        """A text that occurs twice. Sorting once is much quicker than a lookup for each."""
        table = self._new_table()
        self._db.execute(f"CREATE TABLE {table} (text)")
        for some in texts:
            _insert_rows(self._db, table, some, width=1)
        found = self._db.execute(f"SELECT text FROM {table} GROUP BY 1 HAVING count(*) > 1 LIMIT 1")
        return cast(str | None, found.get)

    def _new_table(self) -> str:
        self._tables += 1
        return f"t{self._tables}"


@contextmanager
def open_scratch(*, in_sequence: bool = False) -> Iterator[Scratch]:
    """What is only written and read `in_sequence` gains nothing from a large cache."""
    with ExitStack() as stack, disk_errors():
        descriptor, path = tempfile.mkstemp(prefix="ocelstream-")
        os.close(descriptor)
        removal = stack.enter_context(ExitStack())
        removal.callback(os.unlink, path)
        db = connect(path, cache_kib=_SMALL_CACHE_KIB if in_sequence else _CACHE_KIB)
        stack.callback(db.close, force=True)
        forgo_durability(db)
        db.execute("BEGIN")
        if os.name == "posix":
            with suppress(OSError):
                removal.close()
        yield Scratch(db)
