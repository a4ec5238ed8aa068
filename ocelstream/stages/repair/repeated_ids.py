"""Decides what `repair` does with the records that share an id, by sorting.

Records are alike if they are events with the same content, or objects of the same type. The first
of such a group leads it. The first leader of an id keeps the id, and later ones get a suffix.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import count, groupby
from typing import Any, NamedTuple

from ocelstream.model.records import Event, Object
from ocelstream.model.uniting.sameness import fingerprint
from ocelstream.spill.joins import merge_join
from ocelstream.spill.keys import END, NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.packing import pack, unpack
from ocelstream.spill.scratch import Scratch

_SUFFIXED = re.compile(r"(.*)~([1-9][0-9]{0,13})", re.DOTALL)
_FOLLOWER, _LEADER, _MENTION = b"f", b"l", b"m"


class Verdict(NamedTuple):
    suffix: int | None  # None for a record that another leads; 1 keeps the id
    others: Iterator[Object]  # those that it leads, if it is an object


class TakenSuffixes:
    """The ids of the log that look like those which `repair` gives."""

    def __init__(self, scratch: Scratch) -> None:
        self.keys = scratch.sorter()

    def see(self, id: str) -> None:
        if "~" in id and (found := _SUFFIXED.fullmatch(id)):
            self.keys.add(text_key(found[1]) + number_key(int(found[2])))


class RepeatedIds:
    """Of one kind. `add` the records, and then iterate."""

    def __init__(self, scratch: Scratch, taken: TakenSuffixes) -> None:
        self.ids = scratch.map()
        self._scratch, self._taken = scratch, taken
        self._records, self._repeated = scratch.queue(), scratch.map()
        self._has_repeats = False

    def add(self, record: Object | Event) -> None:
        self._records.add(record)
        self._taken.see(record.id)
        if self.ids.put(record.id, True):
            self._note_repeat(record.id)

    def __iter__(self) -> Iterator[tuple[Any, Verdict | None]]:
        """Each record in order, with a verdict if its id repeats."""
        for _, id in self.ids.repeats():
            self._note_repeat(id)
        verdicts = groupby(self._verdicts() if self._has_repeats else (), number_at)
        due, items = next(verdicts, (None, iter(())))
        for number, record in enumerate(self._records):
            if number != due:
                yield record, None
                continue
            first = next(items)
            suffix = None if first.endswith(_FOLLOWER, 0, NUMBER_SIZE + 1) else _suffix_in(first)
            yield record, Verdict(suffix, (unpack(item[2 * NUMBER_SIZE + 1 :]) for item in items))
            due, items = next(verdicts, (None, iter(())))

    def _note_repeat(self, id: str) -> None:
        self._has_repeats = True
        self._repeated.raise_to(id, True)

    def _verdicts(self) -> Iterable[bytes]:
        """Each starts with the number of the record that it is about."""
        alike, leaders, verdicts = (self._scratch.sorter() for _ in range(3))
        found = self._repeated.look_up(self._records, lambda record: [record.id])
        for number, (record, [repeats]) in enumerate(found):
            if repeats and isinstance(record, Event):
                likeness = text_key(fingerprint(record).hex())
                alike.add(text_key(record.id) + likeness + number_key(number))
            elif repeats:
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


def _suffix_in(verdict: bytes) -> int:
    return number_at(verdict, NUMBER_SIZE + len(_LEADER))


def _free_suffixes(taken: Iterator[int]) -> Iterator[int]:
    yield 1
    next_taken: int | None = 0
    for suffix in count(2):
        while next_taken is not None and next_taken < suffix:
            next_taken = next(taken, None)
        if suffix != next_taken:
            yield suffix
