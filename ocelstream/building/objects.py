"""Makes one object of the rows that have its id. They arrive in the order of their times."""

from collections.abc import Iterator
from datetime import datetime
from operator import length_hint
from typing import Any, NamedTuple

from ocelstream.building.advice import Unmatched
from ocelstream.building.gathering import Gathering, MappedRow, parse_time, unpack_row
from ocelstream.building.value_types import cell_text, waiting_value
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.decoding import emptied
from ocelstream.model.notes import Notes, Repeats, add_repeat, spellings_in, with_notes
from ocelstream.model.problems import Reporter
from ocelstream.model.records import (
    BYTES_PER_PART,
    AttributeValue,
    Object,
    label,
    make_object,
    make_relationship,
)
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.sameness import comparable, type_conflict, value_clash
from ocelstream.model.values.marks import Mark, marks_of
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import Value
from ocelstream.storage.input.cursor import record_too_large


class _Entry(NamedTuple):
    time: datetime
    value: Value
    text: str | None  # of its cell, if that may be needed
    row: MappedRow


class Objects:
    def __init__(
        self,
        gathering: Gathering,
        types: Declarations,
        conflicts: Conflicts,
        reporter: Reporter,
        largest: int,
    ) -> None:
        self.gathering = gathering
        self.types, self.yielding = types.of["object"], types.yielding("object")
        self.conflicts = conflicts
        self.reporter = reporter
        self.largest = largest
        self.snapshots = {
            type_name: {name for name, t in declared.items() if Mark.SNAPSHOT in marks_of(t)}
            for type_name, declared in self.types.items()
        }

    def __iter__(self) -> Iterator[Object]:
        origin, unmatched = self.gathering.origin, Unmatched(self.gathering.blocks)
        for id, packed in self.gathering.object_rows():
            first, history, blocks = None, None, set()
            for row in map(unpack_row, packed):
                first = first or row
                if row.type != first.type:
                    bare = make_object(id, first.type, [], [])
                    raise type_conflict(bare, row.type, (origin(first), origin(row)))
                if row.values is not None:  # it is more than a mention
                    history = history or _History(make_object(id, row.type, [], []), self)
                    history.add(row)
                    blocks.add(row.block)
            assert first is not None
            for block in blocks:
                self.gathering.counts[block].made += 1
            unmatched.see(id, first.type, has_rows=history is not None)
            yield history.result() if history else make_object(id, first.type, [], [])
        unmatched.advise(self.reporter)


class _History:
    """Of one object. Repeats in snapshots go into its notes, where they take little room."""

    def __init__(self, bare: Object, run: Objects) -> None:
        self._bare, self._run = bare, run
        self._types, self._yielding = run.types[bare.type], run.yielding[bare.type]
        self._snapshots = run.snapshots[bare.type]
        self._histories: dict[str, list[_Entry]] = {}
        self._earliest_old: dict[str, _Entry | None] = {}
        self._emptied: set[str] = set()
        self._links: dict[tuple[str, str], None] = {}
        self._repeats: Repeats | None = {}
        self._size = self._size_of_repeats = 0

    def add(self, row: MappedRow) -> None:
        time = EPOCH if row.time is None else parse_time(row.time)
        place = row._replace(values=(), links=[])
        for name, old in (row.old or {}).items():
            if name not in self._earliest_old:
                self._earliest_old[name] = self._entry(name, EPOCH, old, place)
        entries = {}
        for name, raw in row.values:
            if entry := self._entry(name, time, raw, place):
                entries[name] = entry
            elif row.time is not None:
                self._empty(name, time, row)
        losers = self._settle({name: entry.value for name, entry in entries.items()}, time, row)
        for name, entry in entries.items():
            if name not in losers:
                self._append(name, entry)
        self._links.update(dict.fromkeys(row.links))
        if self._size + BYTES_PER_PART * len(self._links) > self._run.largest:
            raise record_too_large(self._run.largest, self._run.gathering.origin(row))

    def result(self) -> Object:
        olds = self._earliest_old
        entries = [(name, old) for name, old in olds.items() if old is not None]
        for name, own in self._histories.items():
            entries += [(name, entry) for entry in own if name not in olds or entry.time != EPOCH]
        history, cells, in_force = [], [], dict[str, Value]()
        for name, entry in sorted(entries, key=lambda pair: pair[1].time):
            time, value, text, _ = entry
            if name in self._snapshots and name in in_force and _are_equal(in_force[name], value):
                self._note_repeat(name, entry, in_force[name])
                continue
            in_force[name] = value
            history.append(AttributeValue(name, time, value))
            cells += [] if text is None else [(name, time, value, text)]
        links = [*map(make_relationship, self._links)]
        record = make_object(self._bare.id, self._bare.type, history, links)
        has_notes = cells or self._repeats != {}
        return with_notes(record, Notes(spellings_in(cells), self._repeats) if has_notes else None)

    def _entry(self, name: str, time: datetime, raw: Any, row: MappedRow) -> _Entry | None:
        if raw is None or (value := waiting_value(name, raw, self._types[name])) is None:
            return None
        return _Entry(time, value, cell_text(raw) if name in self._yielding else None, row)

    def _note_repeat(self, name: str, repeat: _Entry, in_force: Value) -> None:
        self._size_of_repeats += BYTES_PER_PART
        if self._repeats is None or self._size_of_repeats > self._run.largest:
            self._repeats = None  # only an append needs them, so only that fails
        else:
            add_repeat(self._repeats, name, repeat.time, in_force, repeat.text)

    def _settle(self, values: dict[str, Any], time: datetime, row: MappedRow) -> list[str]:
        """Returns the attributes whose value in this row loses."""
        clashes = [
            name
            for name, value in values.items()
            if (entries := self._histories.get(name))
            and entries[-1].time == time
            and not _are_equal(entries[-1].value, value)
        ]
        if not clashes:
            return clashes
        name, origin = clashes[0], self._run.gathering.origin
        rival = self._histories[name][-1]
        earlier = AttributeValue(name, time, rival.value)
        origins = origin(rival.row), origin(row)
        clash = value_clash(self._bare, earlier, values[name], origins)
        history = [(name, time, value) for name, value in values.items()]
        later = Object(self._bare.id, self._bare.type, history, row.links)
        if not self._run.conflicts.later_wins(clash, later, len(clashes)):
            return clashes
        for name in clashes:
            self._histories[name].pop()
        return []

    def _append(self, name: str, entry: _Entry) -> None:
        entries = self._histories.setdefault(name, [])
        self._emptied.discard(name)
        if entries and entries[-1].time == entry.time:
            return
        # The last entry can no longer lose a conflict, so it can go if it is a repeat. But the
        # value at the epoch may yet be replaced by the `old` of a change.
        is_repeat = len(entries) > 1 and _are_equal(entries[-2].value, entries[-1].value)
        if is_repeat and name in self._snapshots and entries[-2].time != EPOCH:
            self._note_repeat(name, entries.pop(), entries[-1].value)
        else:
            self._size += BYTES_PER_PART + length_hint(entry.value)
        entries.append(entry)

    def _empty(self, name: str, time: datetime, row: MappedRow) -> None:
        had_value = name in self._histories or (row.old or {}).get(name) is not None
        if had_value and name not in self._emptied:
            self._emptied.add(name)
            message = f"{label(self._bare)}: {emptied(name, time)}"
            position = self._run.gathering.origin(row)
            self._run.reporter.warn("cleared-value", message, self._bare.id, position, name)


def _are_equal(one: Any, other: Any) -> bool:
    return bool(comparable(one) == comparable(other))
