"""Decides what `repair` does with the records that share an id, by sorting.

Records are alike if they are events with the same content, or objects of the same type. The first
of such a group leads it. The first leader of an id keeps the id, and later ones get a suffix.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import compress, count, groupby
from operator import attrgetter
from typing import NamedTuple

from ocelstream.model.packing import pack, unpack
from ocelstream.model.records import Event, Object
from ocelstream.model.uniting.objects import ObjectUnion
from ocelstream.model.uniting.sameness import fingerprint
from ocelstream.spill.id_table import IdTable
from ocelstream.spill.joins import merge_join
from ocelstream.spill.keys import END, NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.repeats import IdCounts
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.outlined import OutlinedBatch, OutlinedQueue

_SUFFIXED = re.compile(r"(.*)~([1-9][0-9]{0,13})", re.DOTALL)
_FOLLOWER, _LEADER, _MENTION = b"f", b"l", b"m"


class Verdict(NamedTuple):
    suffix: int | None  # None for a record that another leads; 1 keeps the id
    united: Object | None = None  # if it is an object that leads others
    are_copies: bytes = b""  # for each of those, whether it was an exact duplicate


class TakenSuffixes:
    """The ids of the log that look like those which `repair` gives."""

    def __init__(self, scratch: Scratch) -> None:
        self.keys = scratch.sorter()

    def see(self, ids: list[str]) -> None:
        for found in filter(None, map(_SUFFIXED.fullmatch, ids if "~" in "".join(ids) else ())):
            self.keys.add(text_key(found[1]) + number_key(int(found[2])))


class RepeatedIds:
    """Of one kind. `add` the batches, and then iterate."""

    def __init__(self, scratch: Scratch, taken: TakenSuffixes, *, are_targets: bool) -> None:
        self.ids, self._are_targets = IdCounts(scratch, is_asked=are_targets), are_targets
        self._scratch, self._taken = scratch, taken
        self._batches = OutlinedQueue(scratch)

    def add(self, outlined: OutlinedBatch) -> None:
        self._batches.add(outlined)
        self._taken.see(outlined.ids)
        self.ids.add(outlined.ids)

    def with_verdicts(self) -> Iterator[tuple[OutlinedBatch, dict[int, Verdict]]]:
        """Each batch in order, with a verdict for each of its records whose id repeats."""
        repeated = self.ids.table_of_repeated()
        if not self._are_targets:
            self.ids.table.close()
        verdicts = groupby(self._verdicts(repeated) if repeated else (), number_at)
        (due, items), start = next(verdicts, (None, iter(()))), 0
        for outlined in self._batches:
            of_batch, stop = {}, start + len(outlined.ids)
            packed = outlined.packed() if due is not None and due < stop else []
            while due is not None and due < stop:
                of_batch[due - start] = _verdict(packed[due - start], items)
                due, items = next(verdicts, (None, iter(())))
            yield outlined, of_batch
            start = stop

    def _repeating(self, repeated: IdTable) -> Iterator[tuple[int, Object | Event]]:
        """Each with its number."""
        start = 0
        for outlined, found in repeated.masks(self._batches, attrgetter("ids")):
            yield from zip(compress(count(start), found), outlined.records(found))
            start += len(found)

    def _verdicts(self, repeated: IdTable) -> Iterable[bytes]:
        """Each starts with the number of the record that it is about."""
        alike, leaders, verdicts = (self._scratch.sorter() for _ in range(3))
        for number, record in self._repeating(repeated):
            if isinstance(record, Event):
                likeness = text_key(fingerprint(record).hex())
                alike.add(text_key(record.id) + likeness + number_key(number))
            else:
                key = text_key(record.id) + text_key(record.type)
                alike.add(key + number_key(number) + pack(record))
        for (id, _), group in groupby((item.split(END, 2) for item in alike), lambda row: row[:2]):
            members = (row[2] for row in group)
            leader = next(members)[:NUMBER_SIZE]
            leaders.add(id + END + leader)
            for other in members:
                verdicts.add(other[:NUMBER_SIZE] + _FOLLOWER)
                if len(other) > NUMBER_SIZE:
                    verdicts.add(leader + _MENTION + other)
        alike.close()
        for _, numbers, taken in merge_join(leaders, self._taken.keys):
            for leader, suffix in zip(numbers, _free_suffixes(map(number_at, taken))):
                verdicts.add(leader + _LEADER + number_key(suffix))
        leaders.close()
        return verdicts


def _verdict(packed: bytes, items: Iterator[bytes]) -> Verdict:
    if (first := next(items)).endswith(_FOLLOWER, 0, NUMBER_SIZE + 1):
        return Verdict(None)
    suffix = number_at(first, NUMBER_SIZE + len(_LEADER))
    if isinstance(leader := unpack(packed), Event):
        return Verdict(suffix)
    union, seen, are_copies = ObjectUnion(leader), {fingerprint(leader)}, bytearray()
    for mention in (unpack(item[2 * NUMBER_SIZE + 1 :]) for item in items):
        are_copies.append((content := fingerprint(mention)) in seen)
        if content not in seen:
            seen.add(content)
            union.add(mention)
    return Verdict(suffix, union.result(), bytes(are_copies))


def _free_suffixes(taken: Iterator[int]) -> Iterator[int]:
    yield 1
    next_taken: int | None = 0
    for suffix in count(2):
        while next_taken is not None and next_taken < suffix:
            next_taken = next(taken, None)
        if suffix != next_taken:
            yield suffix
