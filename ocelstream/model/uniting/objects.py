"""How two records of one object become one, with the rules for snapshots and first values."""

from collections.abc import Container
from datetime import datetime

from ocelstream.model.notes import notes_of, united_notes, with_notes
from ocelstream.model.problems import Problem, show
from ocelstream.model.records import (
    AttributeValue,
    Object,
    ObjectType,
    Relationship,
    label,
    make_object,
)
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.sameness import (
    ValuesByTime,
    comparable,
    type_conflict,
    value_clash,
    values_by_time,
)
from ocelstream.model.uniting.targets import AppendedTargets, TypeOf
from ocelstream.model.values.marks import Mark, marks_of
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import Value, as_text


class ObjectUnion:
    """Gathers the histories and relations of an object that recurs.

    An `origin` names the log that a mention comes from, in case of a conflict.
    """

    def __init__(self, first: Object, origin: str = "") -> None:
        self._first, self._first_origin = first, origin
        self._history = list(first.attributes)
        self._values = {key: set(values) for key, values in values_by_time(first).items()}
        self._origins = dict.fromkeys(self._values, origin)
        self._links = dict.fromkeys(first.relationships)
        self._notes = notes_of(first)

    def add(self, other: Object, origin: str = "", conflicts: Conflicts | None = None) -> Object:
        """Returns what `other` adds. Without `conflicts`, values that disagree are all kept."""
        if other.type != self._first.type:
            raise type_conflict(self._first, other.type, (self._first_origin, origin))
        given = values_by_time(other)
        if conflicts is not None:
            self._settle(other, given, origin, conflicts)
        history: list[AttributeValue] = []
        for (name, time), values in given.items():
            assert time is not None
            known = self._values.setdefault((name, time), set())
            self._origins.setdefault((name, time), origin)
            history += [AttributeValue(name, time, v) for k, v in values.items() if k not in known]
            known.update(values)
        links: list[Relationship] = [
            link for link in other.relationships if link not in self._links
        ]
        self._history += history
        self._notes = united_notes(self._notes, notes_of(other))
        self._links.update(dict.fromkeys(links))
        return make_object(other.id, other.type, history, links)

    def result(self) -> Object:
        united = make_object(self._first.id, self._first.type, self._history, list(self._links))
        return with_notes(united, self._notes)

    def _settle(
        self, other: Object, given: ValuesByTime, origin: str, conflicts: Conflicts
    ) -> None:
        """Removes the values that lose, from the union or from `given`."""
        known = self._values
        clashes = [key for key in given if key in known and given[key].keys() - known[key]]
        if not clashes:
            return
        first = clashes[0]
        earlier = next(entry for entry in self._history if entry[:2] == first)
        later = next(value for key, value in given[first].items() if key not in known[first])
        clash = value_clash(other, earlier, later, (self._origins[first], origin))
        if conflicts.later_wins(clash, other, len(clashes)):
            for key in clashes:
                del known[key], self._origins[key]
            self._history = [entry for entry in self._history if entry[:2] in known]
        else:
            for key in clashes:
                del given[key]


class AppendedObjects:
    """Unites the objects of a batch with a log's, as the marks on their declarations ask."""

    def __init__(self) -> None:
        self._built: dict[str, set[str]] = {}  # attributes, by object type
        self._snapshots: dict[str, set[str]] = {}
        self.targets = AppendedTargets()

    def declare(self, declared: ObjectType) -> None:
        for name, value_type in declared.attributes.items():
            for mark, names in ((Mark.BUILT, self._built), (Mark.SNAPSHOT, self._snapshots)):
                if mark in marks_of(value_type):
                    names.setdefault(declared.name, set()).add(name)

    def as_new(self, record: Object) -> Object:
        """For an object that the log does not have."""
        if not (names := self._snapshots.get(record.type)):
            return record
        return _with_history(record, without_repeats(record.attributes, names))

    def united(
        self,
        stored: Object,
        later: Object,
        origins: tuple[str, str],
        conflicts: Conflicts,
        type_of: TypeOf,
    ) -> Object:
        if stored.type == later.type:
            stored, later = self.targets.settled(stored, later, origins, conflicts, type_of)
        if later.type in self._built and stored.type == later.type:
            later = _with_history(later, self._without_first_values(stored, later, conflicts))
        union = ObjectUnion(stored, origins[0])
        added = union.add(later, origins[1], conflicts).attributes
        result = union.result()
        if not added or not (names := self._snapshots.get(stored.type)):
            return result
        # What only the log has may be a change, and not a snapshot.
        tonight = {entry[:2] for entry in later.attributes}
        spared = {entry[:2] for entry in result.attributes} - tonight
        return _with_history(result, without_repeats(result.attributes, names, spared))

    def _without_first_values(
        self, stored: Object, later: Object, conflicts: Conflicts
    ) -> list[AttributeValue]:
        """A table without times shows tonight's state, which is not how the object began."""
        first = {name: value for name, time, value in stored.attributes if time == EPOCH}
        known = {(name, comparable(value)) for name, _, value in stored.attributes}
        dated = {(n, comparable(value)) for n, time, value in later.attributes if time != EPOCH}
        kept = []
        for entry in later.attributes:
            name, time, value = entry
            if time != EPOCH or name not in self._built[later.type]:
                kept.append(entry)
            elif (name, comparable(value)) in known:
                continue
            elif name not in first:
                kept.append(entry)
            elif (name, comparable(value)) not in dated:
                conflicts.listener(_kept_first_value(later, entry, first[name]), None)
        return kept


def without_repeats(
    history: list[AttributeValue],
    names: Container[str],
    spared: Container[tuple[str, datetime]] = (),
) -> list[AttributeValue]:
    """In time order, without the values of these attributes that equal the one before."""
    kept, current = [], dict[str, object]()
    for entry in sorted(history, key=lambda entry: entry.time):
        value = comparable(entry.value)
        if entry.name not in names or current.get(entry.name) != value or entry[:2] in spared:
            kept.append(entry)
        current[entry.name] = value
    return kept


def _kept_first_value(record: Object, tonight: AttributeValue, first: Value) -> Problem:
    message = f"{label(record)}: the log has {show(as_text(first))} as the first value of "
    message += f"{show(tonight.name)}, which stays, although the tables now have "
    message += f"{show(as_text(tonight.value))}; only a snapshot or a change can date a new value"
    return Problem("kept-initial", "warning", message, record.id, subject=tonight.name)


def _with_history(record: Object, history: list[AttributeValue]) -> Object:
    return make_object(record.id, record.type, history, record.relationships)
