"""The user's text, as statements. DuckDB parses them, and we look only at their words."""

import re
from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

import duckdb

from ocelstream.building.tables.sql import STANDARD, for_driver
from ocelstream.formats.sqlite.names import fold
from ocelstream.model.near_names import did_you_mean
from ocelstream.model.problems import OcelError, error, printable, show
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.model.values.types import SURROGATE

_COUNTING_ROWS = re.compile(r"count\s*\(\s*\*\s*\)")
_TARGET = re.compile(
    r"""\b (?: update | delete \s+ from | insert \s+ into | alter \s+ table (?:\s+ if \s+ exists)?
          | truncate (?:\s+ table)? ) \s*
        (?P<target> (?:"?main"?\.)? "?\b(?P<table> events | objects | e2o | o2o )"? ) (?![\w".])""",
    re.VERBOSE,
)


class Statement(NamedTuple):
    place: str  # such as "statement 2"
    text: str  # as it was written
    sql: str  # as DuckDB takes it
    values: dict[str, object]  # of its parameters
    verb: str  # such as SELECT, and MULTI for a pivot

    def mentions(self, name: str) -> bool:
        """If in doubt, it does."""
        word = re.escape(fold(name).replace('"', '""'))
        return re.search(rf"(?<!\w){word}(?!\w)", fold(self.text)) is not None

    @property
    def has_star(self) -> bool:
        return "*" in _COUNTING_ROWS.sub("", fold(self.text))

    @property
    def code(self) -> str:
        """`sql` in small letters, with blanks in the place of comments and of quoted text."""
        return "".join(
            " " * len(token[0]) if _is_prose(token) else fold(token[0])
            for token in STANDARD.finditer(self.sql)
        )

    @property
    def target(self) -> str | None:
        """The table of the log that it changes."""
        found = _TARGET.search(self.code)
        return found["table"] if found else None

    def with_target(self, table: str) -> "Statement":
        """Where it only reads its target, that name stays."""
        start, end = next(_TARGET.finditer(self.code)).span("target")
        return self._replace(sql=f"{self.sql[:start]} {table} {self.sql[end:]}")


def statements_in(
    sql: object, parameters: Mapping[str, object], db: duckdb.DuckDBPyConnection
) -> list[Statement]:
    if not isinstance(sql, str) or "\0" in sql or SURROGATE.search(sql):
        raise error("usage", f"expected the text of SQL, not {show(sql)}")
    runs = groupby(STANDARD.finditer(sql), lambda token: token[0] == ";")
    parts = [[*tokens] for is_semicolon, tokens in runs if not is_semicolon]
    parts = [part for part in parts if not all(t["comment"] or t[0].isspace() for t in part)]
    if not parts:
        raise error("usage", "the SQL has no statement")
    found = []
    for number, tokens in enumerate(parts, 1):
        place = f"statement {number}" if len(parts) > 1 else "the SQL"
        text = "".join(token[0] for token in tokens)
        names = [token["name"] for token in tokens if token["name"]]
        found.append(_statement(place, text, {n: _value(n, parameters) for n in names}, db))
    return found


def failed(place: str, reason: str) -> OcelError:
    """`reason` may be DuckDB's own message."""
    reason = re.sub(r"(?m)^\s*(LINE \d+:.*|\^+)$|^[\w ]+ Error: ", "", reason)
    reason = re.sub(r"\s*Candidate functions:(\n\t.*)*", "", reason)
    return error("query-failed", f"{place} failed: {printable(' '.join(reason.split()))}")


def _statement(
    place: str, text: str, values: dict[str, object], db: duckdb.DuckDBPyConnection
) -> Statement:
    try:
        parsed = db.extract_statements(for_driver(text, place, lambda name: "NULL"))
    except duckdb.Error as cause:
        raise failed(place, str(cause)) from None
    verb = parsed[0].type.name if len(parsed) == 1 else "MULTI"  # as DuckDB 1 has a pivot
    has_pivot = re.search(r"(?i)\bpivot", text) is not None  # which takes no parameters
    parameter = "getvariable('{}')".format if has_pivot else "${}".format
    return Statement(place, text, for_driver(text, place, parameter), values, verb)


def _value(name: str, parameters: Mapping[str, object]) -> object:
    if name not in parameters:
        hint = did_you_mean(name, {given.lower(): given for given in parameters})
        raise error("usage", f"the SQL needs --set {name}=… (parameters=){hint}")
    return plain_scalar(parameters[name])


def _is_prose(token: re.Match[str]) -> bool:
    is_text = token[0].endswith("'") or token["tag"] is not None
    return is_text or token["comment"] is not None or (token[0][0] == '"' and " " in token[0])
