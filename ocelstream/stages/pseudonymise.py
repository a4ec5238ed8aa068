"""Replaces ids with keyed hashes, and drops the attributes that nobody named, record by record."""

import hmac
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta, tzinfo

from ocelstream.model.batches import Batch
from ocelstream.model.notes import (
    Notes,
    Repeats,
    notes_of,
    relinked_notes,
    renamed_notes,
    with_notes,
    with_values,
)
from ocelstream.model.problems import OnProblem, Reporter, error, show
from ocelstream.model.records import (
    TYPE_CLASSES,
    Event,
    Object,
    Record,
    kind_of,
    make_relationship,
    named_values,
)
from ocelstream.model.settings import checked_settings
from ocelstream.model.values.marks import retyped
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.model.values.times import with_nanoseconds
from ocelstream.model.values.types import Value, as_text
from ocelstream.stages.common.arguments import Names, name_set
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.retiming import retimed
from ocelstream.stages.common.steps import Step, Types, step_stage

SHORTEST_KEY = 16
_BYTES_KEPT = 16  # of a hash


def pseudonymise(
    records: Iterable[Record],
    *,
    key: bytes,
    keep_attributes: Names = (),
    hash_attributes: Names = (),
    shift_days: int = 0,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Replace every id with its pseudonym under a secret key, and drop all unnamed attributes.

    White space around `key` does not count, so it can be the content of a key file.
    Types, qualifiers, times and order remain, so the result is not anonymous.

    >>> import ocelstream as ocel
    >>> list(ocel.pseudonymise([ocel.Object("b1", "Bike")], key=b"only for this example"))[0].id
    'a2c00da67c128196eca7e20c1f3035ee'
    """
    settings = checked_settings(timezone=timezone)
    kept, hashed = name_set(keep_attributes), name_set(hash_attributes)
    for name in sorted(kept & hashed):
        raise error("usage", f"{show(name)} cannot be both kept and hashed; choose one")
    step = _Pseudonyms(checked_key(key), kept, hashed, _checked_shift(shift_days))
    return step_stage(step, records, Reporter(on_problem, strict=strict), settings)


def checked_key(key: object) -> bytes:
    """No message may show it."""
    if not isinstance(key, bytes | bytearray):
        raise error("usage", f"the key must be bytes, not {type(key).__name__}")
    if len(secret := bytes(key).strip()) < SHORTEST_KEY:
        message = f"the key must have at least {SHORTEST_KEY} bytes, or it could be guessed; "
        raise error("usage", message + "--new-key makes one, under a name that is not taken")
    return secret


def _checked_shift(given: object) -> timedelta:
    days = plain_scalar(given)
    if type(days) is not int or abs(days) > (date.max - date.min).days:
        message = f"the shift must be a whole number of days within the calendar, not {show(given)}"
        raise error("usage", message)
    return timedelta(days)


def _of_spelling(name: str, value_type: str) -> str:
    message = f"{show(name)} is of type {value_type}, and is hashed as we spell it, so its "
    message += "pseudonyms may not match those of a log in which it has another type or zone, as "
    return message + "12 and 12.0 do not; if they must, make it a string where the log is built"


class _Pseudonyms(Step):
    def __init__(
        self, key: bytes, kept: frozenset[str], hashed: frozenset[str], shift: timedelta
    ) -> None:
        self._key, self._shift = key, shift
        self._hashed, self._named = hashed, kept | hashed
        self._advised: set[str] = set()
        self.checks = (NameCheck("attribute", self._named),)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        result: Types = []
        for declared in types:
            self.checks[0].see(declared.attributes)
            for name, value_type in declared.attributes.items():
                if name in self._hashed and value_type != "string" and name not in self._advised:
                    self._advised.add(name)
                    reporter.warn("hashed-number", _of_spelling(name, value_type), subject=name)
            attributes = {
                name: retyped(value_type, "string") if name in self._hashed else value_type
                for name, value_type in declared.attributes.items()
                if name in self._named
            }
            result.append(TYPE_CLASSES[kind_of(declared)](declared.name, attributes))
        return result

    def apply_to_batch(self, batch: Batch, reporter: Reporter) -> Batch:
        if batch.has_notes():
            return super().apply_to_batch(batch, reporter)
        kept = {}
        for type_name, used in batch.value_types().items():
            self.checks[0].see(used)
            kept[type_name] = {name: name for name in used if name in self._named}
        ids, targets = batch.ids(), batch.targets()
        pseudonyms = {id: self._pseudonym(id) for id in {*ids, *targets}}
        batch = batch.renamed({}, kept).with_ids(
            [pseudonyms[id] for id in ids], [pseudonyms[id] for id in targets]
        )
        if self._hashed:
            batch = Batch(with_values(record, self._value) for record in batch)
        if self._shift:
            batch = Batch(retimed(record, self._shifted, reporter) for record in batch)
        return batch

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event:
        if self.checks[0].missing:
            self.checks[0].see(name for name, _ in named_values(record))
        pseudonym = self._pseudonym
        copy = with_values(record, self._value)
        copy.id = pseudonym(record.id)
        copy.relationships = [make_relationship((pseudonym(to), q)) for to, q in copy.relationships]
        if notes := relinked_notes(notes_of(record), lambda to, q: (pseudonym(to), q)):
            with_notes(copy, self._notes(notes, copy))
        return retimed(copy, self._shifted, reporter) if self._shift else copy

    def _pseudonym(self, text: str) -> str:
        """Users keep these, so they must never change."""
        digest = hmac.digest(self._key, text.encode("utf-8", "surrogatepass"), "sha256")
        return digest[:_BYTES_KEPT].hex()

    def _value(self, name: str, time: object, value: Value) -> Value | None:
        if name in self._hashed:
            return self._pseudonym(as_text(value))
        return value if name in self._named else None

    def _shifted(self, time: datetime) -> datetime:
        return with_nanoseconds(time + self._shift, getattr(time, "nanosecond", 0))

    def _notes(self, notes: Notes, copy: Object | Event) -> Notes:
        """They hold the text of cells too, and an append would store some of that."""
        notes = renamed_notes(notes, {name: name for name in self._named})
        repeats: Repeats = {}
        for key, times in (notes.repeats or {}).items():
            key = (key[0], "", "") if key[0] in self._hashed else key
            repeats[key] = repeats.get(key, bytearray()) + times
        return Notes(
            {key: text for key, text in notes.spellings.items() if key[0] not in self._hashed},
            notes.repeats and repeats,
            tuple(v for _, v in named_values(copy) if type(v) is str and v in notes.misfits),
            notes.targets,
        )
