"""A small number for each id, set and asked for by the batch.

It is a hash table while that fits in memory. After that, entries and questions are shared out over
buckets on disk by their hash, and each bucket is a table of its own. So nothing is sorted.
"""

import marshal
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice, repeat
from operator import mod
from typing import Any, TypeVar

from ocelstream.model import twins
from ocelstream.model.progress import counted, step
from ocelstream.spill.budget import Budget, Holder
from ocelstream.spill.id_values import MISSING, IdValues
from ocelstream.spill.spool import Spool

if twins.compiled:
    from ocelstream.spill import _id_values

T = TypeVar("T")

_COUNT = 0  # in place of a value, for entries from `count`
_MOST_IN_MEMORY = 2**31
_BUCKETS = (31, 29, 23, 19, 17, 13)  # by depth; as primes, they split independently
_LEAST_FOR_A_BUCKET = 2**20
_SHARE_FOR_WAITING = 20  # ids that wait to be shared out take this part of the memory
_BYTES_PER_ID = 64  # in a list, besides its text
_FIRST_RUN = 1024


class IdTable(Holder):
    """Fill it with either `raise_to` or `count`. Values are from 1 to 255."""

    def __init__(self, budget: Budget, depth: int = 0, *, is_asked: bool = True) -> None:
        """A table that nobody looks anything up in loses little by going to disk."""
        super().__init__(budget)
        self.eagerness = 1 if is_asked else 8
        self._known: IdValues | None = _no_values()  # None once it is on disk
        self._depth, self._buckets = depth, _BUCKETS[min(depth, len(_BUCKETS) - 1)]
        self._counted = 0  # of its size in memory
        self._entries: list[Spool] = []
        self._waiting: dict[int, list[str]] = {}  # by value
        self._waiting_size = 0
        self._most_waiting = max(budget.memory // _SHARE_FOR_WAITING, 100 * _BYTES_PER_ID)
        self.readers = int(depth >= len(_BUCKETS))  # which keeps it from spilling

    def raise_to(self, ids: Iterable[str], value: int) -> None:
        """The largest value counts."""
        if (known := self._known) is None:
            self._put_aside([*ids], value)
            return
        known.raise_to([*ids], value)
        self._account(known.size)

    def count(self, ids: Sequence[str]) -> None:
        """An id's value becomes ONCE, and then REPEATED."""
        if (known := self._known) is None:
            self._put_aside(ids, _COUNT)
        else:
            known.count(ids)
            self._account(known.size)

    def get(self, ids: Sequence[str]) -> bytes | None:
        """None once it is on disk, where only `look_up` can tell."""
        return None if self._known is None else self._known.get(ids)

    def having(self, value: int) -> Iterator[list[str]]:
        """The ids with this value, some at a time and in no order."""
        if (known := self._known) is None:
            for bucket in range(self._buckets):
                with self._loaded(bucket) as table:
                    yield from table.having(value)
            return
        self.readers += 1
        try:
            yield from self._in_lists(known.having(value))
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
                yield item, self._known.get(ids_of(item))

    def spill(self) -> None:
        known, self._known = self._known or _no_values(), None
        self._entries = [Spool() for _ in range(self._buckets)]
        self.hold(0)
        for value in known.values():
            for some in self._in_lists(known.having(value)):
                self._share_out(some, value, self._entries)

    def close(self) -> None:
        for spool in self._entries:
            spool.close()
        self._known, self._entries, self._waiting = _no_values(), [], {}
        self.hold(0)

    def _account(self, size: int) -> None:
        self.room, self._counted = self.room - (size - self._counted), size
        if size > _MOST_IN_MEMORY and not self.readers:
            self.spill()
        elif self.room < 0:
            self.grow()

    def _in_lists(self, ids: Iterable[str]) -> Iterator[list[str]]:
        some, size = [], 0
        for id in ids:
            some.append(id)
            size += len(id) + _BYTES_PER_ID
            if size >= self._most_waiting:
                yield some
                some, size = [], 0
        if some:
            yield some

    def _put_aside(self, ids: Sequence[str], value: int) -> None:
        self._waiting.setdefault(value, []).extend(ids)
        self._waiting_size += _size_of(ids)
        if self._waiting_size >= self._most_waiting:
            self._flush()

    def _flush(self) -> None:
        for value, ids in self._waiting.items():
            self._share_out(ids if value == _COUNT else [*set(ids)], value, self._entries)
        self._waiting, self._waiting_size = {}, 0

    def _buckets_of(self, ids: Iterable[str]) -> bytes:
        return bytes(map(mod, map(hash, ids), repeat(self._buckets)))

    def _share_out(self, ids: list[str], value: int, spools: list[Spool], to: bytes = b"") -> None:
        shares: list[list[str]] = [[] for _ in spools]
        for id, bucket in zip(ids, to or self._buckets_of(ids)):
            shares[bucket].append(id)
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
            asked, buckets, size, total = list[str](), bytearray(), 0, 0
            for item in items:
                own = self._buckets_of(ids := ids_of(item))
                waiting.add(pickle.dumps((item, own), pickle.HIGHEST_PROTOCOL))
                asked += ids
                buckets += own
                total += len(own)
                if (size := size + _size_of(ids)) >= self._most_waiting:
                    self._share_out(asked, MISSING, questions, bytes(buckets))
                    asked, buckets, size = [], bytearray(), 0
            self._share_out(asked, MISSING, questions, bytes(buckets))
            for bucket in (bucket for bucket, own in enumerate(questions) if len(own)):
                with self._loaded(bucket) as table, questions[bucket] as own_questions:
                    shares = (marshal.loads(share)[0] for share in own_questions)
                    for _, found in table.look_up(shares, _itself):
                        answers[bucket].add(found)
            streams = [*map(chain.from_iterable, answers)]
            waited = map(pickle.loads, waiting)
            for item, own in counted("processing", waited, total, lambda each: len(each[1])):
                yield item, bytes(map(next, map(streams.__getitem__, own)))


def _no_values() -> IdValues:
    return _id_values.IdValues() if twins.compiled else IdValues()


def _size_of(ids: Sequence[str]) -> int:
    return sum(map(len, ids)) + _BYTES_PER_ID * len(ids)


def _itself(ids: list[str]) -> list[str]:
    return ids
