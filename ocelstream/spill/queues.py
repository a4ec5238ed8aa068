"""Any number of queues of bytes that share one file."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import BinaryIO

import apsw
import orjson

from ocelstream.storage.sqlite.database import connect, disk_errors, forgo_durability

_CACHE_KIB = 2048
_PAGE_SIZE = 2**15  # chunks are large, and each page costs a call to the system
_SIZE_BYTES = 8


class Queues:
    """Use `open_queues`."""

    def __init__(self, db: apsw.Connection) -> None:
        db.execute("CREATE TABLE chunks (queue INTEGER, chunk BLOB)")
        db.execute("CREATE INDEX queues ON chunks (queue)")
        self.size = 0
        self._db = db

    def add(self, queue: int, chunk: bytes) -> None:
        self._db.execute("INSERT INTO chunks VALUES (?, ?)", (queue, chunk))
        self.size += len(chunk)

    def read(self, queue: int) -> Iterator[bytes]:
        sql = "SELECT chunk FROM chunks WHERE queue = ? ORDER BY rowid"
        return (chunk for (chunk,) in self._db.execute(sql, (queue,)))

    def save(self, path: str) -> None:
        """For `SavedQueues`: each queue in one piece, and at the end where they lie."""
        contents = []
        with open(path, "wb") as file:
            for (queue,) in self._db.execute("SELECT DISTINCT queue FROM chunks"):
                start = file.tell()
                contents.append((queue, start, [file.write(chunk) for chunk in self.read(queue)]))
            file.write(file.write(orjson.dumps(contents)).to_bytes(_SIZE_BYTES))


@contextmanager
def open_queues() -> Iterator[Queues]:
    """They stay in memory while they are small, and otherwise go to a file without a name."""
    with disk_errors(), closing(connect("")) as db:
        db.execute(f"PRAGMA page_size = {_PAGE_SIZE}; PRAGMA cache_size = -{_CACHE_KIB}")
        forgo_durability(db)
        db.execute("BEGIN")
        yield Queues(db)


class SavedQueues:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.seek(-_SIZE_BYTES, 2)
        size = int.from_bytes(file.read(_SIZE_BYTES))
        file.seek(-_SIZE_BYTES - size, 2)
        self.places = {queue: place for queue, *place in orjson.loads(file.read(size))}

    def read(self, queue: int) -> Iterator[bytes]:
        start, sizes = self.places.get(queue, (0, []))
        self._file.seek(start)
        return map(self._file.read, sizes)
