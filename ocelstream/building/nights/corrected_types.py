"""Advice when the type in an event's row was corrected.

The type is part of the id, so the log then has the event twice. That shows when a new event has
the key of one in the log, for which the tables no longer have a row.
"""

import marshal
from collections.abc import Iterator
from typing import NamedTuple

from ocelstream.building.gathering import parse_time
from ocelstream.building.mapped import Mapped
from ocelstream.building.mapping.blocks import Block
from ocelstream.building.rows import BlockReader
from ocelstream.building.tables.chunks import Chunk
from ocelstream.formats.sqlite.append.places import StoredLog
from ocelstream.model.problems import Problem, Reporter, show
from ocelstream.model.sizes import in_lists_of
from ocelstream.model.values.times import instant
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import text_key, text_of
from ocelstream.spill.sorter import Sorter

_KEYS_PER_QUESTION = 500


class _Rows(NamedTuple):
    """Of one key, which is an id without its type."""

    key: str
    types: set[str]  # of all its rows
    mapped: dict[str, tuple[int, int]]  # by type, of tonight's events: the block and the instant


class CorrectedTypes:
    def __init__(
        self, blocks: list[Block], with_cursors: set[str], log: StoredLog, sorter: Sorter
    ) -> None:
        self._blocks, self._with_cursors, self._log, self._rows = blocks, with_cursors, log, sorter
        self._constants = {block.type.constant for block in blocks if block.kind == "event"}

    @staticmethod
    def concerns(block: Block) -> bool:
        return block.kind == "event" and block.id is not None and block.type.constant is None

    def see_mapped(self, block: int, mapped: Mapped) -> None:
        for id, type_name, time in zip(mapped.ids, mapped.types, mapped.times):
            key, row = id[len(type_name) + 1 :], (type_name, (block, instant(parse_time(time))))
            self._rows.add(text_key(key) + marshal.dumps(row, 2))

    def see_left_out(self, reader: BlockReader, chunk: Chunk) -> None:
        for key, type_name in zip(reader.mapper.keys_in(chunk), reader.block.type.render(chunk)):
            self._rows.add(text_key(key) + marshal.dumps((type_name, None), 2))

    def advise(self, reporter: Reporter) -> None:
        pairs = self._pairs()
        if first := next(pairs, None):
            new, old = first
            message = f"the new event {show(new)} seems to be {show(old)} with a corrected type, "
            message += "since no row makes that any more, and the log now has both; build the log "
            message += (
                "again, and with plain_ids = true if --on-conflict replace is to correct types"
            )
            count = 1 + sum(1 for _ in pairs)
            reporter.report(Problem("similar-event", "warning", message, new, count=count))
        self._rows.close()

    def _pairs(self) -> Iterator[tuple[str, str]]:
        """The id of a new event, and of the one that it seems to correct."""
        tonight = (rows for rows in self._by_key() if rows.mapped)
        for some in in_lists_of(_KEYS_PER_QUESTION, tonight):
            ids = [f"{name}:{rows.key}" for rows in some for name in rows.mapped]
            known = self._log.ids_among("event", ids)
            new = [(r, name) for r in some for name in r.mapped if f"{name}:{r.key}" not in known]
            stored = self._log.event_types_of([rows.key for rows, _ in new])
            for rows, name in new:
                gone = sorted(stored.get(rows.key, set()) - rows.types - self._constants)
                if old := next((t for t in gone if self._may_be(t, rows, name)), None):
                    yield f"{name}:{rows.key}", f"{old}:{rows.key}"

    def _may_be(self, old_type: str, rows: _Rows, new_type: str) -> bool:
        number, when = rows.mapped[new_type]
        block = self._blocks[number]
        if not any(block.type.possible_cells(old_type)):
            return False
        if block.table in self._with_cursors:
            return True
        # Any other table may have only tonight's rows, so that the absence of a row says little.
        time = self._log.time_of_event(old_type, f"{old_type}:{rows.key}")
        return time is not None and instant(time) == when

    def _by_key(self) -> Iterator[_Rows]:
        for key, items in groups(self._rows):
            rows = _Rows(text_of(key), set(), {})
            for type_name, mapped in map(marshal.loads, items):
                rows.types.add(type_name)
                if mapped is not None:
                    rows.mapped[type_name] = mapped
            yield rows
