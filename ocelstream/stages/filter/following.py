"""The criteria of `filter` that go by the objects of an event: `objects`, `hops` and `whole`."""

import io
import os
from collections.abc import Iterable, Iterator
from typing import Literal

from ocelstream.model.problems import error, show
from ocelstream.model.progress import busy
from ocelstream.model.records import Event, Object, Record
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.spill.graph import open_graph
from ocelstream.spill.id_map import IdMap
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import text_bytes, text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import Names, each_name
from ocelstream.stages.common.streams import consuming, targets_of
from ocelstream.storage.input.source import name_of, open_bytes

Hops = int | Literal["all"]


class Followed:
    """The objects that were asked for."""

    def __init__(self, ids: Iterable[str], scratch: Scratch) -> None:
        self._scratch = scratch
        self._wanted, self._seen, self._keys = scratch.map(), scratch.map(), scratch.sorter()
        for id in ids:
            self._wanted.raise_to(id, True)
            self._keys.add(text_key(id))

    def widened(
        self, records: Iterable[Record], hops: int | None, through: frozenset[str] | None
    ) -> Iterator[Record]:
        """The same records, once the objects that many hops away are followed too."""
        waiting = self._scratch.queue()
        with open_graph(self._scratch.memory) as graph, consuming(records) as stream:
            for record in stream:
                waiting.add(record)  # type: ignore[arg-type]
                if isinstance(record, Event):
                    graph.add_group({link[0] for link in record.relationships})
                elif isinstance(record, Object):
                    for target, _ in record.relationships:
                        graph.add_group({record.id, target})
                    if through is None or record.type in through:
                        graph.allow(record.id)
            with busy("sorting"):
                for id in graph.reach((text_of(key) for key, _ in groups(self._keys)), hops):
                    self._wanted.raise_to(id, True)
        yield from waiting

    def see(self, id: str) -> None:
        if self._wanted.known is None or id in self._wanted.known:
            self._seen.raise_to(id, True)

    def touching(self, records: Iterable[Record], *, may_stop: bool) -> Iterator[Record]:
        return _touching(self._wanted, records, may_stop=may_stop)

    def unseen(self) -> Iterator[str]:
        missing = self._scratch.sorter()
        for id, is_seen, _ in self._seen.join(self._keys):
            if not is_seen:
                missing.add(text_bytes(id))
        return map(text_of, missing)


class Lifecycles:
    """It must `see` every record of the log, and is then given those that match."""

    def __init__(self, types: frozenset[str], scratch: Scratch) -> None:
        self._types, self._scratch = types, scratch
        self._candidates, self._events = scratch.sorter(), scratch.queue()

    def see(self, record: Object | Event) -> None:
        if isinstance(record, Event):
            self._events.add(record)
        elif record.type in self._types:
            self._candidates.add(text_key(record.id))

    def whole(self, matching: Iterable[Record]) -> Iterator[Record]:
        touched, chosen = self._scratch.map(), self._scratch.map()
        for record in matching:
            if not isinstance(record, Event):
                yield record
                continue
            for target, _ in record.relationships:
                touched.raise_to(target, True)
        for id, is_touched, _ in touched.join(self._candidates):
            if is_touched:
                chosen.raise_to(id, True)
        touched.close()
        self._candidates.close()
        yield from _touching(chosen, self._events, may_stop=False)


def followed_ids(ids: Names | None, file: str | os.PathLike[str] | None) -> Iterator[str]:
    yield from () if ids is None else each_name(ids)
    yield from () if file is None else _read_ids(file)


def checked_hops(hops: Hops) -> int | None:
    """None stands for all."""
    given = plain_scalar(hops)
    if given != "all" and (type(given) is not int or given < 0):
        raise error("usage", f"hops must be 0 or more, or 'all', not {show(hops)}")
    return None if given == "all" else int(given)


def _touching(wanted: IdMap, records: Iterable[Record], *, may_stop: bool) -> Iterator[Record]:
    """Drops the events that touch none of them."""

    def asked(record: Record) -> list[str]:
        return targets_of(record) if isinstance(record, Event) else []

    for record, found in wanted.look_up(records, asked, may_stop=may_stop):
        if any(found) or not isinstance(record, Event):
            yield record


def _read_ids(path: str | os.PathLike[str]) -> Iterator[str]:
    try:
        with open_bytes(path) as file, io.TextIOWrapper(file, "utf-8-sig") as lines:
            yield from (line.removesuffix("\n") for line in lines if line.strip())
    except UnicodeDecodeError:
        message = f"the list of ids {show(name_of(path))} is not UTF-8; save it as that"
        raise error("bad-encoding", message) from None
