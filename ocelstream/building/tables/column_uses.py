"""What a query does with its columns, as far as the tree of DuckDB's parser shows.

A column is known only by its name here, in lower case, and not by its table.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from enum import Flag, auto
from typing import Any

Node = dict[str, Any]

_OF_LISTS = re.compile(r"unnest|len|length|flatten|contains|cardinality|(list|array|map)_.+")
_OF_JSON = re.compile(r"->>|json.*|(to|from)_json.*")
_OF_ORDER = re.compile(r"min|max|least|greatest|median|quantile.*")
_BY_THE_SECOND = re.compile(r"arg_?(min|max)|(min|max)_by")
_INEQUALITY = re.compile(r"COMPARE_(LESS|GREATER|BETWEEN|NOT_BETWEEN).*")
_ONLY_FOR_NULL = ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")


class Use(Flag):
    NONE = 0
    ORDER = auto()  # compared, or sorted by
    ITEMS = auto()  # taken apart as a list
    FIELDS = auto()  # or as a structure
    JSON = auto()  # taken as JSON, or as its text
    FROM_ZERO = auto()  # as `x[0]`, which only JSON has
    OTHER = auto()  # in any other computation


def needs_structure(use: Use) -> bool:
    """Otherwise a nested column stays JSON, whose text is kept exactly. Ids are made of that."""
    if Use.FROM_ZERO in use:
        return False
    return bool(use & (Use.ITEMS | Use.FIELDS)) or (Use.OTHER in use and Use.JSON not in use)


class ColumnUses:
    """Call `note` for each node of the tree, and then `follow`."""

    def __init__(self) -> None:
        self._uses = defaultdict[str, Use](lambda: Use.NONE)
        self.bounds = defaultdict[str, set[str]](set)  # the texts that each is compared with
        self._takes_apart = self._hides_names = False

    def of(self, column: str) -> Use:
        unseen = Use.OTHER if self._takes_apart and self._hides_names else Use.NONE
        return self._uses.get(column.lower(), Use.NONE) | unseen

    def note(self, node: Node) -> None:
        kind, operands = str(node.get("type")), _operands(node)
        if kind == "COLUMN_REF":
            self._add(node["column_names"][:-1], Use.FIELDS)
            self._takes_apart |= len(node["column_names"]) > 1
        elif kind == "STAR" and node.get("relation_name"):
            self._add([node["relation_name"]], Use.FIELDS)
        elif "null_order" in node and "expression" in node:
            self._add(_names(node["expression"]), Use.ORDER)
        elif operands and kind not in _ONLY_FOR_NULL:
            for operand, use in zip(operands, _uses_in(node, operands)):
                self._add(_names(operand), use)
                self._takes_apart |= bool(use & (Use.ITEMS | Use.FIELDS))
                if use is Use.ORDER:
                    for name in _names(operand)[-1:]:
                        self.bounds[name].update(filter(None, map(_constant, operands)))
        renames = node.get("column_name_alias") or node.get("aliases") or node.get("rename_list")
        is_indirect = kind in ("SET_OPERATION_NODE", "PIVOT") or node.get("class") == "SUBQUERY"
        self._hides_names |= bool(renames or is_indirect or node.get("columns") is True)

    def note_unparsed(self, sql: str) -> None:
        self._hides_names = True
        self._takes_apart = re.search(r"(?i)\w[.\[]|unnest|len\(|list_", sql) is not None

    def follow(self, aliases: dict[str, set[str | None]]) -> None:
        """What is done with a new name is done with the column that it stands for."""
        for _ in aliases:
            for alias, originals in aliases.items():
                for original in filter(None, originals):
                    self._uses[original] |= self._uses[alias]
                    self.bounds[original] |= self.bounds[alias]

    def _add(self, names: list[str], use: Use) -> None:
        for name in names:
            self._uses[name.lower()] |= use


def _uses_in(node: Node, operands: list[Node]) -> Iterator[Use]:
    """One for each operand."""
    kind, function = node["type"], node.get("function_name", "").lower()
    first = others = Use.OTHER
    if _INEQUALITY.fullmatch(kind) or _OF_ORDER.fullmatch(function):
        first = others = Use.ORDER
    elif _BY_THE_SECOND.fullmatch(function):
        others = Use.ORDER
    elif kind == "ARRAY_EXTRACT":
        index = _constant(operands[1]) or "1"
        first = Use.FROM_ZERO if index == "0" else Use.ITEMS if index[-1].isdigit() else Use.FIELDS
    elif kind == "ARRAY_SLICE" or _OF_LISTS.fullmatch(function):
        first = Use.ITEMS
    elif kind == "LAMBDA" or _OF_JSON.fullmatch(function) or _is_cast_to_text(node):
        first = Use.JSON
    yield first
    yield from [others] * (len(operands) - 1)


def _operands(node: Node) -> list[Node]:
    """DuckDB 1 has `children` where DuckDB 2 has `arguments`."""
    if "class" not in node:
        return []
    named = [node.get(key) for key in ("child", "left", "right", "input", "lower", "upper", "lhs")]
    listed = [argument["expression"] for argument in node.get("arguments", ())]
    return [*filter(None, named), *node.get("children", ()), *listed]


def _names(node: Node) -> list[str]:
    """Of a plain column. Each part of `a.b` may be one."""
    return [name.lower() for name in node.get("column_names", ())]


def _constant(node: Node) -> str | None:
    if node.get("class") != "CONSTANT":
        return None
    value = node["literal"].get("text") if "literal" in node else node["value"].get("value")
    return None if value is None else str(value)


def _is_cast_to_text(node: Node) -> bool:
    wanted = node.get("cast_type", {}).get("id") or node.get("type_expr", {}).get("type_name")
    return str(wanted).upper() in ("VARCHAR", "TEXT", "STRING")
