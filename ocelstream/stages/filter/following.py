"""The criteria of `filter` that go by the objects of an event: `objects`, `hops` and `whole`."""

import io
import marshal
import os
from collections.abc import Iterable, Iterator
from itertools import compress, islice
from typing import Literal, NamedTuple

from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.progress import busy
from ocelstream.model.sizes import in_lists_of
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.spill.graph import open_graph
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import text_bytes, text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import Names, each_name
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.outlined import OutlinedBatch, OutlinedQueue, both, targets_in
from ocelstream.storage.input.source import name_of, open_bytes

Hops = int | Literal["all"]

_IDS_PER_LIST = 256
_MOST_HINTS = 3  # for each takes a search among thousands of ids


class Roles(NamedTuple):
    """The findings of a batch of objects, as masks."""

    passable: bytes  # a hop may lead through them
    whole: bytes  # their lifecycles are kept whole
    of_counted_types: dict[str, bytes]


class Followed:
    """The objects that were asked for."""

    def __init__(self, ids: Iterable[str], scratch: Scratch) -> None:
        self._scratch = scratch
        self._wanted, self._seen, self._keys = scratch.table(), scratch.table(), scratch.sorter()
        self._first = NameCheck("object", ())  # which finds the ids that they may stand for
        for some in in_lists_of(_IDS_PER_LIST, ids):
            self._first.missing = self._first.missing or set(some)
            self._wanted.put(some)
            self._keys.extend([*map(text_key, some)])

    def widened(
        self, batches: Iterable[OutlinedBatch], hops: int | None, *, by_events: bool
    ) -> Iterator[OutlinedBatch]:
        """The same batches, once the objects that many hops away are followed too."""
        waiting = OutlinedQueue(self._scratch)
        with open_graph(self._scratch.memory) as graph:
            for outlined in batches:
                waiting.add(outlined)
                if outlined.kind == "event" and not by_events:
                    continue
                targets = iter(outlined.targets)
                for at, size in enumerate(outlined.sizes):
                    if outlined.kind == "event":
                        graph.add_group({*islice(targets, size)})
                        continue
                    for target in islice(targets, size):
                        graph.add_group({outlined.ids[at], target})
                    if outlined.findings.passable[at]:
                        graph.allow(outlined.ids[at])
            with busy("sorting"):
                for some in in_lists_of(_IDS_PER_LIST, graph.reach(self._asked_for(), hops)):
                    self._wanted.put(some)
        yield from waiting

    def touching(
        self, batches: Iterable[OutlinedBatch], *, may_stop: bool
    ) -> Iterator[OutlinedBatch]:
        """Drops the events that touch none of them."""
        for outlined, found in self._wanted.masks(batches, _own_or_touched, may_stop=may_stop):
            if outlined.kind == "event":
                outlined.stays = both(outlined.stays, outlined.having_any(found))
            else:
                self._seen.put(compress(outlined.ids, found))
                self._first.see(outlined.ids if self._first.missing else ())
            yield outlined

    def report_unseen(self, reporter: Reporter) -> None:
        missing = self._scratch.sorter()
        for ids, found in self._seen.masks(in_lists_of(_IDS_PER_LIST, self._asked_for()), list):
            missing.extend([text_bytes(id) for id, is_seen in zip(ids, found) if not is_seen])
        for number, id in enumerate(map(text_of, missing)):
            hint = self._first.hint(id) if number < _MOST_HINTS else ""
            reporter.warn("unknown-name", f"the log has no object {show(id)}{hint}", subject=id)

    def _asked_for(self) -> Iterator[str]:
        return (text_of(key) for key, _ in groups(self._keys))


def whole_lifecycles(batches: Iterable[OutlinedBatch], scratch: Scratch) -> Iterator[OutlinedBatch]:
    """In place of the events that stay, all those of the whole objects that these touch."""
    touched, chosen = scratch.table(), scratch.table()
    candidates, events = scratch.spool(), OutlinedQueue(scratch)
    for outlined in batches:
        if outlined.kind == "event":
            touched.put(compress(outlined.targets, outlined.staying_links()))
            events.add(outlined)
        else:
            candidates.add(marshal.dumps([*compress(outlined.ids, outlined.findings.whole)], 2))
            yield outlined
    for ids, found in touched.masks(map(marshal.loads, candidates), list):
        chosen.put(compress(ids, found))
    touched.close()
    candidates.close()
    for outlined, found in chosen.masks(events, targets_in):
        outlined.stays = outlined.having_any(found)
        yield outlined


def followed_ids(ids: Names | None, file: str | os.PathLike[str] | None) -> Iterator[str]:
    if ids is not None:
        yield from each_name(ids)
    if file is not None:
        yield from _read_ids(file)


def checked_hops(hops: Hops) -> int | None:
    """None stands for all."""
    given = plain_scalar(hops)
    if given != "all" and (type(given) is not int or given < 0):
        raise error("usage", f"hops must be 0 or more, or 'all', not {show(hops)}")
    return None if given == "all" else int(given)


def _own_or_touched(outlined: OutlinedBatch) -> list[str]:
    return outlined.targets if outlined.kind == "event" else outlined.ids


def _read_ids(path: str | os.PathLike[str]) -> Iterator[str]:
    try:
        with open_bytes(path) as file, io.TextIOWrapper(file, "utf-8-sig") as lines:
            yield from (line.removesuffix("\n") for line in lines if line.strip())
    except UnicodeDecodeError:
        message = f"the list of ids {show(name_of(path))} is not UTF-8; save it as that"
        raise error("bad-encoding", message) from None
