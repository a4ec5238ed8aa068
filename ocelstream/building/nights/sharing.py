"""Which blocks' records can only be made of all their rows, and which blocks have such rows."""

from collections.abc import Mapping

from ocelstream.building.mapping.blocks import Block


def groups_of(blocks: list[Block], cursors: Mapping[str, str]) -> list[list[int]]:
    """The numbers of such blocks, together with those that may feed the same records.

    `cursors` has the cursor's column, for each table that is not read from its beginning.
    """
    groups: list[list[int]] = []
    for number, block in enumerate(blocks):
        joined = [g for g in groups if any(_affect_each_other(block, blocks[n]) for n in g)]
        groups = [group for group in groups if group not in joined]
        groups.append(sorted([number, *(other for group in joined for other in group)]))
    return [
        group
        for group in groups
        if any(blocks[number].table in cursors for number in group)
        if len(group) > 1 or _needs_all_rows(blocks[group[0]], cursors[blocks[group[0]].table])
    ]


def _needs_all_rows(block: Block, cursor: str) -> bool:
    """An event is replaced as a whole. A snapshot or a change is judged by those around it."""
    if block.kind == "event":
        return block.id is not None
    has_other_order = block.time is not None and block.time.columns != (cursor,)
    return has_other_order or block.change is not None or _has_single(block)


def _affect_each_other(block: Block, other: Block) -> bool:
    types = {block.type.constant, other.type.constant}
    if block.kind != other.kind or not (block.id and other.id):
        return False
    if None not in types and len(types) > 1:
        return False
    if block.kind == "event":
        return True
    names = {attribute.name for attribute in block.attributes}
    if any(attribute.name in names for attribute in other.attributes):
        return True
    return bool(block.relations and other.relations) and (_has_single(block) or _has_single(other))


def _has_single(block: Block) -> bool:
    return any(relation.single for relation in block.relations)
