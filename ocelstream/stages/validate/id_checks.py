"""What `validate` can tell only from the ids of the whole log: repeats, and dangling relations.

While the ids fit in memory, a repeat is known at once. Whatever cannot be judged yet waits in a
sorter, by id, and is joined with the ids at the end.
"""

import marshal
from collections.abc import Iterable, Iterator

from ocelstream.model.problems import show
from ocelstream.model.record_checks import Finding
from ocelstream.model.records import Kind
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.scratch import Scratch

# Its target and qualifier; the id and the number of its record; its place among that one's.
Link = tuple[str, str, str, int, int]

_USED_BY = {"object": 1, "event": 2}
_OBJECT = _USED_BY["object"]
_HOLDER, _UNREADABLE, _LINK = b"0", b"1", b"2"  # in the order in which an id's items are judged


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


class IdChecks:
    def __init__(self, scratch: Scratch) -> None:
        self._ids, self._waiting = scratch.map(), scratch.sorter()

    def meet(self, kind: Kind, id: str, number: int) -> Finding | None:
        if (known := self._ids.known) is None:
            self._waiting.add(text_key(id) + _HOLDER + number_key(number) + kind.encode())
            return None
        used_by = known.get(id, 0)
        self._ids.raise_to(id, used_by | _USED_BY[kind])
        return _repeat(kind, id, used_by) if used_by else None

    def relate(self, kind: Kind, links: Iterable[Link], first_number: int = 0) -> None:
        used_by = (self._ids.known or {}).get
        self._waiting.extend(
            [
                text_key(link[0]) + _LINK + marshal.dumps((kind, first_number, link[1:]), 2)
                for link in links
                if not used_by(link[0], 0) & _OBJECT
            ]
        )

    def excuse(self, id: str) -> None:
        """A relation to an object that could not be read is not at fault, since the object is."""
        self._waiting.add(text_key(id) + _UNREADABLE)

    def finish(self, findings: Findings) -> None:
        for id, value, items in self._ids.join(self._waiting):
            used_by = value or 0
            for item in items:
                if item.startswith(_HOLDER):
                    kind = item[1 + NUMBER_SIZE :].decode()
                    if used_by:
                        findings.add(number_at(item, 1), 0, _repeat(kind, id, used_by))
                    used_by |= _USED_BY[kind]
                elif used_by & _OBJECT or item == _UNREADABLE:
                    break
                else:
                    kind, first_number, (qualifier, owner, number, place) = marshal.loads(item[1:])
                    findings.add(
                        first_number + number, place, _dangling(kind, owner, id, qualifier)
                    )
        self._ids.close()
        self._waiting.close()


def _repeat(kind: str, id: str, used_by: int) -> Finding:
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
