"""What `validate` can tell only from the ids of the whole log: repeats, and dangling relations.

While the ids fit in memory, a repeat is known at once. Whatever cannot be judged yet waits, and is
looked up at the end.
"""

import marshal
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

from ocelstream.model.batches import Batch
from ocelstream.model.problems import show
from ocelstream.model.record_checks import Finding
from ocelstream.model.records import Kind
from ocelstream.spill.id_values import MISSING, REPEATED
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key, text_key, text_of
from ocelstream.spill.scratch import Scratch

# Its target and qualifier; the id and the number of its record; its place among that one's.
Link = tuple[str, str, str, int, int]

# As bits. An id's value only ever rises, so that of an object must be the higher.
_USED_BY: dict[Kind, int] = {"event": 1, "object": 2}
_OBJECT = _USED_BY["object"]
_ROWS_PER_LIST = 200


class Findings:
    """Findings in any order, for reporting by record. Dangling relations come last."""

    def __init__(self, scratch: Scratch) -> None:
        self.items = scratch.sorter()

    def add(self, number: int, place: int, finding: Finding) -> None:
        order = b"1" if finding.code == "dangling-relation" else b"0"
        self.items.add(order + number_key(number) + number_key(place) + marshal.dumps((*finding,)))

    def __iter__(self) -> Iterator[tuple[int, Finding]]:
        for item in self.items:
            yield number_at(item, 1), Finding(*marshal.loads(item[1 + 2 * NUMBER_SIZE :]))


class _Waiting:
    """Rows that start with an id. They wait in lists, each of one kind of record."""

    def __init__(self, scratch: Scratch) -> None:
        self._spool = scratch.spool()
        self._rows: dict[Kind, list[Any]] = {"object": [], "event": []}

    def add(self, kind: Kind, rows: Sequence[Any]) -> None:
        self._rows[kind] += rows
        if len(self._rows[kind]) >= _ROWS_PER_LIST:
            self._spool.add(marshal.dumps((kind, self._rows[kind]), 2))
            self._rows[kind] = []

    def __iter__(self) -> Iterator[tuple[Kind, list[Any]]]:
        yield from map(marshal.loads, self._spool)
        yield from self._rows.items()


class IdChecks:
    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._ids = scratch, scratch.table()
        self._late_ids = scratch.table(is_asked=False)  # since the others went to disk
        self._late, self._links = _Waiting(scratch), _Waiting(scratch)

    def meet(self, kind: Kind, ids: list[str], numbers: Sequence[int]) -> list[tuple[int, Finding]]:
        """The repeats that are known at once, each with the number of its record."""
        if (found := self._ids.get(ids)) is None:
            self._late_ids.count(ids)
            self._late.add(kind, [*zip(ids, numbers)])
            return []
        if not any(found) and len(set(ids)) == len(ids):
            self._ids.raise_to(ids, _USED_BY[kind])
            return []
        if len(ids) == 1:
            self._ids.raise_to(ids, found[0] | _USED_BY[kind])
            return [(numbers[0], _repeat(kind, ids[0], found[0]))]
        return [own for id, number in zip(ids, numbers) for own in self.meet(kind, [id], [number])]

    def are_objects(self, ids: list[str]) -> bool:
        """False if that is not known yet."""
        found = self._ids.get(ids)
        return found is not None and MISSING not in found and _USED_BY["event"] not in found

    def relate(self, kind: Kind, links: list[Link]) -> None:
        if (found := self._ids.get([link[0] for link in links])) is not None:
            links = [link for link, used_by in zip(links, found) if used_by < _OBJECT]
        self._links.add(kind, links)

    def finish(self, findings: Findings, unreadable: Iterator[str]) -> None:
        """A relation to an object that could not be read is not at fault, since the object is."""
        self._find_late_repeats(findings)
        for kind, rows in self._late:
            if kind == "object":
                self._ids.raise_to([row[0] for row in rows], _OBJECT)
        for id in unreadable:
            self._ids.raise_to([id], _OBJECT)
        for (kind, links), found in self._ids.look_up(self._links, _ids_in):
            missing = [used_by < _OBJECT for used_by in found]
            for target, qualifier, owner, number, place in compress(links, missing):
                findings.add(number, place, _dangling(kind, owner, target, qualifier))
        self._ids.close()

    def _find_late_repeats(self, findings: Findings) -> None:
        repeated, suspects = self._scratch.table(), self._scratch.sorter()
        for ids in self._late_ids.having(REPEATED):
            repeated.raise_to(ids, True)
        self._late_ids.close()
        with_earlier = self._ids.look_up(self._late, _ids_in)
        for ((kind, rows), earlier), again in repeated.look_up(with_earlier, _ids_in_first):
            for (id, number), used_by, is_repeated in zip(rows, earlier, again):
                if used_by or is_repeated:
                    suspects.add(text_key(id) + number_key(number) + marshal.dumps((kind, used_by)))
        for key, items in groups(suspects):
            used_by = 0
            for item in items:
                kind, before = marshal.loads(item[NUMBER_SIZE:])
                if used_by := used_by | before:
                    findings.add(number_at(item), 0, _repeat(kind, text_of(key), used_by))
                used_by |= _USED_BY[kind]
        repeated.close()
        suspects.close()


def _ids_in(item: tuple[Kind, list[Any]]) -> list[str]:
    return [row[0] for row in item[1]]


def _ids_in_first(pair: tuple[tuple[Kind, list[Any]], bytes]) -> list[str]:
    return _ids_in(pair[0])


def _repeat(kind: Kind, id: str, used_by: int) -> Finding:
    own = f"{kind} {show(id)}"
    if used_by & _USED_BY[kind]:
        return Finding(
            "duplicate-id", f"{own}: an earlier one has this id; `repair` mends that", id
        )
    return Finding("shared-id", f"{own}: an event and an object share this id", id)


def _dangling(kind: str, id: str, target: str, qualifier: str) -> Finding:
    message = f"{kind} {show(id)}: its relation {show(qualifier)} leads to {show(target)}, "
    message += "which is not an object of the log; `repair` drops it"
    return Finding("dangling-relation", message, id, target)


def links_in(batch: Batch, numbers: Sequence[int]) -> list[Link]:
    links, pairs = [], zip(batch.targets(), batch.qualifiers())
    for id, number, count in zip(batch.ids(), numbers, batch.link_counts()):
        for place, (target, qualifier) in zip(range(count), pairs):
            links.append((target, qualifier, id, number, place))
    return links
