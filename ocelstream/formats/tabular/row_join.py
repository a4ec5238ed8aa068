"""Main rows, each with the side rows that bear its id, by sorting. Rows are plain values."""

import marshal
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

from ocelstream.model.values.times import TIME_SIZE
from ocelstream.spill.joins import merge_join
from ocelstream.spill.keys import END, NUMBER_SIZE, number_key, text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.spool import Spool

_PICKLED = pickle.PROTO[0]
_LAST = b"\xff" * NUMBER_SIZE
_NO_RANK = bytes(1 + TIME_SIZE)
_ORDER_SIZE = 3 * NUMBER_SIZE + len(_NO_RANK)
_PLACE, _SIDE = b"p", b"s"
_ANY_TYPE = b"\xfe"  # which no text is
_MOST_SIDES_HELD = 2**20  # in bytes

Joined = tuple[Any, list[Any] | None]  # a main row, and its side rows
Side = tuple[bytes, bytes, bytes]  # its number, its type, and the packed row


class RowJoin:
    """Add all rows, in any order, and then iterate.

    Main rows come in the order of `place`; those without a place follow, by rank. Rows of one rank
    keep the order of adding, except that ranked ones go by their first side row.
    """

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._in_order = scratch.spool()  # the main rows, while nothing calls for sorting them
        self._mains, self._others = scratch.sorter(), scratch.sorter()
        self._orphans, self._empty_places = scratch.sorter(), scratch.sorter()
        self._needs_sorting = False
        self._count = 0

    def add(
        self, id: str, type_name: str, row: object, rank: bytes | None = None, *, once: bool = False
    ) -> None:
        """With `once`, only the first such row of an id and a type counts."""
        self._count += 1
        self._needs_sorting |= once or rank is not None
        rank = _NO_RANK if rank is None else b"\1" + rank.ljust(TIME_SIZE, b"\0")
        number, flag = self._count.to_bytes(NUMBER_SIZE), b"1" if once else b"0"
        item = b"".join((text_key(id), number, rank, flag, text_key(type_name), pack_row(row)))
        (self._mains if self._needs_sorting else self._in_order).add(item)

    def attach(self, id: str, type_name: str | None, row: object) -> None:
        """With a type, the side row goes only to main rows of that type."""
        self._count += 1
        self._needs_sorting = True
        type_key = _ANY_TYPE + END if type_name is None else text_key(type_name)
        fields = (text_key(id), _SIDE, number_key(self._count), type_key, pack_row(row))
        self._others.add(b"".join(fields))

    def place(self, id: str) -> None:
        self._count += 1
        self._needs_sorting = True
        self._others.add(text_key(id) + _PLACE + number_key(self._count))

    def rows(self, largest: int) -> Iterator[bytes]:
        """For `unpack_joined`: each main row with its side rows, or None beyond `largest` bytes."""
        if not self._needs_sorting:
            for item in self._in_order:
                yield marshal.dumps((_main_fields(item.partition(END)[2])[-1], []), 2)
            return
        for item in self._in_order:
            self._mains.add(item)
        self._in_order.close()
        joined = self._scratch.sorter()
        for id, mains, others in merge_join(self._mains, self._others):
            for item in self._joined(id, mains, others, largest):
                joined.add(item)
        self._mains.close()
        self._others.close()
        for item in joined:
            yield item[_ORDER_SIZE:]
        joined.close()

    def orphans(self) -> Iterator[tuple[str, Any]]:
        """After `rows`: the side rows that no main row has taken, each with its id."""
        for item in self._orphans:
            id, _, packed = item[NUMBER_SIZE:].partition(END)
            yield text_of(id), unpack_row(packed)

    def empty_places(self) -> Iterator[str]:
        """After `rows`: the ids that have a place, but no main row."""
        return map(text_of, self._empty_places)

    def _joined(
        self, id: bytes, mains: Iterator[bytes], others: Iterator[bytes], largest: int
    ) -> Iterator[bytes]:
        place, places, sides = _gather(others)
        taken_by: set[bytes] = set()
        mentioned: set[bytes] = set()
        is_any_left = True
        for number, rank, once, type_name, row in map(_main_fields, mains):
            if once:
                if type_name in mentioned:
                    continue
                mentioned.add(type_name)
            taken_by.add(type_name)
            first, found, size = _LAST, [], 0
            for side_number, side_type, side in map(_side_fields, sides):
                first = min(first, side_number)
                if side_type in (_ANY_TYPE, type_name) and (size := size + len(side)) <= largest:
                    found.append(side)
            is_any_left = is_any_left and len(found) < len(sides)
            order = place + rank + (_LAST if rank == _NO_RANK else first) + number
            yield order + marshal.dumps((row, found if size <= largest else None), 2)
        if taken_by:
            taken_by.add(_ANY_TYPE)
        for _ in range(0 if taken_by else places):
            self._empty_places.add(id)
        for side_number, side_type, side in map(_side_fields, sides if is_any_left else ()):
            if side_type not in taken_by:
                self._orphans.add(side_number + id + END + side)
        if isinstance(sides, Spool):
            sides.close()


def _gather(others: Iterable[bytes]) -> tuple[bytes, int, list[bytes] | Spool]:
    """Of one id: its first place, how many it has, and its side rows."""
    place, places, size = _LAST, 0, 0
    sides: list[bytes] = []
    spool = None
    for other in others:
        if other.startswith(_PLACE):
            place, places = min(place, other[1:]), places + 1
            continue
        sides.append(other)
        if (size := size + len(other)) > _MOST_SIDES_HELD:
            spool = Spool() if spool is None else spool
            for side in sides:
                spool.add(side)
            sides.clear()
    return place, places, sides if spool is None else spool


def _main_fields(rest: bytes) -> tuple[bytes, bytes, bool, bytes, bytes]:
    flag = NUMBER_SIZE + len(_NO_RANK)
    type_name, _, row = rest[flag + 1 :].partition(END)
    return rest[:NUMBER_SIZE], rest[NUMBER_SIZE:flag], rest[flag] == ord("1"), type_name, row


def _side_fields(rest: bytes) -> Side:
    type_name, _, row = rest[1 + NUMBER_SIZE :].partition(END)
    return rest[1 : 1 + NUMBER_SIZE], type_name, row


def unpack_joined(data: bytes) -> list[Joined]:
    row, sides = marshal.loads(data)
    return [(unpack_row(row), sides and [*map(unpack_row, sides)])]


def pack_row(row: Any) -> bytes:
    try:
        return marshal.dumps(row, 2)
    except ValueError:
        return pickle.dumps(row, pickle.HIGHEST_PROTOCOL)


def unpack_row(data: bytes) -> Any:
    return pickle.loads(data) if data[0] == _PICKLED else marshal.loads(data)
