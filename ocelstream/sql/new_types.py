"""The declarations of an edited log, and the type that each changed value must have."""

from functools import reduce

from ocelstream.model.declarations import Declarations
from ocelstream.model.records import Kind
from ocelstream.model.values.marks import retyped
from ocelstream.model.values.types import ValueType, widen
from ocelstream.sql.differences import Row, attribute_of
from ocelstream.sql.editing import Altered
from ocelstream.sql.waiting import WaitingLog

Attributes = dict[str, ValueType]


class NewTypes:
    """Of one kind. What was used without being declared stays so."""

    def __init__(
        self,
        kind: Kind,
        log: WaitingLog,
        altered: Altered | None,
        moves: list[Row],
        into: Declarations,
    ) -> None:
        self._kind, self._declared = kind, into
        self.names: dict[str, str | None] = {}  # of the attributes that were renamed or dropped
        self.retyped: Attributes = {}  # by their new names
        self._of_columns: Attributes = {}
        if altered is not None:
            self._follow(altered)
        self._known = {
            name: self._altered(declared) for name, declared in log.types.of[kind].items()
        }
        self._texts = {
            (type_name, self.names.get(name, name))
            for type_name, attributes in log.types.of[kind].items()
            for name, value_type in attributes.items()
            if value_type == "string"
        }
        self._sources: dict[str, list[Attributes]] = {}  # of the types whose records have moved in
        for old, new in moves:
            self._sources.setdefault(new, []).append({**self._known.get(old, {})})
        for type_name, attributes in log.declared.of[kind].items():
            into.update(kind, type_name, self._altered(attributes))

    def was_text(self, type_name: str, name: str) -> bool:
        return (type_name, name) in self._texts

    def of_type(self, type_name: str) -> Attributes:
        """A type that is new is declared."""
        if type_name not in self._known:
            self._known[type_name] = {}
            self._declared.update(self._kind, type_name, {})
        return self._known[type_name]

    def of_attribute(self, type_name: str, name: str) -> ValueType:
        """One that is new to its type is declared as it was for the records that have moved in."""
        if name not in (known := self.of_type(type_name)):
            sources = self._sources.get(type_name, ())
            earlier = [attributes[name] for attributes in sources if name in attributes]
            known[name] = reduce(widen, earlier) if earlier else self._of_columns[name]
            self._declared.update(self._kind, type_name, {name: known[name]})
        return known[name]

    def _follow(self, altered: Altered) -> None:
        self.names = {
            column.attribute: None for column in altered.before if column.attribute is not None
        }
        for name, (value_type, was) in altered.now.items():
            self._of_columns[attribute := attribute_of(name, was)] = value_type
            if was is not None and was.attribute is not None:
                self.names[was.attribute] = attribute
            if was in altered.retyped:
                self.retyped[attribute] = value_type
        self.names = {old: new for old, new in self.names.items() if old != new}

    def _altered(self, attributes: Attributes) -> Attributes:
        renamed = ((self.names.get(name, name), declared) for name, declared in attributes.items())
        return {
            name: retyped(declared, self.retyped[name]) if name in self.retyped else declared
            for name, declared in renamed
            if name is not None
        }
