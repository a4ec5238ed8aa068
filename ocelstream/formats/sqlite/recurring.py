"""What an append does with a record whose id the log has already."""

from collections.abc import Mapping
from dataclasses import dataclass

from ocelstream.model.conflicts import Conflicts
from ocelstream.model.problems import Problem, show
from ocelstream.model.records import AttributeValue, Object, label, make_object
from ocelstream.model.times import EPOCH
from ocelstream.model.uniting import ObjectUnion, comparable, without_repeats
from ocelstream.model.values import as_text


@dataclass(frozen=True)
class AppendRules:
    conflicts: Conflicts
    validate: bool = False
    snapshots: Mapping[str, set[str]] | None = None  # set for a batch from `build`

    def as_new(self, record: Object) -> Object:
        if not (names := (self.snapshots or {}).get(record.type)):
            return record
        return _with_history(record, without_repeats(record.attributes, names))

    def united(self, stored: Object, later: Object, origins: tuple[str, str]) -> Object:
        if self.snapshots is not None and stored.type == later.type:
            later = _with_history(later, self._without_initial_values(stored, later))
        union = ObjectUnion(stored, origins[0])
        added = union.add(later, origins[1], self.conflicts).attributes
        result = union.result()
        if not added or not (names := (self.snapshots or {}).get(stored.type)):
            return result
        spared = {entry[:2] for entry in result.attributes} - {entry[:2] for entry in added}
        return _with_history(result, without_repeats(result.attributes, names, spared))

    def _without_initial_values(self, stored: Object, later: Object) -> list[AttributeValue]:
        """A table without times shows tonight's state, which is not how the object began."""
        initial = {name: value for name, time, value in stored.attributes if time == EPOCH}
        known = {(name, comparable(value)) for name, _, value in stored.attributes}
        dated = {(n, comparable(value)) for n, time, value in later.attributes if time != EPOCH}
        kept = []
        for entry in later.attributes:
            name, time, value = entry
            if time == EPOCH and (name, comparable(value)) in known:
                continue
            if time != EPOCH or name not in initial:
                kept.append(entry)
            elif (name, comparable(value)) not in dated:
                message = f"{label(later)}: {show(name)} is now {show(as_text(value))}, but has no "
                message += f"time for that, so the log keeps {show(as_text(initial[name]))}; "
                message += "give the block a `time` to record changes"
                problem = Problem("kept-initial", "warning", message, later.id, subject=name)
                self.conflicts.listener(problem, None)
        return kept


def _with_history(record: Object, history: list[AttributeValue]) -> Object:
    return make_object(record.id, record.type, history, record.relationships)
