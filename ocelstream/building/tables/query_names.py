"""What the text of a DuckDB query shows of its tables and its columns."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import duckdb

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.column_uses import ColumnUses, Node
from ocelstream.building.tables.sql import for_driver
from ocelstream.model.problems import printable

_NAME = re.compile(r'"((?:[^"]|"")*)"|\w+')
_NUMBER = re.compile(r"-?[\d.]+", re.ASCII)


class QueryNames(NamedTuple):
    """Names are in lower case, but for those that are `written`."""

    tables: set[str]  # one with a schema comes both with and without it
    aliases: dict[str, set[str | None]]  # the columns that each renames; None for a computation
    written: set[str]  # the tables as the query spells them
    own_names: set[str]  # of its `with` clauses, unless they read a table of that very name
    uses: ColumnUses
    is_pivot: bool = False  # then its columns come from the rows, and nothing is known of them


def names_in_query(
    db: duckdb.DuckDBPyConnection, sql: str, place: str, parameters: Mapping[str, object]
) -> QueryNames:
    found = QueryNames(set(), {}, set(), set(), ColumnUses())

    def note(node: Node) -> Node:
        if node.get("type") == "BASE_TABLE":
            name = ".".join(filter(None, (node.get("schema_name"), node["table_name"])))
            found.tables.update((node["table_name"].lower(), name.lower()))
            found.written.add(name)
        elif "class" in node and node.get("alias"):
            is_plain = node["class"] == "COLUMN_REF"
            original = node["column_names"][-1].lower() if is_plain else None
            found.aliases.setdefault(node["alias"].lower(), set()).add(original)
        for clause in node.get("cte_map", {}).get("map", ()):
            if not _reads(clause["value"], name := clause["key"].lower()):
                found.own_names.add(name)
        for replaced in node.get("replace_list", ()):
            found.aliases.setdefault(replaced["key"].lower(), set()).add(None)
        found.uses.note(node)
        return node

    def stand_in(parameter: str) -> str:
        value = str(parameters.get(parameter))
        return f"'{value}'" if _NUMBER.fullmatch(value) else "NULL"

    text = for_driver(sql, place, stand_in)
    ((tree,),) = db.execute("SELECT json_serialize_sql(?::VARCHAR)", [text]).fetchall()
    if not (parsed := json.loads(tree, object_hook=note))["error"]:
        found.uses.follow(found.aliases)
        return found
    if parsed.get("error_type") != "parser" and _is_pivot(db, text):
        names = (name[1] or name[0] for name in _NAME.finditer(text))
        tables = {name.replace('""', '"').lower() for name in names}
        found.uses.note_unparsed(text)
        return QueryNames(tables, {}, set(), set(), found.uses, is_pivot=True)
    reason = printable(" ".join(parsed["error_message"].split()))
    if position := parsed.get("position"):
        line = text.encode()[: int(position)].count(b"\n") + 1
        raise mistake(f"{place}, line {line} of its SQL", reason)
    raise mistake(place, f"`sql` must be one SELECT query ({reason})")


def _reads(node: Any, table: str) -> bool:
    """Whether this part of a tree names that table, other than to recur."""
    if isinstance(node, dict):
        if node.get("type") in ("BASE_TABLE", "RECURSIVE_CTE_NODE"):
            return bool(node.get("table_name", "").lower() == table)
        node = [*node.values()]
    return isinstance(node, list) and any(_reads(child, table) for child in node)


def _is_pivot(db: duckdb.DuckDBPyConnection, sql: str) -> bool:
    """DuckDB makes several statements of a PIVOT, of which the first finds its columns."""
    try:
        db.extract_statements(f"SELECT * FROM ({sql})")
    except duckdb.ParserException:
        return False
    return re.search(r"\bpivot", sql, re.IGNORECASE) is not None
