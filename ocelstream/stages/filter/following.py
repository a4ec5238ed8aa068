"""The criteria of `filter` that go by the objects of an event: `objects`, `hops` and `whole`."""

import io
import marshal
import os
from collections.abc import Iterable, Iterator
from itertools import compress, islice
from typing import Literal, NamedTuple

from ocelstream.model.problems import error, show
from ocelstream.model.progress import busy
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.spill.graph import open_graph
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import text_bytes, text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import Names, each_name
from ocelstream.stages.common.parcels import Parcel, ParcelQueue, both, targets_in
from ocelstream.storage.input.source import name_of, open_bytes

Hops = int | Literal["all"]

_IDS_PER_LIST = 256


class Roles(NamedTuple):
    """The marks of a parcel of objects, as masks."""

    passable: bytes  # a hop may lead through them
    whole: bytes  # their lifecycles are kept whole
    of_counted_types: dict[str, bytes]


class Followed:
    """The objects that were asked for."""

    def __init__(self, ids: Iterable[str], scratch: Scratch) -> None:
        self._scratch = scratch
        self._wanted, self._seen, self._keys = scratch.table(), scratch.table(), scratch.sorter()
        for some in _in_lists(ids):
            self._wanted.raise_to(some, True)
            self._keys.extend([*map(text_key, some)])

    def widened(self, parcels: Iterable[Parcel], hops: int | None) -> Iterator[Parcel]:
        """The same parcels, once the objects that many hops away are followed too."""
        waiting = ParcelQueue(self._scratch)
        with open_graph(self._scratch.memory) as graph:
            for parcel in parcels:
                waiting.add(parcel)
                targets = iter(parcel.targets)
                for at, size in enumerate(parcel.sizes):
                    if parcel.kind == "event":
                        graph.add_group({*islice(targets, size)})
                        continue
                    for target in islice(targets, size):
                        graph.add_group({parcel.ids[at], target})
                    if Roles(*parcel.marks).passable[at]:
                        graph.allow(parcel.ids[at])
            with busy("sorting"):
                for some in _in_lists(graph.reach(self._asked_for(), hops)):
                    self._wanted.raise_to(some, True)
        yield from waiting

    def touching(self, parcels: Iterable[Parcel], *, may_stop: bool) -> Iterator[Parcel]:
        """Drops the events that touch none of them."""
        for parcel, found in self._wanted.look_up(parcels, _own_or_touched, may_stop=may_stop):
            if parcel.kind == "event":
                parcel.stays = both(parcel.stays, parcel.having_any(found))
            else:
                self._seen.raise_to(compress(parcel.ids, found), True)
            yield parcel

    def unseen(self) -> Iterator[str]:
        missing = self._scratch.sorter()
        for ids, found in self._seen.look_up(_in_lists(self._asked_for()), list):
            missing.extend([text_bytes(id) for id, is_seen in zip(ids, found) if not is_seen])
        return map(text_of, missing)

    def _asked_for(self) -> Iterator[str]:
        return (text_of(key) for key, _ in groups(self._keys))


def whole_lifecycles(parcels: Iterable[Parcel], scratch: Scratch) -> Iterator[Parcel]:
    """In place of the events that stay, all those of the whole objects that these touch."""
    touched, chosen = scratch.table(), scratch.table()
    candidates, events = scratch.spool(), ParcelQueue(scratch)
    for parcel in parcels:
        if parcel.kind == "event":
            touched.raise_to(compress(parcel.targets, parcel.staying_links()), True)
            events.add(parcel)
        else:
            candidates.add(marshal.dumps([*compress(parcel.ids, Roles(*parcel.marks).whole)], 2))
            yield parcel
    for ids, found in touched.look_up(map(marshal.loads, candidates), list):
        chosen.raise_to(compress(ids, found), True)
    touched.close()
    candidates.close()
    for parcel, found in chosen.look_up(events, targets_in):
        parcel.stays = parcel.having_any(found)
        yield parcel


def followed_ids(ids: Names | None, file: str | os.PathLike[str] | None) -> Iterator[str]:
    yield from () if ids is None else each_name(ids)
    yield from () if file is None else _read_ids(file)


def checked_hops(hops: Hops) -> int | None:
    """None stands for all."""
    given = plain_scalar(hops)
    if given != "all" and (type(given) is not int or given < 0):
        raise error("usage", f"hops must be 0 or more, or 'all', not {show(hops)}")
    return None if given == "all" else int(given)


def _own_or_touched(parcel: Parcel) -> list[str]:
    return parcel.targets if parcel.kind == "event" else parcel.ids


def _in_lists(ids: Iterable[str]) -> Iterator[list[str]]:
    stream = iter(ids)
    return iter(lambda: [*islice(stream, _IDS_PER_LIST)], [])


def _read_ids(path: str | os.PathLike[str]) -> Iterator[str]:
    try:
        with open_bytes(path) as file, io.TextIOWrapper(file, "utf-8-sig") as lines:
            yield from (line.removesuffix("\n") for line in lines if line.strip())
    except UnicodeDecodeError:
        message = f"the list of ids {show(name_of(path))} is not UTF-8; save it as that"
        raise error("bad-encoding", message) from None
