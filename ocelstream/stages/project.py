"""Drops, renames and retypes attributes, and renames types, record by record."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import tzinfo
from typing import TypeVar

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OnProblem, Reporter, error, show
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
    make_event,
    make_object,
)
from ocelstream.stages.common.arguments import Names, name_set, one_name, pairs_by_name
from ocelstream.stages.common.steps import Step, Types, step_stage
from ocelstream.stages.common.streams import NameCheck
from ocelstream.stages.retyping import Retyping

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
    timezone: str | tzinfo | None = None,
    time_format: str | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Keep, drop or rename attributes, on every type or only `of_type`. Declarations follow.

    `set_types` gives attributes another value type, and converts their values.
    All options refer to the names that the input has. Types renamed to one name are united.

    >>> import ocelstream as ocel
    >>> records = ocel.project(ocel.read("fixtures/bikes.json"), rename_types={"Bike": "Cycle"})
    >>> next(records).name
    'Cycle'
    """
    step = Projection(
        keep_attributes, drop_attributes, rename_attributes, of_type, rename_types, drop_o2o,
        set_types, timezone, time_format,
    )  # fmt: skip
    return step_stage(step, records, Reporter(on_problem, strict=strict), timezone)


class Projection(Step):
    def __init__(
        self,
        keep_attributes: Names | None = None,
        drop_attributes: Names = (),
        rename_attributes: Renames = (),
        of_type: Names | None = None,
        rename_types: Renames = (),
        drop_o2o: bool = False,
        set_types: Renames = (),
        timezone: str | tzinfo | None = None,
        time_format: str | None = None,
    ) -> None:
        self._retyping = Retyping(set_types, timezone, time_format)
        self.needs_spellings = bool(self._retyping.types)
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
                attributes = {n: self._retyping.types.get(n, t) for n, t in attributes.items()}
            attributes = self._projected(declared, declared.name, attributes)
            name = self._rename_types.get(declared.name, declared.name)
            united.add(TYPE_CLASSES[kind_of(declared)](name, attributes))
        return united.records()

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event:
        if self.needs_spellings:
            record = self._retyping.apply(record, reporter, self._is_in_scope(record.type))
        type_name = self._rename_types.get(record.type, record.type)
        if isinstance(record, Event):
            attributes = self._projected(record, record.type, record.attributes)
            return make_event(record.id, type_name, record.time, attributes, record.relationships)
        kept = self._projected(
            record, record.type, {entry[0]: entry[0] for entry in record.attributes}
        )
        new_names = {old: new for new, old in kept.items()}
        history = [
            AttributeValue(new_names[n], t, v) for n, t, v in record.attributes if n in new_names
        ]
        return make_object(
            record.id, type_name, history, [] if self._drop_o2o else record.relationships
        )

    def _is_in_scope(self, type_name: str) -> bool:
        return self._scope is None or type_name in self._scope

    def _projected(self, record: Record, type_name: str, attributes: dict[str, T]) -> dict[str, T]:
        if self._type_names.missing:
            self._type_names.see([type_name])
        if not self._is_in_scope(type_name):
            return attributes
        if self._attribute_names.missing:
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
