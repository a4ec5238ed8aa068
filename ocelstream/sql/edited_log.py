"""The log that an edit makes. It is complete before it is given, so a refusal writes nothing."""

import marshal
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

from ocelstream.model.batches import Piece, batches_from
from ocelstream.model.declarations import Declarations
from ocelstream.model.packing import pack, unpack
from ocelstream.model.problems import Reporter, show
from ocelstream.model.progress import counted
from ocelstream.model.records import KINDS, Kind
from ocelstream.model.settings import Settings
from ocelstream.model.summary import Changes
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.objects import ObjectUnion
from ocelstream.spill.scratch import Scratch
from ocelstream.sql.columns import RECORDS
from ocelstream.sql.differences import TableComparison
from ocelstream.sql.editing import Editing
from ocelstream.sql.new_types import NewTypes
from ocelstream.sql.new_values import NewValues
from ocelstream.sql.patching import Patch, Upcoming
from ocelstream.sql.session import Session
from ocelstream.sql.waiting import WaitingLog

_PLACE_SIZE = 8


class EditedLog:
    def __init__(self, scratch: Scratch, conflicts: Conflicts) -> None:
        self.types = Declarations()
        self._scratch, self._conflicts = scratch, conflicts
        self._waiting = {kind: scratch.spool(on_disk=True) for kind in KINDS}
        self._counts = dict.fromkeys(KINDS, 0)  # of the records that wait

    def make(
        self, session: Session, log: WaitingLog, settings: Settings, reporter: Reporter
    ) -> dict[str, Changes]:
        (editing := Editing(session, log, reporter)).run()
        comparison = TableComparison(session, editing.tables)
        for kind, found in [(kind, comparison.of(kind)) for kind in KINDS]:
            types = NewTypes(kind, log, editing.tables.get(RECORDS[kind]), found.moves, self.types)
            patch = Patch(kind, found, types, NewValues(types, settings, reporter))
            patched = patch.over(log.batches(kind))
            if (leaders := Upcoming(found.leaders)).has_more:
                self._unite(patched, leaders)
            for packed in patched:
                self._put_aside(kind, [*packed.values()])
        return {table: comparison.changes[table] for table in editing.tables}

    def pieces(self) -> Iterator[Piece]:
        yield from self.types.records()
        for kind, waiting in self._waiting.items():
            lists = counted("writing", map(marshal.loads, waiting), self._counts[kind], len)
            yield from batches_from(record for packed in lists for record in packed)

    def _put_aside(self, kind: Kind, packed: list[bytes]) -> None:
        self._waiting[kind].add(marshal.dumps(packed, 2))
        self._counts[kind] += len(packed)

    def _unite(self, patched: Iterator[dict[int, bytes]], leaders: Upcoming) -> None:
        """Objects that have got one id become one, in the place of the first."""
        by_leader = self._scratch.sorter()
        for packed in patched:
            for place, record in packed.items():
                ((_, leader, old_id),) = leaders.take_before(place + 1) or [(place, place, None)]
                key = leader.to_bytes(_PLACE_SIZE) + place.to_bytes(_PLACE_SIZE)
                by_leader.add(key + marshal.dumps((old_id, record), 2))
        for _, items in groupby(by_leader, itemgetter(slice(_PLACE_SIZE))):
            members = (marshal.loads(item[2 * _PLACE_SIZE :]) for item in items)
            (first_id, united), union = next(members), None
            for old_id, later in members:
                union = union or ObjectUnion(unpack(united), _origin(first_id))
                union.add(unpack(later), _origin(old_id), self._conflicts)
            united = pack(union.result()) if union else united
            self._put_aside("object", [united])
        by_leader.close()


def _origin(old_id: str | None) -> str:
    return "an inserted row" if old_id is None else f"what was {show(old_id)}"
