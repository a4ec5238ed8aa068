"""What is known of a record beyond its fields. Records carry these *notes* through every stage.

- How its cells were spelt. If another log has the attribute as a string, the cell 1.50 must not
  become "1.5" there.
- Which snapshots repeated the one before. Such a repeat is a change after all, if the log that it
  joins has another value between the two.
- Which of its misfits have been warned of, so that each is reported once.
- Which of its relations may have only one target, so that another is a correction.

A note never outranks a field. If a program has changed a value, its notes no longer apply.
"""

import marshal
from collections.abc import Callable, Container, Iterable, Mapping
from datetime import datetime
from math import isfinite
from typing import Any, NamedTuple, TypeVar, cast

from ocelstream.model.problems import error
from ocelstream.model.records import AttributeValue, Event, Object, label, make_event, make_object
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import format_time, instant
from ocelstream.model.values.types import Value, as_text

Content = TypeVar("Content", bound=Object | Event)

# By attribute, the instant of an object's value, and our own text for that value.
Spellings = dict[tuple[str, int | None, str], str]
# By attribute, our own text and the cell's. The times are text too, which takes far less memory.
Repeats = dict[tuple[str, str, str], bytearray]
# It gets an attribute, the time of an object's value, and the value.
ChangeValue = Callable[[str, datetime | None, Value], Value | None]
ChangeRelation = Callable[[str, str], tuple[str, str]]  # it gets a target and a qualifier

_NO_VALUE = ""  # in place of our text, for a cell that spells no value
_parse_time = TimeParser().parse


class Notes(NamedTuple):
    """Records share their notes, so these are never changed."""

    spellings: Spellings
    repeats: Repeats | None  # None if there were more than a record may hold
    misfits: tuple[str, ...] = ()
    targets: tuple[tuple[str, str, str, str], ...] = ()  # see `uniting/targets.py`


NOTHING_TO_ADD = Notes({}, {})  # unlike no notes, this says that the values are spelt as ours


def notes_of(record: object) -> Notes | None:
    return getattr(record, "_notes", None)


def with_notes(record: Content, notes: Notes | None) -> Content:
    """Only for a record that the caller has just made."""
    if notes is not None:
        record._notes = notes  # type: ignore[union-attr]
    return record


def copy_of(record: Content) -> Content:
    """It shares the notes and the fields, so give it new fields instead of changing those."""
    id, type_name, links = record.id, record.type, record.relationships
    copy: Any
    if isinstance(record, Event):
        copy = make_event(id, type_name, record.time, record.attributes, links)
    else:
        copy = make_object(id, type_name, record.attributes, links)
    return cast(Content, with_notes(copy, notes_of(record)))


def with_values(record: Content, change: ChangeValue) -> Content:
    """A copy, in which each value is what `change` makes of it. None drops the value."""
    copy = copy_of(record)
    if isinstance(copy, Event):
        values, copy.attributes = copy.attributes, {}
        for name, value in values.items():
            if (new := change(name, None, value)) is not None:
                copy.attributes[name] = new
    elif isinstance(copy, Object):
        history, copy.attributes = copy.attributes, []
        for name, time, value in history:
            if (new := change(name, time, value)) is not None:
                copy.attributes.append(AttributeValue(name, time, new))
    return copy


def with_misfits(record: Content, texts: Iterable[str]) -> Content:
    """Notes that these have been reported. Only for a record that the caller has just made."""
    notes = notes_of(record) or NOTHING_TO_ADD
    misfits = tuple(dict.fromkeys([*notes.misfits, *texts]))
    return with_notes(record, notes._replace(misfits=misfits)) if misfits else record


def note_spellings(record: Object | Event, spellings: Spellings) -> None:
    """Only for a record that the caller has just made."""
    notes = getattr(record, "_notes", NOTHING_TO_ADD)
    record._notes = Notes(spellings, *notes[1:]) if spellings else notes  # type: ignore[union-attr]


def spellings_in(cells: Iterable[tuple[str, datetime | None, Value, str]]) -> Spellings:
    """Each cell is an attribute, the time of an object's value, the value, and the cell's text."""
    return {
        (name, None if time is None else instant(time), ours): text
        for name, time, value, text in cells
        if text is not value and text != (ours := as_text(value))
    }


def note_event_spellings(event: Event, cells: Iterable[tuple[str, object]]) -> None:
    """Each cell is an attribute of the new event, and what its value was made from."""
    values = event.attributes
    spellings: Spellings = {}
    for name, raw in cells:
        value = values.get(name)
        if type(value) is float and raw == repr(value) and isfinite(value):
            continue
        if value is None:  # such as the date 0000-00-00
            spellings[name, None, _NO_VALUE] = as_text(raw)
        elif value is not raw and (text := as_text(raw)) != (ours := as_text(value)):
            spellings[name, None, ours] = text
    note_spellings(event, spellings)


