"""The tables of a bundle: which there are, their columns, and where they lie."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from urllib.parse import quote

from ocelstream.formats.tabular.losses import lone_surrogate
from ocelstream.model.declarations import Declarations
from ocelstream.model.records import EventType, Kind, ObjectType, kind_of, label
from ocelstream.model.values.types import ValueType

Role = Literal["event", "object", "object_changes", "e2o", "o2o", "event_index", "object_index"]

ID, TIME, FIELD, TYPE = "ocel_id", "ocel_time", "ocel_changed_field", "ocel_type"
QUALIFIER = "ocel_qualifier"
RESERVED = (ID, TIME, FIELD)
RELATIONS: dict[Kind, Role] = {"event": "e2o", "object": "o2o"}
INDEXES: dict[Kind, Role] = {"event": "event_index", "object": "object_index"}
BYTES_PER_CELL = 8  # in memory
_LONGEST_FILE_STEM = 240  # file systems allow names of 255 bytes


class Shape(NamedTuple):
    kind: Kind
    folder: str
    fixed: tuple[str, ...]


SHAPES: dict[Role, Shape] = {
    "event": Shape("event", "events", (ID, TIME)),
    "object": Shape("object", "objects", (ID,)),
    "object_changes": Shape("object", "object_changes", (ID, TIME, FIELD)),
    "e2o": Shape("event", "relations", ("ocel_event_id", "ocel_object_id", QUALIFIER)),
    "o2o": Shape("object", "relations", ("ocel_source_id", "ocel_target_id", QUALIFIER)),
    # Our addition. They keep the order of records, which tables by type do not.
    "event_index": Shape("event", "index", (ID, TYPE)),
    "object_index": Shape("object", "index", (ID, TYPE)),
}


@dataclass
class BundleTable:
    number: int
    role: Role
    type_name: str | None = None
    attributes: dict[str, ValueType] = field(default_factory=dict)
    has_lookalike: bool = False  # an earlier table has its name, but for case

    @property
    def kind(self) -> Kind:
        return SHAPES[self.role].kind

    @property
    def fixed(self) -> tuple[str, ...]:
        return SHAPES[self.role].fixed

    @property
    def name(self) -> str:
        return self.role if self.type_name is None else f"{self.role}_{self.type_name}"

    @property
    def value_types(self) -> list[ValueType]:
        """Of all columns."""
        fixed: list[ValueType] = ["time" if name == TIME else "string" for name in self.fixed]
        return [*fixed, *self.attributes.values()]

    @property
    def columns(self) -> list[str]:
        return [*self.fixed, *map(self.column_for, self.attributes)]

    @property
    def stem(self) -> str:
        return quote(self.name, safe="").replace("~", "%7E")

    def column_for(self, attribute: str) -> str:
        """The attribute's own name, unless that is empty or a fixed column's."""
        if attribute and attribute not in RESERVED:
            return attribute
        column = f"{attribute}_"
        while column in self.attributes:
            column += "_"
        return column

    def path(self, extension: str, *, in_folder: bool) -> str:
        """It is legal and unique on every system, also where the case of names is ignored."""
        stem = self.stem
        if self.has_lookalike or (in_folder and len(stem) > _LONGEST_FILE_STEM):
            stem = f"{stem[: _LONGEST_FILE_STEM - 10]}~{self.number}"
        return f"{SHAPES[self.role].folder}/{stem}{extension}"


class BundleLayout:
    """Declaring only ever adds tables, and columns at their ends, so earlier rows stay valid."""

    def __init__(self, *, with_indexes: bool = True) -> None:
        self.declarations = Declarations()
        self.with_indexes = with_indexes
        self._tables: dict[tuple[Role, str | None], BundleTable] = {}
        self._stems: set[tuple[Role, str]] = set()
        for role in (*RELATIONS.values(), *(INDEXES.values() if with_indexes else ())):
            self._tables[role, None] = BundleTable(len(self._tables), role)

    def declare(self, declared: ObjectType | EventType) -> None:
        try:
            "".join([declared.name, *declared.attributes]).encode()
        except UnicodeEncodeError:
            raise lone_surrogate(label(declared), "a table") from None
        self.declarations.add(declared)
        kind = kind_of(declared)
        attributes = self.declarations.of[kind][declared.name]
        roles: list[Role] = ["event"] if kind == "event" else ["object", "object_changes"]
        for role in roles:
            if (role, declared.name) not in self._tables:
                table = BundleTable(len(self._tables), role, declared.name, attributes)
                table.has_lookalike = (folded := (role, table.stem.lower())) in self._stems
                self._stems.add(folded)
                self._tables[role, declared.name] = table

    def table(self, role: Role, type_name: str | None = None) -> BundleTable:
        return self._tables[role, type_name]

    def __iter__(self) -> Iterator[BundleTable]:
        return iter(self._tables.values())
