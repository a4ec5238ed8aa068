"""The relations of one record, gathered from its rows with regard to `single`."""

from collections import Counter
from collections.abc import Callable

from ocelstream.building.mapped import Link, MappedRow
from ocelstream.model.records import Event, Object
from ocelstream.model.uniting.targets import ONE, SEVERAL, SINGLE, target_clash

Slot = tuple[str, str]  # a qualifier, and the type of its targets


class Targets:
    def __init__(self, record: Object | Event, origin: Callable[[MappedRow], str]) -> None:
        self.links: dict[Link, None] = {}
        self._record, self._origin = record, origin
        self._single: dict[Slot, tuple[str, MappedRow]] = {}
        self._others: dict[Slot, tuple[str, int, bool]] = {}  # with its block, and if it has more
        self._rows = Counter[int]()  # by block

    def clash(self, row: MappedRow) -> str | None:
        """If the row gives a single relation another target than it has."""
        for target, qualifier, target_type, is_single in row.targets or ():
            earlier, earlier_row = self._single.get((qualifier, target_type), (target, row))
            if is_single and earlier != target:
                origins = self._origin(earlier_row), self._origin(row)
                return target_clash(self._record, qualifier, (earlier, target), origins)
        return None

    def add(self, row: MappedRow, *, wins: bool = True) -> None:
        lost = set()
        self._rows[row.block] += 1
        for target, qualifier, target_type, is_single in row.targets or ():
            slot = qualifier, target_type
            if not is_single:
                self._others[slot] = target, row.block, slot in self._others
            elif (earlier := self._single.setdefault(slot, (target, row))[0]) != target:
                lost.add((earlier if wins else target, qualifier))
                if wins:
                    self._single[slot] = target, row
        self.links.update(dict.fromkeys(row.links))
        for link in lost:
            self.links.pop(link, None)

    def notes(self) -> tuple[tuple[str, str, str, str], ...]:
        found = [(target, *slot, SINGLE) for slot, (target, _) in self._single.items()]
        for slot, (target, block, has_more) in self._others.items():
            found.append((target, *slot, SEVERAL if has_more or self._rows[block] > 1 else ONE))
        return tuple(found)
