"""Rows shared out by the hash of an id, so that each of several tasks meets all rows of its ids."""

import marshal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from zlib import crc32

from ocelstream.spill.queues import Queues, SavedQueues, open_queues
from ocelstream.spill.workspace import Part, Workspace

BucketRow = tuple[Any, ...]

_TOPICS = 4
_BATCHES_PER_FLUSH = 256
_ROWS_PER_FLUSH = 2**14


class Buckets:
    """Use `writing_buckets`. Each bucket has a queue for each topic, a number below 4."""

    def __init__(self, queues: Queues, count: int) -> None:
        self._queues = queues
        self._rows: list[list[list[Any]]] = [[[] for _ in range(count)] for _ in range(_TOPICS)]
        self._batches = self._added = 0

    def share_out(self, topic: int, rows: Iterable[BucketRow]) -> None:
        """At most a batch's worth of rows, each of which starts with an id."""
        buckets = self._rows[topic]
        count = len(buckets)
        for row in rows:
            buckets[crc32(row[0].encode("utf-8", "surrogatepass")) % count].append(row)
        self._batches += 1
        if self._batches >= _BATCHES_PER_FLUSH:
            self.flush()

    def add(self, topic: int, bucket: int, rows: list[Any]) -> None:
        """Rows that are small."""
        self._rows[topic][bucket] += rows
        self._added += len(rows)
        if self._added >= _ROWS_PER_FLUSH:
            self.flush()

    def flush(self) -> None:
        self._batches = self._added = 0
        for topic, buckets in enumerate(self._rows):
            for bucket, rows in enumerate(buckets):
                if rows:
                    self._queues.add(bucket * _TOPICS + topic, marshal.dumps(rows, 2))
                    rows.clear()


@contextmanager
def writing_buckets(path: str, count: int) -> Iterator[Buckets]:
    with open_queues() as queues:
        yield (buckets := Buckets(queues, count))
        buckets.flush()
        queues.save(path)


def read_bucket(
    workspace: Workspace, part: Part, bucket: int, *topics: int
) -> Iterator[tuple[int, list[Any]]]:
    """Lists of rows, each with its topic."""
    with workspace.open(part) as file:
        queues = SavedQueues(file)
        for topic in topics:
            for chunk in queues.read(bucket * _TOPICS + topic):
                yield topic, marshal.loads(chunk)
