"""Drops, renames and retypes attributes, renames types, and respells times, record by record."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from typing import TypeVar, get_args

from ocelstream.model.batches import Batch, for_looking, keeping_links, renamed
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.decoding import emptied
from ocelstream.model.notes import copy_of, with_misfits, with_spellings, with_values
from ocelstream.model.problems import OcelError, OnProblem, Reporter, error, show
from ocelstream.model.records import (
    TYPE_CLASSES,
    AttributeValue,
    Event,
    EventType,
    Object,
    ObjectType,
    Record,
    kind_of,
    label,
    named_values,
    oldest_first,
    warn_of,
)
from ocelstream.model.settings import checked_settings
from ocelstream.model.values.fit import fit
from ocelstream.model.values.marks import retyped
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import with_fixed_offset
from ocelstream.model.values.types import Value, ValueType, value_type_named
from ocelstream.stages.common.arguments import Names, name_set, one_name, pairs_by_name
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.retiming import retimed
from ocelstream.stages.common.steps import Step, Types, step_stage

Renames = Mapping[str, str] | Iterable[tuple[str, str]]
T = TypeVar("T")


def project(
    records: Iterable[Record],
    *,
    keep_attributes: Names | None = None,
    drop_attributes: Names = (),
    rename_attributes: Renames = (),
    of_type: Names | None = None,
    rename_types: Renames = (),
    set_types: Renames = (),
    drop_o2o: bool = False,
    to_timezone: str | tzinfo | None = None,
    timezone: str | tzinfo | None = None,
    time_format: str | Sequence[str] | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Keep, drop or rename attributes, on every type or only `of_type`. Declarations follow.

    `set_types` gives attributes another value type, and converts their values.
    `to_timezone` respells every time with that zone's offset.
    All options refer to the names that the input has. Types renamed to one name are united.

    >>> import ocelstream as ocel
    >>> records = ocel.project(ocel.read("fixtures/bikes.json"), rename_types={"Bike": "Cycle"})
    >>> next(records).name
    'Cycle'
    """
    settings = checked_settings(timezone=timezone, time_format=time_format)
    retyping = _Retyping(set_types, settings.times)
    step = _Projection(
        keep_attributes,
        drop_attributes,
        rename_attributes,
        of_type,
        rename_types,
        drop_o2o,
        retyping,
    )
    reporter = Reporter(on_problem, strict=strict)
    zone = checked_settings(timezone=to_timezone).timezone
    projected = step_stage(step, records, reporter, settings)
    return projected if zone is None else step_stage(_Rezoning(zone), projected, reporter, settings)


class _Rezoning(Step):
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event:
        return retimed(record, self._respelt, reporter)

    def _respelt(self, time: datetime) -> datetime:
        return with_fixed_offset(time.astimezone(self._zone))


class _Retyping:
    """`--set-type`."""

    def __init__(self, types: Renames, times: TimeParser) -> None:
        given = pairs_by_name(types, "value type")
        self.types = {name: _value_type(spelling) for name, spelling in given.items()}
        self._strings = {name for name, value_type in self.types.items() if value_type == "string"}
        self._others = self.types.keys() - self._strings
        self._times = times

    def declare(self, attributes: dict[str, ValueType]) -> dict[str, ValueType]:
        return {
            name: retyped(value_type, self.types[name]) if name in self.types else value_type
            for name, value_type in attributes.items()
        }

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event:
        record = with_spellings(record, self._strings)
        copy: Object | Event
        if isinstance(record, Event):
            copy = with_values(record, lambda name, _, v: self._retyped(record, name, v, reporter))
        else:
            copy = copy_of(record)
            copy.attributes = self._retyped_history(record, reporter)
        misfits = [v for n, v in named_values(copy) if n in self._others and type(v) is str]
        return with_misfits(copy, misfits)

    def _retyped_history(self, record: Object, reporter: Reporter) -> list[AttributeValue]:
        history: list[AttributeValue] = []
        for name, time, raw in oldest_first(record.attributes):
            if (value := self._retyped(record, name, raw, reporter)) is not None:
                history.append(AttributeValue(name, time, value))
            elif any(entry.name == name for entry in history):
                warn_of(record, reporter, "cleared-value", emptied(name, time), name)
        return history

    def _retyped(
        self, record: Object | Event, name: str, value: Value, reporter: Reporter
    ) -> Value | None:
        if (value_type := self.types.get(name)) is None:
            return value
        if type(value) is bool and value_type in ("integer", "float"):
            value = int(value)  # the one cast: a flag fits no number, but this asks for 1 and 0
        fitted = fit(name, value, value_type, self._times)
        if fitted.code:
            warn_of(record, reporter, fitted.code, fitted.message(), name)
        return fitted.value


