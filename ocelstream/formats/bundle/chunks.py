"""Records on their way into a bundle: encoded rows that wait on disk, in a queue for each table.

Only one table is ever open for writing, however many types there are. A part is such queues in a
file. Ids have queues too, by hash, so that several processes can search them for repeats.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO
from zlib import crc32

import orjson

from ocelstream.formats.bundle.layout import INDEXES, Layout
from ocelstream.formats.bundle.rows import RowBuffer
from ocelstream.formats.bundle.storages import storage_named
from ocelstream.formats.reading import Batch
from ocelstream.formats.tabular.losses import duplicate_id
from ocelstream.model.problems import Reporter
from ocelstream.model.records import KINDS, Kind
from ocelstream.spill.scratch import ChunkStore, open_scratch

ReadQueue = Callable[[int], Iterable[bytes]]


@dataclass(frozen=True)
class BundleParts:
    layout: Layout
    storage: str
    id_buckets: int = 1

    def encode(self, kind: Kind, batches: Iterable[Batch], path: str, reporter: Reporter) -> None:
        with open_scratch(in_sequence=True) as scratch, open(path, "wb") as part:
            store = scratch.chunks()
            chunker = Chunker(self, store, reporter)
            for batch in batches:
                chunker.add(kind, batch)
            chunker.flush()
            contents = []
            for queue in store.queues():
                start = part.tell()
                contents.append((queue, start, [part.write(chunk) for chunk in store.read(queue)]))
            part.write(part.write(orjson.dumps(contents)).to_bytes(8))


class PartReader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.seek(-8, 2)
        size = int.from_bytes(file.read(8))
        file.seek(-8 - size, 2)
        self.queues = {queue: place for queue, *place in orjson.loads(file.read(size))}

    def read(self, queue: int) -> Iterator[bytes]:
        start, sizes = self.queues.get(queue, (0, []))
        self._file.seek(start)
        return map(self._file.read, sizes)


class Chunker:
    def __init__(self, parts: BundleParts, store: ChunkStore, reporter: Reporter) -> None:
        self._rows = RowBuffer(parts.layout)
        self._storage = storage_named(parts.storage)
        self._id_buckets = parts.id_buckets
        self._store = store
        self._reporter = reporter

    def add(self, kind: Kind, batch: Batch) -> None:
        for _ in self._rows.add(kind, batch):
            self.flush()

    def flush(self) -> None:
        for table, rows in self._rows.drain():
            self._store.add(table.number, self._storage.encode(table, rows, self._reporter))
            if table.role == INDEXES[table.kind]:
                for bucket, ids in self._by_bucket([id for id, _ in rows]).items():
                    self._store.add(_id_queue(table.kind, bucket), orjson.dumps(ids))

    def _by_bucket(self, ids: list[str]) -> dict[int, list[str]]:
        if self._id_buckets == 1:
            return {0: ids}
        buckets: dict[int, list[str]] = {}
        for id in ids:
            buckets.setdefault(crc32(id.encode()) % self._id_buckets, []).append(id)
        return buckets


def refuse_repeated_ids(read: ReadQueue, bucket: int = 0) -> None:
    """Relations and changes name their record by id alone."""
    for kind in KINDS:
        ids = map(orjson.loads, read(_id_queue(kind, bucket)))
        with open_scratch(in_sequence=True) as scratch:
            if (repeated := scratch.first_repeated(ids)) is not None:
                raise duplicate_id(kind, repeated, "a bundle")


def _id_queue(kind: Kind, bucket: int) -> int:
    return -1 - 2 * bucket - KINDS.index(kind)
