"""A number for each id, put and asked for by the batch.

It is a hash table while that fits in memory. After that, entries and questions are shared out over
buckets on disk by their hash, and each bucket is a table of its own. So nothing is sorted.
"""

import marshal
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from typing import TypeVar

from ocelstream.model import twins
from ocelstream.model.progress import counted, step
from ocelstream.spill.budget import Budget, Holder
from ocelstream.spill.id_values import IdValues, Keep, shared_out
from ocelstream.spill.spool import Spool

if twins.compiled:
    from ocelstream.spill import _id_values

T = TypeVar("T")

_MOST_IN_MEMORY = 2**31
_BUCKETS = (31, 29, 23, 19, 17, 13)  # by depth; as primes, they split independently
_LEAST_FOR_A_BUCKET = 2**20
_SHARE_FOR_WAITING = 20  # ids that wait to be shared out take this part of the memory
_BYTES_PER_ID = 64  # in a list, besides its text
_FIRST_RUN = 1024


class IdTable(Holder):
    """Values are from 1 to 2**32 - 1. An id that it lacks has `MISSING`, which is 0."""

    def __init__(
        self, budget: Budget, keep: Keep, depth: int = 0, *, is_asked: bool = True
    ) -> None:
        """A table that nobody looks anything up in loses little by going to disk."""
        super().__init__(budget)
        self.eagerness = 1 if is_asked else 8
        self._keep, self._depth = keep, depth
        self._buckets = _BUCKETS[min(depth, len(_BUCKETS) - 1)]
        self._known = self._no_values()  # once it is on disk, only what was put of late
        self._counted = 0  # of its size in memory
        self._entries: list[Spool] = []  # by bucket
        self._most_waiting = max(budget.memory // _SHARE_FOR_WAITING, 100 * _BYTES_PER_ID)
        self.readers = int(depth >= len(_BUCKETS))  # which keeps it from spilling

    @property
    def is_on_disk(self) -> bool:
        return bool(self._entries)

    def put(self, ids: Iterable[str], values: int | Sequence[int] = 1) -> None:
        """One value for all, or one for each."""
        self._known.put([*ids], values)
        self._account()

    def get(self, ids: Sequence[str]) -> list[int] | None:
        """None once it is on disk, where only `look_up` can tell."""
        return None if self.is_on_disk else self._known.get(ids)

    def items(self, least: int = 1) -> Iterator[tuple[list[str], list[int]]]:
        """The ids whose values are at least that, with those: some at a time, in no order."""
        if self.is_on_disk:
            for bucket in range(self._buckets):
                with self._loaded(bucket) as table:
                    yield from table.items(least)
            return
        self.readers += 1
        try:
            yield from self._known.items(least, self._most_waiting)
        finally:
            self.readers -= 1

    def look_up(
        self, items: Iterable[T], ids_of: Callable[[T], Sequence[str]], *, may_stop: bool = False
    ) -> Iterator[tuple[T, list[int]]]:
        """Each item with the values of its ids, in order.

        Once the table is on disk, the items wait until the last has come. For a caller that
        `may_stop` early, they wait in ever larger runs instead, each of which reads the table.
        """
        stream, run = iter(items), _FIRST_RUN
        for item in stream:
            if self.is_on_disk:
                others = islice(stream, run if may_stop else None)
                yield from self._look_up_on_disk(chain([item], others), ids_of)
                run *= 4
            else:
                yield item, self._known.get(ids_of(item))

    def masks(
        self, items: Iterable[T], ids_of: Callable[[T], Sequence[str]], *, may_stop: bool = False
    ) -> Iterator[tuple[T, bytes]]:
        """Like `look_up`, for a table whose values each fit a byte."""
        for item, values in self.look_up(items, ids_of, may_stop=may_stop):
            yield item, bytes(values)

    def spill(self) -> None:
        self._entries = [Spool() for _ in range(self._buckets)]
        self.hold(0)
        self._flush()

    def close(self) -> None:
        for spool in self._entries:
            spool.close()
        self._known, self._entries, self._counted = self._no_values(), [], 0
        self.hold(0)

    def _account(self) -> None:
        size = self._known.size
        if self.is_on_disk:
            if size >= self._most_waiting:
                self._flush()
            return
        self.room, self._counted = self.room - (size - self._counted), size
        if size > _MOST_IN_MEMORY and not self.readers:
            self.spill()
        elif self.room < 0:
            self.grow()

    def _no_values(self) -> IdValues:
        return _id_values.IdValues(self._keep) if twins.compiled else IdValues(self._keep)

    def _flush(self) -> None:
        known, self._known = self._known, self._no_values()
        for shares in known.shares(self._buckets, self._most_waiting):
            for spool, share in zip(self._entries, shares):
                if share:
                    spool.add(share)

    @contextmanager
    def _loaded(self, bucket: int) -> Iterator["IdTable"]:
        self._flush()
        with closing(Budget(max(self.budget.memory, _LEAST_FOR_A_BUCKET))) as budget:
            table = IdTable(budget, self._keep, self._depth + 1)
            for share in self._entries[bucket]:
                table._known.absorb(share)
                table._account()
            step()
            yield table

    def _look_up_on_disk(
        self, items: Iterable[T], ids_of: Callable[[T], Sequence[str]]
    ) -> Iterator[tuple[T, list[int]]]:
        """Each bucket answers its questions in their order, so an item knows which are its own."""
        with ExitStack() as stack:
            waiting, *spools = (stack.enter_context(Spool()) for _ in range(2 * self._buckets + 1))
            questions, answers = spools[: self._buckets], spools[self._buckets :]
            asked, buckets, size, total = list[str](), bytearray(), 0, 0
            for item in items:
                of_ids = self._known.buckets_of(ids := ids_of(item), self._buckets)
                waiting.add(pickle.dumps((item, of_ids), pickle.HIGHEST_PROTOCOL))
                asked += ids
                buckets += of_ids
                total += len(of_ids)
                size += sum(map(len, ids)) + _BYTES_PER_ID * len(ids)
                if size >= self._most_waiting:
                    self._ask(questions, asked, buckets)
                    asked, buckets, size = [], bytearray(), 0
            self._ask(questions, asked, buckets)
            for bucket in (bucket for bucket, asked in enumerate(questions) if len(asked)):
                with self._loaded(bucket) as table, questions[bucket] as own_questions:
                    for _, found in table.look_up(map(marshal.loads, own_questions), itself):
                        answers[bucket].add(marshal.dumps(found, 2))
            streams = [chain.from_iterable(map(marshal.loads, of_bucket)) for of_bucket in answers]
            waited = map(pickle.loads, waiting)
            for item, of_ids in counted("processing", waited, total, lambda each: len(each[1])):
                yield item, [next(streams[bucket]) for bucket in of_ids]

    def _ask(self, questions: list[Spool], ids: list[str], buckets: Iterable[int]) -> None:
        for spool, share in zip(questions, shared_out(ids, buckets, self._buckets)):
            if share:
                spool.add(marshal.dumps(share, 2))


def itself(ids: list[str]) -> list[str]:
    """For looking up items that are lists of ids."""
    return ids
