"""What `validate` can tell only from the ids of the whole log: repeats, and dangling relations.

While the ids fit in memory, a repeat is known at once. Whatever cannot be judged yet waits, and is
looked up at the end.
"""

import marshal
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter, itemgetter
from typing import NamedTuple

from ocelstream.model.problems import show
from ocelstream.model.record_checks import Finding
from ocelstream.model.records import KINDS, Kind
from ocelstream.spill.id_table import IdTable
from ocelstream.spill.id_values import MISSING
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key
from ocelstream.spill.repeats import Mentions
from ocelstream.spill.scratch import Scratch

Numbered = tuple[int, int, Finding]  # the number of its record, and its place among that one's


class Links(NamedTuple):
    """The relations of some records that follow each other."""

    kind: Kind
    first_number: int
    ids: list[str]
    counts: list[int]
    targets: list[str]
    qualifiers: list[str]


class Findings:
    """Findings in any order, for reporting by record. Dangling relations come last."""

    def __init__(self, scratch: Scratch) -> None:
        self._items = scratch.sorter()

    def add(self, findings: Iterable[Numbered]) -> None:
        for number, place, finding in findings:
            order = b"1" if finding.code == "dangling-relation" else b"0"
            key = order + number_key(number) + number_key(place)
            self._items.add(key + marshal.dumps((*finding,)))

    def __iter__(self) -> Iterator[Numbered]:
        for item in self._items:
            finding = Finding(*marshal.loads(item[1 + 2 * NUMBER_SIZE :]))
            yield number_at(item, 1), number_at(item, 1 + NUMBER_SIZE), finding


class IdChecks:
    def __init__(self, scratch: Scratch) -> None:
        self._mentions = {kind: Mentions(scratch) for kind in KINDS}
        self._objects, self._events = self._mentions["object"].first, self._mentions["event"].first
        self._scratch = scratch
        self._links = scratch.spool()
        self._targets = scratch.table(is_asked=False)  # of those links
        self._compared_until = 0  # the last record that `meet` has held against the other kind

    @property
    def is_on_disk(self) -> bool:
        return self._objects.is_on_disk or self._events.is_on_disk

    def meet(self, kind: Kind, ids: list[str], numbers: Sequence[int]) -> list[Numbered]:
        """The findings that are known at once."""
        repeats = dict(self._mentions[kind].add(ids, numbers))
        found = [(number, 0, _duplicate(kind, id)) for number, id in repeats.items()]
        of_other_kind = (self._events if kind == "object" else self._objects).get(ids)
        if of_other_kind is None or self.is_on_disk:
            return found
        self._compared_until = numbers[-1]
        if any(of_other_kind):
            for id, number, is_shared in zip(ids, numbers, of_other_kind):
                if is_shared and number not in repeats:
                    found.append((number, 0, _shared(kind, id)))
        return found

    def are_objects(self, ids: list[str]) -> bool:
        """False if that is not known yet."""
        found = self._objects.get(ids)
        return found is not None and MISSING not in found

    def postpone(self, links: Links) -> None:
        self._links.add(marshal.dumps((*links,), 2))
        self._targets.put(links.targets)

    def late_findings(self, unreadable: Iterator[str]) -> Iterator[Numbered]:
        """A relation to an object that could not be read is not at fault, since the object is."""
        for kind, mentions in self._mentions.items():
            yield from ((n, 0, _duplicate(kind, id)) for n, id in mentions.late_repeats())
        if self.is_on_disk:
            yield from self._shared_late()
        self._mentions["event"].close()
        for id in unreadable:
            self._objects.put([id])
        missing = self._missing_targets()
        self._mentions["object"].close()
        self._targets.close()
        if missing is not None:
            waiting = map(Links._make, map(marshal.loads, self._links))
            for links, are_missing in missing.masks(waiting, attrgetter("targets")):
                if any(are_missing):
                    yield from _dangling_among(links, are_missing)

    def _missing_targets(self) -> IdTable | None:
        """None if there are none. Each is looked up once, however many relations lead to it."""
        missing = None
        for (targets, _), found in self._objects.look_up(self._targets.items(), itemgetter(0)):
            if MISSING in found:
                missing = missing or self._scratch.table()
                missing.put(id for id, value in zip(targets, found) if value == MISSING)
        return missing

    def _shared_late(self) -> Iterator[Numbered]:
        answers = self._events.look_up(self._objects.items(), itemgetter(0))
        for (ids, as_objects), as_events in answers:
            for id, as_object, as_event in zip(ids, as_objects, as_events):
                if as_event and (later := max(as_object, as_event)) > self._compared_until:
                    yield later, 0, _shared("event" if later == as_event else "object", id)


def _duplicate(kind: Kind, id: str) -> Finding:
    message = f"{kind} {show(id)}: an earlier one has this id; `repair` mends that"
    return Finding("duplicate-id", message, id)


def _shared(kind: Kind, id: str) -> Finding:
    return Finding("shared-id", f"{kind} {show(id)}: an event and an object share this id", id)


def _dangling_among(links: Links, are_missing: bytes) -> Iterator[Numbered]:
    rows = zip(links.targets, links.qualifiers, are_missing)
    for number, (id, count) in enumerate(zip(links.ids, links.counts), links.first_number):
        for place, (target, qualifier, is_missing) in zip(range(count), rows):
            if is_missing:
                message = f"{links.kind} {show(id)}: its relation {show(qualifier)} leads to "
                message += f"{show(target)}, which is not an object of the log; `repair` drops it"
                yield number, place, Finding("dangling-relation", message, id, target)
