"""Records on their way into a bundle: encoded rows that wait on disk, in a queue for each table.

Only one table is ever open for writing, however many types there are. A part is such queues in a
file. Ids have queues too, by hash, so that several processes can search them for repeats.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from zlib import crc32

import orjson

from ocelstream.formats.bundle.layout import INDEXES, BundleLayout
from ocelstream.formats.bundle.rows import RowBuffer
from ocelstream.formats.bundle.storages import storage_named
from ocelstream.formats.tabular.losses import duplicate_id
from ocelstream.model.batches import Records
from ocelstream.model.problems import Reporter
from ocelstream.model.records import KINDS, Kind
from ocelstream.spill.queues import Queues, open_queues
from ocelstream.spill.repeats import IdCounts
from ocelstream.spill.scratch import Scratch

ReadQueue = Callable[[int], Iterable[bytes]]


@dataclass(frozen=True)
class BundleParts:
    layout: BundleLayout
    storage: str
    memory: int
    id_buckets: int = 1

    def encode(self, kind: Kind, batches: Iterable[Records], path: str, reporter: Reporter) -> None:
        with open_queues() as queues:
            chunker = Chunker(self, queues, reporter)
            for batch in batches:
                chunker.add(kind, batch)
            chunker.flush()
            queues.save(path)


class Chunker:
    def __init__(self, parts: BundleParts, store: Queues, reporter: Reporter) -> None:
        self._rows = RowBuffer(parts.layout)
        self._storage = storage_named(parts.storage)
        self._id_buckets = parts.id_buckets
        self._store = store
        self._reporter = reporter

    def add(self, kind: Kind, batch: Records) -> None:
        if self._rows.add(kind, batch):
            self.flush()

    def flush(self) -> None:
        for table, columns in self._rows.drain():
            self._store.add(table.number, self._storage.encode(table, columns, self._reporter))
            if table.role == INDEXES[table.kind]:
                for bucket, ids in self._by_bucket(columns[0]).items():
                    self._store.add(_id_queue(table.kind, bucket), orjson.dumps(ids))

    def _by_bucket(self, ids: list[str]) -> dict[int, list[str]]:
        if self._id_buckets == 1:
            return {0: ids}
        buckets: dict[int, list[str]] = {}
        for id in ids:
            buckets.setdefault(crc32(id.encode()) % self._id_buckets, []).append(id)
        return buckets


def refuse_repeated_ids(read: ReadQueue, memory: int, bucket: int = 0) -> None:
    """Relations and changes name their record by id alone."""
    for kind in KINDS:
        with Scratch(memory) as scratch:
            ids = IdCounts(scratch)
            for chunk in read(_id_queue(kind, bucket)):
                ids.add(orjson.loads(chunk))
            if (id := ids.least_repeated()) is not None:
                raise duplicate_id(kind, id, "a bundle")


def _id_queue(kind: Kind, bucket: int) -> int:
    return -1 - 2 * bucket - KINDS.index(kind)
