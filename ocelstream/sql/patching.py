"""Lays the differences over the records of the log. What has none is passed on as it lies."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import accumulate, compress, groupby
from operator import itemgetter
from typing import cast

from ocelstream.model.batches import Batch
from ocelstream.model.notes import notes_of, relinked_notes, with_notes
from ocelstream.model.packing import pack, unpack
from ocelstream.model.records import Event, Kind, Object, make_event, make_relationship
from ocelstream.sql.differences import Differences, Row
from ocelstream.sql.new_types import NewTypes
from ocelstream.sql.new_values import NewValues

_END: Row = (2**63,)
_IS_GONE = itemgetter(1)
_NEW_RECORDS_AT_ONCE = 256


class Upcoming:
    """Rows that start with the number of a record, in that order."""

    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows = rows
        self.next = next(rows, _END)

    @property
    def has_more(self) -> bool:
        return self.next is not _END

    def take_before(self, place: int) -> list[Row]:
        taken, row = [], self.next
        while row[0] < place:
            taken.append(row)
            row = next(self._rows, _END)
        self.next = row
        return taken


class Patch:
    """For one kind."""

    def __init__(self, kind: Kind, found: Differences, types: NewTypes, values: NewValues) -> None:
        self._kind, self._types, self._values = kind, types, values
        self._compared = found.compared
        self._records, self._links = Upcoming(found.records), Upcoming(found.links)

    def over(self, batches: Iterator[Batch]) -> Iterator[dict[int, bytes]]:
        """Some packed records at a time, each under its number. New ones come last."""
        first = first_link = 0
        for batch in map(self._with_new_names, batches):
            packed, end = dict(enumerate(batch.packed(), first)), first + len(batch)
            starts = dict(enumerate(accumulate(batch.link_counts(), initial=first_link), first))
            rows, links = self._records.take_before(end), self._links.take_before(end)
            for gone in filter(_IS_GONE, rows):
                del packed[gone[0]]
            changed = {row[0] for row in (*rows, *links)} & packed.keys()
            records = {place: unpack(packed[place]) for place in changed}
            self._patch(records, [row for row in rows if row[0] in records], links, starts)
            packed.update(zip(records, map(pack, records.values())))
            if self._types.retyped and self._kind == "object":
                packed = {at: pack(self._values.refit(unpack(data))) for at, data in packed.items()}
            yield packed
            first, first_link = end, starts[end]
        while self._records.has_more:
            end = self._records.next[0] + _NEW_RECORDS_AT_ONCE
            rows = self._records.take_before(end)
            records = {row[0]: self._blank() for row in rows}
            self._patch(records, rows, self._links.take_before(end), dict.fromkeys(records, 0))
            for record in records.values():
                self._values.check_is_complete(record)
            yield {place: pack(record) for place, record in records.items()}

    def _with_new_names(self, batch: Batch) -> Batch:
        if not (names := self._types.names):
            return batch
        kept = {
            type_name: {old: new for old in used if (new := names.get(old, old)) is not None}
            for type_name, used in batch.value_types().items()
        }
        return batch.renamed({}, kept)

    def _blank(self) -> Object | Event:
        no_time = cast(datetime, None)
        return make_event("", "", no_time, {}, []) if self._kind == "event" else Object("", "")

    def _patch(
        self,
        records: dict[int, Object | Event],
        rows: list[Row],
        links: list[Row],
        first_links: dict[int, int],
    ) -> None:
        """The records are ours to change, and to replace."""
        changed = [records[row[0]] for row in rows]
        old_types = [record.type for record in changed]
        cells = [*zip(*rows)][2:]
        for column, differs, values in zip(self._compared, cells[::2], cells[1::2]):
            self._values.set(column, compress(zip(changed, values), differs))
        for row, record, old_type in zip(rows, changed, old_types):
            if record.type != old_type:
                records[row[0]] = self._values.refit(record, old_type)
        for place, changes in groupby(links, itemgetter(0)):
            if place in records:
                _relink(records[place], changes, first_links[place])


def _relink(record: Object | Event, changes: Iterable[Row], first_link: int) -> None:
    """Relations that have become the same are one."""
    links = dict(enumerate(record.relationships, first_link))
    added, moved = [], dict[tuple[str, str], tuple[str, str]]()
    for _, number, target, qualifier in changes:
        if number is None:
            added.append(make_relationship((target, qualifier)))
        elif target is None:
            del links[number]
        else:
            moved[links[number]] = target, qualifier
            links[number] = make_relationship((target, qualifier))
    record.relationships = [*dict.fromkeys([*links.values(), *added])]
    with_notes(record, relinked_notes(notes_of(record), lambda *link: moved.get(link, link)))
