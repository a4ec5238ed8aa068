"""The flags of `build`, as the mapping that they are short for."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from ocelstream.building.mapping.keys import Toml
from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.building.mapping.templates import Template
from ocelstream.building.tables.table import Table
from ocelstream.model.flat import CASE_PREFIX, NAME, TIME
from ocelstream.model.problems import show

TABLE = "events"

_SECTIONS = ("tables", "object", "event")
_IN_BRACES = re.compile(r"\{([^{}]+)\}")
_CASE = CASE_PREFIX + NAME


@dataclass(frozen=True)
class Shorthand:
    table: Any  # a dict as under [tables], or the rows themselves
    activity: str | None = None
    time: str | None = None
    id: str | None = None
    objects: tuple[str | tuple[str, str], ...] = ()  # each COLUMN, TYPE=COLUMN or such a pair
    split: str | None = None
    settings: Toml = field(default_factory=dict)  # for the top of the mapping

    @property
    def named_columns(self) -> list[str]:
        names = [self.activity or NAME, self.time or TIME, *filter(None, [self.id])]
        names += [(g.split("=", 1) if isinstance(g, str) else g)[-1] for g in self.objects]
        return [column for name in names for column in _IN_BRACES.findall(name) or [name]]

    def mapping(self, table: Table) -> Toml:
        event: Toml = {
            "type": _column(table, self.activity, "--activity", NAME),
            "from": TABLE,
            **({"id": _column(table, self.id, "--id")} if self.id else {}),
            "time": _column(table, self.time, "--time", TIME),
            "attributes": "*",
            "relations": [self._relation(table, given) for given in self.objects],
            "required": True,
        }
        mapping = self.settings | {"tables": {TABLE: self.table}}
        if table.find(_CASE):
            id = _column(table, _CASE, "")
            case = next((link for link in event["relations"] if link["id"] == id), None)
            if case is None:
                event["relations"].insert(0, case := {"type": "Case", "id": id})
            case.pop("split", None)
            attributes = f"{CASE_PREFIX}*"
            mapping["object"] = [
                {"type": case["type"], "from": TABLE, "id": id, "attributes": attributes}
            ]
        return mapping | {"event": [event]}

    def _relation(self, table: Table, given: str | tuple[str, str]) -> dict[str, str]:
        type_name, column = _type_and_column(table, given) if isinstance(given, str) else given
        relation = {
            "type": re.sub("[{}]", r"\g<0>\g<0>", type_name),
            "id": _column(table, column, "--object"),
        }
        return relation | ({"split": self.split} if self.split else {})


def _type_and_column(table: Table, given: str) -> tuple[str, str]:
    type_name, _, column = given.partition("=")
    return (type_name, column) if type_name and column and not table.find(given) else (given, given)


def _column(table: Table, name: str | None, flag: str, default: str = "") -> str:
    if not name and table.columns and table.find(default) is None:
        message = (
            f"the table has no column {show(default)}, so name its {flag[2:]} with {flag} COLUMN"
        )
        raise mistake("", message + suggestion(flag[2:], table.columns) + table.hint)
    if name and _IN_BRACES.search(name) and table.find(name) is None:
        Template.parse(name, flag)  # so that a mistake names the flag
        return name
    found = table.column(name or default, flag)
    if "{" in found or "}" in found:
        raise mistake(flag, f"a mapping cannot name the column {show(found)}; rename it in SQL")
    return f"{{{found}}}"


def as_toml(mapping: Toml) -> str:
    lines = [f"{key} = {_value(v)}" for key, v in mapping.items() if key not in _SECTIONS]
    lines += ["", "[tables]  # paths are relative to this file"]
    for name, table in mapping["tables"].items():
        lines.append(f"{name} = {_value(table['path'] if [*table] == ['path'] else table)}")
    for kind in ("object", "event"):
        for block in mapping.get(kind, ()):
            lines += ["", f"[[{kind}]]", *(f"{key} = {_value(v)}" for key, v in block.items())]
    return "\n".join(lines).lstrip() + "\n"


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + "".join(f"\n    {_value(item)}," for item in value) + ("\n]" if value else "]")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
