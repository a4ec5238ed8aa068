"""A mapping, checked for every mistake that shows without looking at a table.

Users store mappings, so a key never changes its meaning. docs/building.md defines them.
"""

import json
import os
import re
import tomllib
from dataclasses import dataclass

from ocelstream.building.mapping.keys import Keys, Toml, value_type_in
from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.building.mapping.templates import Template
from ocelstream.model.problems import printable, show
from ocelstream.model.records import KINDS, Kind
from ocelstream.model.settings import Settings
from ocelstream.model.values.types import ValueType
from ocelstream.storage.input.source import open_bytes

_LARGEST_MAPPING = 2**24
_TOP_KEYS = (
    "tables",
    "object",
    "event",
    "timezone",
    "time_format",
    "encoding",
    "plain_ids",
    "set_types",
    "database",
)
_EVENT_KEYS = (
    "type", "from", "id", "time", "attributes", "relations", "required", "timezone", "time_format"
)  # fmt: skip
_BLOCK_KEYS = {"event": _EVENT_KEYS, "object": (*_EVENT_KEYS, "change")}


@dataclass(frozen=True)
class Attribute:
    name: str
    column: str
    place: str
    type: ValueType | None = None  # None leaves it to the values
    time_formats: tuple[str, ...] = ()


@dataclass(frozen=True)
class Relation:
    type: Template
    id: Template
    qualifier: Template | None
    split: str | None
    single: bool


@dataclass(frozen=True)
class Change:
    field: str
    old: str | None
    new: str
    names: dict[str, str] | None
    place: str


@dataclass(frozen=True)
class Block:
    kind: Kind
    place: str
    table: str
    type: Template
    id: Template | None
    time: Template | None
    attributes: tuple[Attribute, ...]
    prefixes: tuple[str, ...]  # of `attributes = "case:*"`
    relations: tuple[Relation, ...]
    change: Change | None
    required: bool
    settings: Settings  # its own zone and time format

    @property
    def named_columns(self) -> list[str]:
        templates = [self.type, self.id, self.time]
        templates += [t for link in self.relations for t in (link.type, link.id, link.qualifier)]
        names = [name for template in templates if template for name in template.columns]
        if change := self.change:
            names += filter(None, (change.field, change.old, change.new))
        return names + [attribute.column for attribute in self.attributes]


@dataclass(frozen=True)
class CheckedMapping:
    tables: dict[str, object]  # which `tables/catalog.py` checks
    blocks: list[Block]
    settings: Settings
    plain_ids: bool
    set_types: dict[str, ValueType]  # by attribute, for all blocks
    database: object  # for the tables that are not named
    given: dict[str, object]  # as it was written, but for `tables` and `database`


def load_toml(path: str | os.PathLike[str]) -> Toml:
    with open_bytes(path) as file:
        data = file.read(_LARGEST_MAPPING + 1)
    try:
        if len(data) > _LARGEST_MAPPING:
            raise ValueError("it is far too large")
        return tomllib.loads(data.decode("utf-8-sig"))
    except (ValueError, RecursionError) as cause:
        raise mistake("", f"the mapping is not TOML in UTF-8: {printable(str(cause))}") from None


def parse_mapping(given: object, more_tables: dict[str, object]) -> CheckedMapping:
    keys = Keys(given, "", _TOP_KEYS)
    tables = {**Keys(keys.given.get("tables", {}), "[tables]").given, **more_tables}
    database = keys.given.get("database")
    blocks = [
        _block(kind, number, block, [*tables], has_database=database is not None)
        for kind in KINDS
        for number, block in keys.each(kind)
    ]
    if not blocks:
        raise mistake("", "the mapping makes nothing; add an [[event]] or an [[object]] block")
    plain_ids = bool(keys.get("plain_ids", bool))
    set_types = keys.value_types("set_types")
    rest = {key: value for key, value in keys.given.items() if key not in ("tables", "database")}
    return CheckedMapping(tables, blocks, keys.settings(), plain_ids, set_types, database, rest)