def add_repeat(repeats: Repeats, name: str, time: datetime, value: Value, text: str | None) -> None:
    """`text` is that of its cell, if the spelling may matter."""
    ours = "" if text is None else as_text(value)
    times = repeats.setdefault((name, ours, text or ""), bytearray())
    times += f"{format_time(time)} ".encode()


def with_spellings(record: Content, names: Container[str]) -> Content:
    """The record with its cells' own text, where it is noted, for these attributes."""
    if (notes := notes_of(record)) is None or not notes.spellings:
        return record

    def spelt(name: str, time: object, value: Value) -> Value:
        if name not in names or not isinstance(value, int | float | datetime):
            return value
        at = instant(time) if isinstance(time, datetime) and time.tzinfo else None
        return notes.spellings.get((name, at, as_text(value)), value)

    copy = with_values(record, spelt)
    if isinstance(copy, Event):
        for (name, _, ours), text in notes.spellings.items():
            if ours == _NO_VALUE and name in names:
                copy.attributes.setdefault(name, text)
    return copy


def with_repeats(record: Object) -> Object:
    """The object with an entry for every snapshot. Each repeat has the value then in force."""
    if (notes := notes_of(record)) is None or notes.repeats == {}:
        return record
    if notes.repeats is None:
        message = f"{label(record)} has more snapshots than one record may hold; append fewer at "
        raise error("record-too-large", message + "a time, or raise --max-record-size", record.id)
    entries: list[tuple[datetime, str, Value | None]] = [(t, n, v) for n, t, v in record.attributes]
    spellings = dict(notes.spellings)
    for (name, ours, text), times in notes.repeats.items():
        for time in map(_parse_time, times.decode().split()):
            entries.append((time, name, None))
            if text != ours:
                spellings[name, instant(time), ours] = text
    history, in_force = [], dict[str, Value]()
    for time, name, value in sorted(entries, key=lambda entry: entry[0]):
        if value is not None:
            in_force[name] = value
        if name in in_force:
            history.append(AttributeValue(name, time, in_force[name]))
    copy = make_object(record.id, record.type, history, record.relationships)
    return with_notes(copy, Notes(spellings, {}, *notes[2:]))


def renamed_notes(notes: Notes, new_names: Mapping[str, str]) -> Notes:
    """The notes on these attributes alone, under their new names."""

    def renamed(by_name: dict[Any, Any]) -> dict[Any, Any]:
        return {(new_names[k[0]], *k[1:]): v for k, v in by_name.items() if k[0] in new_names}

    return Notes(renamed(notes.spellings), notes.repeats and renamed(notes.repeats), *notes[2:])


def relinked_notes(notes: Notes | None, change: ChangeRelation) -> Notes | None:
    """For a record whose relations have got other targets or qualifiers."""
    if notes is None or not notes.targets:
        return notes
    return notes._replace(targets=tuple((*change(*each[:2]), *each[2:]) for each in notes.targets))


def moved_notes(
    notes: Notes, times: Mapping[datetime, datetime], move: Callable[[datetime], datetime]
) -> Notes:
    """For an object whose `times` have been moved. Its repeats are moved here."""
    instants = {instant(old): instant(new) for old, new in times.items()}
    spellings = {
        (name, at and instants.get(at), ours): text
        for (name, at, ours), text in notes.spellings.items()
    }
    repeats: Repeats = {}
    for key, texts in (notes.repeats or {}).items():
        moved = map(move, map(_parse_time, texts.decode().split()))
        repeats[key] = bytearray("".join(f"{format_time(time)} " for time in moved).encode())
    return Notes(spellings, notes.repeats and repeats, *notes[2:])


def united_notes(first: Notes | None, second: Notes | None) -> Notes | None:
    """For two records that become one. Repeats go, since other values may be in force now."""
    if first is None and second is None:
        return None
    first, second = first or NOTHING_TO_ADD, second or NOTHING_TO_ADD
    misfits = tuple(dict.fromkeys(first.misfits + second.misfits))
    return Notes(second.spellings | first.spellings, {}, misfits, second.targets or first.targets)


def pack_notes(notes: Notes) -> bytes:
    return b"" if notes == NOTHING_TO_ADD else marshal.dumps(notes[:], 2)


def pack_spellings(cells: Iterable[tuple[str, datetime | None, Value, str]]) -> bytes:
    """Notes of nothing but the `spellings_in` these."""
    return marshal.dumps((spellings, {}, (), ()), 2) if (spellings := spellings_in(cells)) else b""


def unpack_notes(data: bytes) -> Notes:
    return Notes(*marshal.loads(data)) if data else NOTHING_TO_ADD
