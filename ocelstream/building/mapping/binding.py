"""Checks the blocks against the columns of their tables, before any row is mapped."""

from collections.abc import Mapping
from dataclasses import replace

from ocelstream.building.mapping.blocks import Attribute, Block
from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.building.mapping.templates import Template
from ocelstream.building.tables.table import Table
from ocelstream.model.problems import show
from ocelstream.model.values.types import ValueType


def bind(
    blocks: list[Block],
    tables: Mapping[str, Table],
    parameters: Mapping[str, object],
    set_types: Mapping[str, ValueType],
) -> list[Block]:
    """The same blocks, with columns as their tables spell them, and with no `*` left.

    A block with `change` gets, as its attributes, those that its rows may change.
    """
    bound = list(blocks)
    for index in sorted(range(len(blocks)), key=lambda at: not tables[blocks[at].table].is_quick):
        bound[index] = _with_columns(blocks[index], tables[blocks[index].table], parameters)
    bound = [_with_the_rest(block, tables[block.table], bound) for block in bound]
    bound = [_with_types_of_table(block, tables[block.table]) for block in bound]
    has_unknown_columns = any(table.columns is None for table in tables.values())
    bound = [
        _with_changed(block, bound, tables[block.table]) if block.change else block
        for block in bound
    ]
    return [*map(_from_new_values, _with_types(bound, set_types, has_unknown_columns))]


def _with_columns(block: Block, table: Table, parameters: Mapping[str, object]) -> Block:
    def bound(template: Template) -> Template:
        return template.bound(table, parameters)

    for id in filter(None, (block.id, *(relation.id for relation in block.relations))):
        if id.constant in (table.columns or ()):
            message = f"{show(id.constant)} would be one id for all rows; for the column of that "
            raise mistake(id.place, message + "name, put it in braces")
    change = block.change and replace(
        block.change,
        field=table.column(block.change.field, f"{block.change.place}, key 'field'"),
        old=block.change.old and table.column(block.change.old, f"{block.change.place}, key 'old'"),
        new=table.column(block.change.new, f"{block.change.place}, key 'new'"),
    )
    return replace(
        block,
        type=bound(block.type),
        id=block.id and bound(block.id),
        time=block.time and bound(block.time),
        relations=tuple(
            replace(
                r, type=bound(r.type), id=bound(r.id), qualifier=r.qualifier and bound(r.qualifier)
            )
            for r in block.relations
        ),
        attributes=tuple(
            replace(a, column=table.column(a.column, a.place)) for a in block.attributes
        ),
        change=change,
    )


def _with_the_rest(block: Block, table: Table, blocks: list[Block]) -> Block:
    """A column that several prefixes fit goes to the longest."""
    neighbours = [other for other in blocks if other.table == block.table]
    named = {name for other in neighbours for name in other.named_columns}
    prefixes = [prefix for other in neighbours for prefix in other.prefixes]
    attributes = {attribute.name: attribute for attribute in block.attributes}
    for column in table.columns or ():
        fitting = [p for p in prefixes if column[: len(p)].lower() == p.lower() != column.lower()]
        if column not in named and fitting and (prefix := max(fitting, key=len)) in block.prefixes:
            attribute = Attribute(column[len(prefix) :], column, block.place)
            if (first := attributes.setdefault(attribute.name, attribute)) is not attribute:
                message = f"the columns {show(first.column)} and {show(column)} would both be "
                raise mistake(block.place, f"{message}the attribute {show(attribute.name)}")
    return replace(block, attributes=tuple(attributes.values()))


def _with_types_of_table(block: Block, table: Table) -> Block:
    types = table.types
    typed = (replace(a, type=a.type or types.get(a.column)) for a in block.attributes)
    return replace(block, attributes=tuple(typed))


def _with_types(
    blocks: list[Block], set_types: Mapping[str, ValueType], has_unknown_columns: bool
) -> list[Block]:
    """Each is given by the name of an attribute, or of its column."""
    wanted = {name.strip().casefold(): value_type for name, value_type in set_types.items()}
    names = [name for b in blocks for a in b.attributes for name in (a.name, a.column)]
    known = {name.strip().casefold() for name in names}
    for name in set_types:
        if name.strip().casefold() not in known and not has_unknown_columns:
            message = f"no attribute comes from a column {show(name)}{suggestion(name, names)}"
            raise mistake("--set-type (set_types)", message)

    def typed(attribute: Attribute) -> Attribute:
        given_types = (
            wanted.get(name.strip().casefold()) for name in (attribute.name, attribute.column)
        )
        return replace(attribute, type=next(filter(None, given_types), attribute.type))

    return [replace(block, attributes=tuple(map(typed, block.attributes))) for block in blocks]


def _from_new_values(block: Block) -> Block:
    if block.change is None:
        return block
    column = block.change.new
    return replace(block, attributes=tuple(replace(a, column=column) for a in block.attributes))


def _with_changed(block: Block, blocks: list[Block], table: Table) -> Block:
    assert block.change is not None
    declared: dict[str, Attribute] = {}
    for other in blocks:
        types = {block.type.constant, other.type.constant}
        if other.kind == "object" and (None in types or len(types) == 1):
            for attribute in other.attributes:
                if attribute.type or attribute.name not in declared:
                    declared[attribute.name] = attribute
    names = {name: name for name in declared} if block.change.names is None else block.change.names
    for name in names.values():
        if name not in declared and (hint := suggestion(name, declared)).endswith("?"):
            message = f"{block.change.place}: `names` makes a new attribute {show(name)}{hint}"
            table.context.reading.reporter.advise("unknown-name", message, subject=name)
    changed = (declared.get(n, Attribute(n, n, block.place)) for n in names.values())
    attributes = tuple({a.name: replace(a, place=block.change.place) for a in changed}.values())
    return replace(block, attributes=attributes, change=replace(block.change, names=names))