class _Projection(Step):
    def __init__(
        self,
        keep_attributes: Names | None,
        drop_attributes: Names,
        rename_attributes: Renames,
        of_type: Names | None,
        rename_types: Renames,
        drop_o2o: bool,
        retyping: _Retyping,
    ) -> None:
        self._retyping = retyping
        self._keep = None if keep_attributes is None else name_set(keep_attributes)
        self._drop = name_set(drop_attributes)
        self._rename = _mapping(rename_attributes)
        self._scope = None if of_type is None else name_set(of_type)
        self._rename_types = _mapping(rename_types)
        self._drop_o2o = drop_o2o
        self._type_names = NameCheck("type", [*self._rename_types, *(self._scope or ())])
        what = "attribute" if of_type is None else "attribute, in the types given, called"
        named = [*(self._keep or ()), *self._drop, *self._rename, *self._retyping.types]
        self._attribute_names = NameCheck(what, named)
        self.checks = (self._type_names, self._attribute_names)

    def declare(self, types: Types, reporter: Reporter) -> Iterable[ObjectType | EventType]:
        united = Declarations()
        for declared in types:
            attributes = declared.attributes
            if self._is_in_scope(declared.name):
                attributes = self._retyping.declare(attributes)
            attributes = self._projected(declared, declared.name, attributes)
            name = self._rename_types.get(declared.name, declared.name)
            united.add(TYPE_CLASSES[kind_of(declared)](name, attributes))
        return united.records()

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event:
        if self._retyping.types and self._is_in_scope(record.type):
            record = self._retyping.apply(record, reporter)
        names = self._new_names(record, record.type, [name for name, _ in named_values(record)])
        copy = renamed(record, self._rename_types.get(record.type, record.type), names)
        return keeping_links(copy, []) if self._drop_o2o and isinstance(copy, Object) else copy

    def apply_to_batch(self, batch: Batch, reporter: Reporter) -> Batch:
        if self._retyping.types or (names := self._new_names_by_type(batch)) is None:
            return super().apply_to_batch(batch, reporter)
        batch = batch.renamed(self._rename_types, names)
        if self._drop_o2o and batch.kind == "object":
            return batch.with_links(bytes(sum(batch.link_counts())))
        return batch

    def _new_names_by_type(self, batch: Batch) -> dict[str, dict[str, str]] | None:
        """None if two names would clash, which is a fault only if one record has both."""
        used = for_looking(batch).value_types()
        try:
            return {name: self._new_names(batch[0], name, used[name]) for name in used}
        except OcelError:
            return None

    def _new_names(self, record: Record, type_name: str, names: Iterable[str]) -> dict[str, str]:
        """Of the attributes that stay, by their old names."""
        unchanged = {name: name for name in names}
        return {old: new for new, old in self._projected(record, type_name, unchanged).items()}

    def _is_in_scope(self, type_name: str) -> bool:
        return self._scope is None or type_name in self._scope

    def _projected(self, record: Record, type_name: str, attributes: dict[str, T]) -> dict[str, T]:
        if self._type_names.missing:
            self._type_names.see([type_name])
        if not self._is_in_scope(type_name):
            return attributes
        self._attribute_names.see(attributes)
        result: dict[str, T] = {}
        for name, content in attributes.items():
            if name in self._drop or not (self._keep is None or name in self._keep):
                continue
            new_name = self._rename.get(name, name)
            if new_name in result:
                message = f"{label(record)}: renaming would leave two attributes called "
                raise error("conflict", f"{message}{show(new_name)}; drop or rename the other too")
            result[new_name] = content
        return result


def _mapping(renames: Renames) -> dict[str, str]:
    mapping = {old: one_name(new) for old, new in pairs_by_name(renames, "new name").items()}
    for old, new in mapping.items():
        if not new:
            raise error("usage", f"give {show(old)} a new name that is not empty")
    return mapping


def _value_type(spelling: object) -> ValueType:
    if (found := value_type_named(spelling)) is None:
        known = ", ".join(get_args(ValueType))
        raise error("usage", f"{show(spelling)} is not a value type; use one of {known}")
    return found
