"""The `:name` parameters of a query, which are bound and never pasted in."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.model.problems import OcelError, error, printable, show
from ocelstream.model.values.scalars import plain_scalar


def _tokens(comments: str, strings: str) -> re.Pattern[str]:
    return re.compile(
        rf"""(?P<comment> {comments} | /\*.*?\*/ ) | {strings} | `[^`]*`
          | (?<![\w:'")\]]) :(?P<name>[^\W\d]\w*)
          | \w+ | \s+ | .""",
        re.VERBOSE | re.DOTALL,
    )


STANDARD = _tokens(
    r"--[^\n]*",
    r"""\b[eE]'(?:[^'\\]|\\.)*' | '[^']*' | "[^"]*" | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$""",
)
MYSQL = _tokens(r"(?:--\s|\#)[^\n]*", r""" '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" """)
_NAME_IN_BRACKETS = r"\[ (?:[^\]]|\]\])* \]"
_ORACLE_STRING = r"""\b[nN]?[qQ]'
    (?: \[.*?\] | \(.*?\) | \{.*?\} | <.*?> | (?P<end>\S).*?(?P=end) ) '"""
BRACKETED = _tokens(r"--[^\n]*", rf""" '[^']*' | "[^"]*" | {_NAME_IN_BRACKETS} """)
ORACLE = _tokens(r"--[^\n]*", rf""" {_ORACLE_STRING} | '[^']*' | "[^"]*" """)
TOKENS_BY_DIALECT = {"mysql": MYSQL, "oracle": ORACLE, "mssql": BRACKETED, "sqlite": BRACKETED}


@dataclass
class Query:
    sql: str
    values: dict[str, object]  # of its parameters

    def copy(self) -> "Query":
        return Query(self.sql, dict(self.values))

    def unused_name(self, word: str) -> str:
        """For something of ours that goes around this query."""
        name = f"ocelstream_{word}"
        while name in self.sql.lower() or name in self.values:
            name += "_"
        return name

    def bind(self, value: object) -> str:
        """Adds a parameter, and returns how to say it."""
        self.values[name := self.unused_name("value")] = value
        return f":{name}"


def for_driver(
    sql: str,
    place: str,
    parameter: Callable[[str], str],
    other: Callable[[str], str] = str,
    tokens: re.Pattern[str] = STANDARD,
) -> str:
    """One statement, without semicolons around it, with each piece as a driver wants it."""
    pieces, has_begun, has_ended = [], False, False
    for token in tokens.finditer(sql):
        is_blank = bool(token["comment"]) or token[0].isspace()
        if token[0] == ";":
            has_ended = has_begun
        elif not has_ended:
            pieces.append(parameter(token["name"]) if token["name"] else other(token[0]))
            has_begun = has_begun or not is_blank
        elif not is_blank:
            raise mistake(place, "`sql` must be one query, but goes on after a semicolon")
    return "".join(pieces) + "\n"  # which ends a comment


def bindings(
    sql: str, place: str, parameters: Mapping[str, object], tokens: re.Pattern[str] = STANDARD
) -> dict[str, object]:
    names = [token["name"] for token in tokens.finditer(sql) if token["name"]]
    for name in names:
        if name not in parameters:
            hint = suggestion(name, parameters) if parameters else ""
            raise mistake(place, f"its SQL needs --set {name}=… (parameters=){hint}")
    return {name: plain_scalar(parameters[name]) for name in names}


def query_failed(table: str, reason: str, line: int | None = None) -> OcelError:
    """`reason` is a database's own message, from which the line is taken if it names one."""
    if line is None and (found := re.search(r"(?m)^\s*LINE (\d+):| at line (\d+)", reason)):
        line = int(found[1] or found[2])
    reason = re.sub(r"(?m)^\s*(LINE \d+:.*|\^+)$| at line \d+|^\w+ ?Error: ", "", reason)
    where = "" if line is None else f" at line {line} of its SQL"
    message = f"table {show(table)} could not be read{where}: {printable(' '.join(reason.split()))}"
    return error("query-failed", message)
