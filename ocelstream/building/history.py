"""The values of one object over time, from its rows."""

from collections.abc import Hashable
from datetime import datetime
from operator import length_hint
from typing import TYPE_CHECKING, NamedTuple, cast

from ocelstream.building.chains import Transition, ends_of_chain
from ocelstream.building.gathering import parse_time
from ocelstream.building.mapped import MappedRow, WaitingValue
from ocelstream.building.targets import Targets
from ocelstream.building.value_types import cell_text, waiting_value
from ocelstream.model.intake.decoding import emptied
from ocelstream.model.notes import Notes, Repeats, add_repeat, spellings_in, with_notes
from ocelstream.model.problems import show
from ocelstream.model.records import (
    BYTES_PER_PART,
    AttributeValue,
    Object,
    label,
    make_object,
    make_relationship,
)
from ocelstream.model.uniting.sameness import comparable, value_clash
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import Value, as_text
from ocelstream.storage.input.scanner import record_too_large

if TYPE_CHECKING:
    from ocelstream.building.objects import Objects


class _Entry(NamedTuple):
    time: datetime
    value: Value
    text: str | None  # of its cell, if that may be needed
    row: MappedRow


class History:
    """Of one object. Repeats in snapshots go into its notes, where they take little room."""

    def __init__(self, bare: Object, run: "Objects") -> None:
        self._bare, self._run = bare, run
        self._types, self._yielding = run.types[bare.type], run.yielding[bare.type]
        self._snapshots = run.snapshots[bare.type]
        self._histories: dict[str, list[_Entry]] = {}
        self._earliest_old: dict[str, _Entry | None] = {}
        self._emptied: set[str] = set()
        self._targets = Targets(bare, run.gathering.origin)
        self._changes: list[MappedRow] = []  # with `old`, of the latest instant
        self._latest: dict[str, Value | None] = {}  # the values that have a time
        self._repeats: Repeats | None = {}
        self._size = self._size_of_repeats = 0

    def add(self, row: MappedRow) -> None:
        if self._changes and not (row.old and _time_of(row) == _time_of(self._changes[0])):
            self._add_changes()
        if row.old:
            self._changes.append(row)
        elif self._add_values(row):
            for number in row.copies:  # each of which is the same conflict again
                self._add_values(row._replace(number=number))
        if row.links:
            clash = self._targets.clash(row)
            later = Object(self._bare.id, self._bare.type, (), row.links) if clash else self._bare
            self._targets.add(row, wins=not clash or self._run.conflicts.later_wins(clash, later))
        parts = len(self._targets.links) + len(self._changes)
        if self._size + BYTES_PER_PART * parts > self._run.largest:
            raise record_too_large(self._run.largest, self._run.gathering.origin(row))

    def _add_changes(self) -> None:
        by_name: dict[str, list[MappedRow]] = {}
        for row in self._changes:
            by_name.setdefault(row.values[0][0], []).append(row)
        self._changes = []
        for name, rows in by_name.items():
            first, last = rows[0], rows
            steps = [self._step(name, row) for row in rows]
            if len({new for _, new in steps}) > 1:
                known = [self._latest.get(name), *(e.value for e in self._histories.get(name, ()))]
                if ends := ends_of_chain(steps, [*map(_key, known)]):
                    first, last = rows[ends[0]], [rows[ends[1]]]
                    message = f"changes {len(rows)} times at {first.time}; OCEL holds one value "
                    self._advise("passing-value", name, f"{message}then, which is the last", first)
            self._check_chain(name, first)
            for row in last:
                self._add_values(row)

    def _step(self, name: str, row: MappedRow) -> Transition:
        return _key(self._value(name, _old_of(row))), _key(self._value(name, row.values[0][1]))

    def _check_chain(self, name: str, change: MappedRow) -> None:
        old = self._entry(name, EPOCH, _old_of(change), _without_content(change))
        self._earliest_old.setdefault(name, old)
        before, value = self._latest.get(name), old and old.value
        if name in self._latest and _key(before) != _key(value):
            message = f"changes from {_shown(value)} at {change.time}, but was {_shown(before)} "
            self._advise("broken-chain", name, message + "before; a change may be missing", change)

    def _check_last_values(self) -> None:
        """The value at the epoch is about to be replaced. As today's, it should be the last."""
        for name in self._earliest_old:
            today = next((e for e in self._histories.get(name, ()) if e.row.time is None), None)
            if today and _key(today.value) != _key(last := self._latest.get(name)):
                message = f"is {_shown(today.value)} in its table, but its changes end at "
                message += f"{_shown(last)}, which is what the log has; a change may be missing"
                self._advise("broken-chain", name, message, today.row)

    def _advise(self, code: str, name: str, message: str, row: MappedRow) -> None:
        if self._run.unmatched is not None:
            message = f"{label(self._bare)}: {show(name)} {message}"
            position = self._run.gathering.origin(row)
            self._run.reporter.warn(code, message, self._bare.id, position, name)

    def _add_values(self, row: MappedRow) -> list[str]:
        """Returns the attributes whose value in this row has lost a conflict."""
        time, place = _time_of(row), _without_content(row)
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
                if row.time is not None:
                    self._latest[name] = entry.value
        return losers

    def result(self) -> Object:
        if self._changes:
            self._add_changes()
        self._check_last_values()
        olds = self._earliest_old
        entries = [(name, old) for name, old in olds.items() if old is not None]
        for name, of_name in self._histories.items():
            entries += [
                (name, entry) for entry in of_name if name not in olds or entry.time != EPOCH
            ]
        history, cells, in_force = [], [], dict[str, Value]()
        for name, entry in sorted(entries, key=lambda pair: pair[1].time):
            time, value, text, _ = entry
            if name in self._snapshots and name in in_force and _are_equal(in_force[name], value):
                self._note_repeat(name, entry, in_force[name])
                continue
            in_force[name] = value
            history.append(AttributeValue(name, time, value))
            cells += [] if text is None else [(name, time, value, text)]
        links = [*map(make_relationship, self._targets.links)]
        record = make_object(self._bare.id, self._bare.type, history, links)
        if (targets := self._targets.notes()) or cells or self._repeats != {}:
            with_notes(record, Notes(spellings_in(cells), self._repeats, (), targets))
        return record

    def _value(self, name: str, raw: WaitingValue) -> Value | None:
        return None if raw is None else waiting_value(name, raw, self._types[name])

    def _entry(self, name: str, time: datetime, raw: WaitingValue, row: MappedRow) -> _Entry | None:
        if (value := self._value(name, raw)) is None:
            return None
        return _Entry(time, value, cell_text(raw) if name in self._yielding else None, row)

    def _note_repeat(self, name: str, repeat: _Entry, in_force: Value) -> None:
        self._size_of_repeats += BYTES_PER_PART
        if self._repeats is None or self._size_of_repeats > self._run.largest:
            self._repeats = None  # only an append needs them, so only that fails
        else:
            add_repeat(self._repeats, name, repeat.time, in_force, repeat.text)

    def _settle(self, values: dict[str, Value], time: datetime, row: MappedRow) -> list[str]:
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
        self._latest[name] = None
        had_value = name in self._histories or (row.old or {}).get(name) is not None
        if had_value and name not in self._emptied:
            self._emptied.add(name)
            message = f"{label(self._bare)}: {emptied(name, time)}"
            position = self._run.gathering.origin(row)
            self._run.reporter.warn("cleared-value", message, self._bare.id, position, name)


def _without_content(row: MappedRow) -> MappedRow:
    return MappedRow(row.type, row.time, (), (), None, None, row.block, row.source, row.number)


def _time_of(row: MappedRow) -> datetime:
    return EPOCH if row.time is None else parse_time(row.time)


def _old_of(change: MappedRow) -> WaitingValue:
    return (change.old or {})[change.values[0][0]]


def _key(value: Value | None) -> Hashable:
    return None if value is None or value == "" else cast(Hashable, comparable(value))


def _shown(value: Value | None) -> str:
    return "blank" if value is None else show(as_text(value))


def _are_equal(one: Value, other: Value) -> bool:
    return bool(comparable(one) == comparable(other))
