"""A small number for each id, set and asked for by the batch.

It is a dict while that fits in memory. After that, entries and questions are shared out over
buckets on disk by their hash, and each bucket is a table of its own. So nothing is sorted.
"""

import marshal
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, compress, islice, repeat
from operator import mod
from typing import Any, TypeVar

from ocelstream.model.progress import counted, step
from ocelstream.spill.budget import Budget, Holder
from ocelstream.spill.spool import Spool

T = TypeVar("T")

MISSING, ONCE, REPEATED = 0, 1, 2

_COUNT = 0  # in place of a value, for entries from `count`
_ENTRY_OVERHEAD = 110
_BUCKETS = (31, 29, 23, 19, 17, 13)  # by depth; as primes, they split independently
_LEAST_FOR_A_BUCKET = 2**20
_BYTES_PER_WAITING_ID = 2000  # of the whole memory, so that they take about a twentieth
_FIRST_RUN = 1024


class IdTable(Holder):
    """Fill it with either `raise_to` or `count`. Values are from 1 to 255."""

    def __init__(self, budget: Budget, depth: int = 0, *, is_asked: bool = True) -> None:
        """A table that nobody looks anything up in loses little by going to disk."""
        super().__init__(budget)
        self.eagerness = 1 if is_asked else 8
        self._known: dict[str, int] | None = {}  # None once it is on disk
        self._depth, self._buckets = depth, _BUCKETS[min(depth, len(_BUCKETS) - 1)]
        self._entries: list[Spool] = []
        self._waiting: dict[int, list[str]] = {}  # by value
        self._most_waiting = max(budget.memory // _BYTES_PER_WAITING_ID, 64)
        self.readers = int(depth >= len(_BUCKETS))  # which keeps it from spilling

    def raise_to(self, ids: Iterable[str], value: int) -> None:
        """The largest value counts."""
        if (known := self._known) is None:
            self._put_aside(ids, value)
            return
        given = [*ids]
        lower = [*compress(given, map(value.__gt__, map(known.get, given, repeat(MISSING))))]
        self._update(known, lower, value)

    def count(self, ids: Sequence[str]) -> None:
        """An id's value becomes ONCE, and then REPEATED."""
        if (known := self._known) is None:
            self._put_aside(ids, _COUNT)
        elif known.keys().isdisjoint(ids) and len(set(ids)) == len(ids):
            self._update(known, ids, ONCE)
        else:
            before = len(known)
            for id in ids:
                known[id] = REPEATED if id in known else ONCE
            self._account(ids, len(known) - before)

    def having(self, value: int) -> Iterator[list[str]]:
        """The ids with this value, some at a time and in no order."""
        if (known := self._known) is None:
            for bucket in range(self._buckets):
                with self._loaded(bucket) as table:
                    yield from table.having(value)
            return
        self.readers += 1
        try:
            found = compress(known, map(value.__eq__, known.values()))
            yield from iter(lambda: [*islice(found, self._most_waiting)], [])
        finally:
            self.readers -= 1

    def look_up(
        self, items: Iterable[T], ids_of: Callable[[T], Sequence[str]], *, may_stop: bool = False
    ) -> Iterator[tuple[T, bytes]]:
        """Each item with the values of its ids, in order.

        Once the table is on disk, the items wait until the last has come. For a caller that
        `may_stop` early, they wait in ever larger runs instead, each of which reads the table.
        """
        stream, run = iter(items), _FIRST_RUN
        for item in stream:
            if self._known is None:
                others = islice(stream, run if may_stop else None)
                yield from self._look_up_on_disk(chain([item], others), ids_of)
                run *= 4
            else:
                yield item, bytes(map(self._known.get, ids_of(item), repeat(MISSING)))

    def spill(self) -> None:
        known, self._known = self._known or {}, None
        self._entries = [Spool() for _ in range(self._buckets)]
        self.hold(0)
        for value in set(known.values()):
            ids = compress(known, map(value.__eq__, known.values()))
            while some := [*islice(ids, self._most_waiting)]:
                self._share_out(some, value, self._entries)

    def close(self) -> None:
        for spool in self._entries:
            spool.close()
        self._known, self._entries, self._waiting = {}, [], {}
        self.hold(0)

    def _update(self, known: dict[str, int], ids: Sequence[str], value: int) -> None:
        before = len(known)
        known.update(zip(ids, repeat(value)))
        self._account(ids, len(known) - before)

    def _account(self, ids: Sequence[str], added: int) -> None:
        if added:
            self.room -= added * (sum(map(len, ids)) // len(ids) + _ENTRY_OVERHEAD)
            if self.room < 0:
                self.grow()

    def _put_aside(self, ids: Iterable[str], value: int) -> None:
        (waiting := self._waiting.setdefault(value, [])).extend(ids)
        if len(waiting) >= self._most_waiting:
            self._flush()

    def _flush(self) -> None:
        for value, ids in self._waiting.items():
            self._share_out(ids if value == _COUNT else [*set(ids)], value, self._entries)
        self._waiting = {}

    def _buckets_of(self, ids: Iterable[str]) -> bytes:
        return bytes(map(mod, map(hash, ids), repeat(self._buckets)))

    def _share_out(self, ids: list[str], value: int, spools: list[Spool], to: bytes = b"") -> None:
        shares: list[list[str]] = [[] for _ in spools]
        deque(map(list.append, map(shares.__getitem__, to or self._buckets_of(ids)), ids), 0)
        for spool, share in zip(spools, shares):
            if share:
                spool.add(marshal.dumps((share, value), 2))

    @contextmanager
    def _loaded(self, bucket: int) -> Iterator["IdTable"]:
        self._flush()
        with closing(Budget(max(self.budget.memory, _LEAST_FOR_A_BUCKET))) as budget:
            table = IdTable(budget, self._depth + 1)
            for ids, value in map(marshal.loads, self._entries[bucket]):
                table.count(ids) if value == _COUNT else table.raise_to(ids, value)
            step()
            yield table

    def _look_up_on_disk(
        self, items: Iterable[Any], ids_of: Callable[[Any], Sequence[str]]
    ) -> Iterator[tuple[Any, bytes]]:
        with ExitStack() as stack:
            waiting, *spools = (stack.enter_context(Spool()) for _ in range(2 * self._buckets + 1))
            questions, answers = spools[: self._buckets], spools[self._buckets :]
            asked, buckets = list[str](), bytearray()
            for item in items:
                own = self._buckets_of(ids := ids_of(item))
                waiting.add(pickle.dumps((item, own), pickle.HIGHEST_PROTOCOL))
                asked += ids
                buckets += own
                if len(asked) >= self._most_waiting:
                    self._share_out(asked, MISSING, questions, bytes(buckets))
                    asked, buckets = [], bytearray()
            self._share_out(asked, MISSING, questions, bytes(buckets))
            for bucket in (bucket for bucket, own in enumerate(questions) if len(own)):
                with self._loaded(bucket) as table, questions[bucket] as own_questions:
                    shares = (marshal.loads(share)[0] for share in own_questions)
                    for _, found in table.look_up(shares, _itself):
                        answers[bucket].add(found)
            streams = [*map(chain.from_iterable, answers)]
            for item, own in counted("processing", map(pickle.loads, waiting), len(waiting)):
                yield item, bytes(map(next, map(streams.__getitem__, own)))


def _itself(ids: list[str]) -> list[str]:
    return ids