def _block(
    kind: Kind, number: int, given: object, tables: list[str], *, has_database: bool
) -> Block:
    place = f"{kind} block {number}"
    if isinstance(type_name := Keys(given, place).given.get("type"), str):
        place += f" ({printable(type_name, 60)})"
    keys = Keys(given, place, _BLOCK_KEYS[kind])
    table = keys.get("from", str, required=len(tables) != 1) or tables[0]
    if table not in tables and not has_database:
        message = f"there is no table {show(table)}{suggestion(table, tables)}"
        raise mistake(keys.at("from"), message)
    change = _change(keys) if "change" in keys.given else None
    time = keys.template("time") if kind == "event" or change else keys.optional_template("time")
    return Block(
        kind,
        place,
        table,
        keys.template("type"),
        keys.template("id") if kind == "object" else keys.optional_template("id"),
        time,
        *_attributes(keys),
        tuple(_relation(item, f"{place}, relation {n}") for n, item in keys.each("relations")),
        change,
        bool(keys.get("required", bool)),
        keys.settings(),
    )


def _attributes(block: Keys) -> tuple[tuple[Attribute, ...], tuple[str, ...]]:
    given, place = block.given.get("attributes", {}), block.at("attributes")
    if not isinstance(given, str | list | tuple):
        named = Keys(given, place).given
        return tuple(_attribute(name, named[name], block.place) for name in named), ()
    names = [given] if isinstance(given, str) else given
    if not all(isinstance(name, str) and name for name in names):
        raise mistake(place, f'expected the names of columns, or "*", not {show(given)}')
    plain = tuple(Attribute(name, name, place) for name in dict.fromkeys(names) if name[-1] != "*")
    return plain, tuple(name[:-1] for name in names if name[-1] == "*")


def _attribute(name: str, given: object, block: str) -> Attribute:
    place, hint = f"{block}, attribute {show(name)}", ""
    if isinstance(given, str):
        hint = f" ({_how_to_name_a_column(given)})"
    given = {"type": given} if isinstance(given, str | type) else given
    keys = Keys(given, place, ("column", "type", "time_format"))
    word = keys.given.get("type")
    value_type = None if word is None else value_type_in(word, place, hint)
    if (formats := keys.settings().time_formats) and value_type != "time":
        raise mistake(keys.at("time_format"), 'it needs type = "time"')
    return Attribute(name, keys.get("column", str) or name, place, value_type, formats)


def _how_to_name_a_column(text: str) -> str:
    column = found[1] if (found := re.fullmatch(r"\{([^{}]+)\}", text)) else text
    if "{" in column:
        return "an attribute takes no template; compute its column in SQL"
    quoted = json.dumps(column, ensure_ascii=False)
    return f"for a column of that name, write {{ column = {quoted} }}"


def _relation(given: object, place: str) -> Relation:
    keys = Keys(given, place, ("type", "id", "qualifier", "split", "single"))
    is_empty = keys.given.get("qualifier") == ""
    qualifier = Template("", (), place) if is_empty else keys.optional_template("qualifier")
    split, single = keys.get("split", str), bool(keys.get("single", bool))
    if split and single:
        raise mistake(keys.at("single"), "it allows one target, while `split` makes several")
    return Relation(keys.template("type"), keys.template("id"), qualifier, split, single)


def _change(block: Keys) -> Change:
    keys = Keys(block.given["change"], f"{block.place}, change", ("field", "old", "new", "names"))
    if "attributes" in block.given:
        raise mistake(block.at("attributes"), "a block with `change` has none; use another block")
    names = None
    if "names" in keys.given:
        named = Keys(keys.given["names"], keys.at("names"))
        names = {field: named.get(field, str, required=True) for field in named.given}
    field, new = (keys.get(key, str, required=True) for key in ("field", "new"))
    return Change(field, keys.get("old", str), new, names, keys.place)
