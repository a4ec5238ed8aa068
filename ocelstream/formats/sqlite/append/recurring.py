"""What an append does with a record whose id the log has already."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ocelstream.formats.tabular.guessing import guess_cell
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Problem, show
from ocelstream.model.records import (
    AttributeValue,
    Event,
    Object,
    kind_of,
    label,
    make_event,
    make_object,
    named_values,
)
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.sameness import ObjectUnion, comparable, without_repeats
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import Inferred, Value, as_text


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
                message = (
                    f"{label(later)}: the log has {show(as_text(initial[name]))} as the first "
                )
                message += f"value of {show(name)}, which stays, although the tables now have "
                message += (
                    f"{show(as_text(value))}; only a snapshot or a change can date a new value"
                )
                problem = Problem("kept-initial", "warning", message, later.id, subject=name)
                self.conflicts.listener(problem, None)
        return kept


def spelt_as_stored(record: Any, stored: Object | Event, own_types: Declarations) -> Any:
    """The log has 1.5 for a cell 1.50, also after its column has become text. That is no change."""
    declared = own_types.of[kind_of(record)].get(record.type, {})
    texts = {pair for pair in named_values(stored) if type(pair[1]) is str}

    def spelt(name: str, value: Value) -> Value:
        if (
            type(value) is not str
            or not isinstance(declared.get(name), Inferred)
            or (name, value) in texts
        ):
            return value
        guess = guess_cell(value)
        forms = [as_text(guess), *([f"{guess}.0"] if type(guess) is int else [])]
        return next((text for text in forms if (name, text) in texts), value)

    if isinstance(record, Event):
        values = {name: spelt(name, value) for name, value in record.attributes.items()}
        return make_event(record.id, record.type, record.time, values, record.relationships)
    return _with_history(
        record, [AttributeValue(n, t, spelt(n, v)) for n, t, v in record.attributes]
    )


def _with_history(record: Object, history: list[AttributeValue]) -> Object:
    return make_object(record.id, record.type, history, record.relationships)
