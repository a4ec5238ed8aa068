"""Makes one object of the rows that have its id. They arrive in the order of their times."""

from collections.abc import Iterator
from datetime import datetime
from operator import length_hint
from typing import Any, NamedTuple

from ocelstream.building.gathering import Gathering, Row, parse_time, unpack_row
from ocelstream.building.value_types import Converters
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import (
    BYTES_PER_PART,
    AttributeValue,
    Object,
    label,
    make_object,
    make_relationship,
)
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.sameness import (
    comparable,
    type_conflict,
    value_clash,
    without_repeats,
)
from ocelstream.model.values.times import EPOCH, format_time
from ocelstream.model.values.types import bare_value
from ocelstream.storage.input.cursor import record_too_large


class _Entry(NamedTuple):
    time: datetime
    value: Any
    row: Row


class Objects:
    def __init__(
        self,
        gathering: Gathering,
        converters: Converters,
        conflicts: Conflicts,
        reporter: Reporter,
        largest: int,
        snapshots: dict[str, set[str]],
    ) -> None:
        """`snapshots` has the attributes, by type, whose repeated values are dropped."""
        self.gathering = gathering
        self.converters = converters
        self.conflicts = conflicts
        self.reporter = reporter
        self.largest = largest
        self.snapshots = snapshots

    def __iter__(self) -> Iterator[Object]:
        origin = self.gathering.origin
        for id, packed in self.gathering.object_rows():
            first, story, blocks = None, None, set()
            for row in map(unpack_row, packed):
                first = first or row
                if row.type != first.type:
                    bare = make_object(id, first.type, [], [])
                    raise type_conflict(bare, row.type, (origin(first), origin(row)))
                if row.values is not None:  # it is more than a mention
                    story = story or _Story(make_object(id, row.type, [], []), self)
                    story.add(row)
                    blocks.add(row.block)
            assert first is not None
            for block in blocks:
                self.gathering.counts[block].made += 1
            yield story.result() if story else make_object(id, first.type, [], [])


class _Story:
    def __init__(self, bare: Object, run: Objects) -> None:
        self._bare, self._run = bare, run
        self._convert = run.converters[bare.type]
        self._snapshots = run.snapshots.get(bare.type, set())
        self._histories: dict[str, list[_Entry]] = {}
        self._earliest_old: dict[str, Any] = {}
        self._emptied: set[str] = set()
        self._links: dict[tuple[str, str], None] = {}
        self._size = 0

    def add(self, row: Row) -> None:
        time = EPOCH if row.time is None else parse_time(row.time)
        for name, old in (row.old or {}).items():
            self._earliest_old.setdefault(name, None if old is None else self._convert[name](old))
        values = {n: self._convert[n](raw) for n, raw in row.values if raw is not None}
        for name, raw in row.values:
            if raw is None:
                self._empty(name, time, row)
        losers = self._settle(values, time, row)
        for name, value in values.items():
            if name not in losers:
                self._append(name, _Entry(time, value, row._replace(values=(), links=[])))
        self._links.update(dict.fromkeys(row.links))
        if self._size + BYTES_PER_PART * len(self._links) > self._run.largest:
            raise record_too_large(self._run.largest, self._run.gathering.origin(row))

    def result(self) -> Object:
        olds = self._earliest_old
        history = [AttributeValue(n, EPOCH, old) for n, old in olds.items() if old is not None]
        for name, entries in self._histories.items():
            for time, value, _ in entries:
                if name not in olds or time != EPOCH:
                    history.append(AttributeValue(name, time, value))
        history = without_repeats(history, self._snapshots)
        links = [*map(make_relationship, self._links)]
        return make_object(self._bare.id, self._bare.type, history, links)

    def _settle(self, values: dict[str, Any], time: datetime, row: Row) -> list[str]:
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
        earlier = AttributeValue(name, time, bare_value(rival.value))
        origins = origin(rival.row), origin(row)
        clash = value_clash(self._bare, earlier, bare_value(values[name]), origins)
        history = [(name, time, bare_value(value)) for name, value in values.items()]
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
        # Only now is the last one final. That at the epoch may still yield to an old value.
        is_repeat = len(entries) > 1 and _are_equal(entries[-2].value, entries[-1].value)
        if is_repeat and name in self._snapshots and entries[-2].time != EPOCH:
            entries.pop()
        else:
            self._size += BYTES_PER_PART + length_hint(entry.value)
        entries.append(entry)

    def _empty(self, name: str, time: datetime, row: Row) -> None:
        had_value = name in self._histories or (row.old or {}).get(name) is not None
        if had_value and name not in self._emptied:
            self._emptied.add(name)
            message = f"{label(self._bare)}: {show(name)} is emptied at {format_time(time)}, "
            message += "which OCEL cannot say; its earlier value stays in force"
            position = self._run.gathering.origin(row)
            self._run.reporter.warn("cleared-value", message, self._bare.id, position, name)


def _are_equal(one: Any, other: Any) -> bool:
    return bool(comparable(bare_value(one)) == comparable(bare_value(other)))
