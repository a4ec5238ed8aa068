"""What the text of a DuckDB query shows: the tables that it reads, and how it names columns."""

import json
import re
from typing import Any, NamedTuple

import duckdb

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.sql import for_driver
from ocelstream.model.problems import printable

_NAME = re.compile(r'"((?:[^"]|"")*)"|\w+')


class Outline(NamedTuple):
    """Names are in lower case, but for those that are `written`."""

    tables: set[str]  # one with a schema comes both with and without it
    aliases: dict[str, set[str | None]]  # the columns that each renames; None for a computation
    written: set[str]  # the tables as the query spells them
    own_names: set[str]  # of its `with` clauses
    is_pivot: bool = False  # then its columns come from the rows, and nothing is known of them


def outline_of(db: Any, sql: str, place: str) -> Outline:
    found = Outline(set(), {}, set(), set())

    def note(node: dict[str, Any]) -> dict[str, Any]:
        if node.get("type") == "BASE_TABLE":
            name = ".".join(filter(None, (node.get("schema_name"), node["table_name"])))
            found.tables.update((node["table_name"].lower(), name.lower()))
            found.written.add(name)
        elif "class" in node and node.get("alias"):
            is_plain = node["class"] == "COLUMN_REF"
            original = node["column_names"][-1].lower() if is_plain else None
            found.aliases.setdefault(node["alias"].lower(), set()).add(original)
        found.own_names.update(c["key"].lower() for c in node.get("cte_map", {}).get("map", ()))
        for replaced in node.get("replace_list", ()):
            found.aliases.setdefault(replaced["key"].lower(), set()).add(None)
        return node

    text = for_driver(sql, place, lambda name: "NULL")
    ((tree,),) = db.execute("SELECT json_serialize_sql(?::VARCHAR)", [text]).fetchall()
    if not (parsed := json.loads(tree, object_hook=note))["error"]:
        return found
    if parsed.get("error_type") != "parser" and _is_pivot(db, text):
        names = (name[1] or name[0] for name in _NAME.finditer(text))
        tables = {name.replace('""', '"').lower() for name in names}
        return Outline(tables, {}, set(), set(), is_pivot=True)
    reason = printable(" ".join(parsed["error_message"].split()))
    if position := parsed.get("position"):
        line = text.encode()[: int(position)].count(b"\n") + 1
        raise mistake(f"{place}, line {line} of its SQL", reason)
    raise mistake(place, f"`sql` must be one SELECT query ({reason})")


def _is_pivot(db: Any, sql: str) -> bool:
    """DuckDB makes several statements of a PIVOT, of which the first finds its columns."""
    try:
        db.extract_statements(f"SELECT * FROM ({sql})")
    except duckdb.ParserException:
        return False
    return re.search(r"\bpivot", sql, re.IGNORECASE) is not None
