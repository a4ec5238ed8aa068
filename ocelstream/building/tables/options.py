"""What a mapping says about one table."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from ocelstream.building import TABLE_FORMATS
from ocelstream.building.mapping.keys import Keys
from ocelstream.building.mapping.mistakes import mistake
from ocelstream.model.problems import show
from ocelstream.model.values.types import ValueType

_FILE_KEYS = ("path", "format", "encoding", "delimiter", "quote", "skip", "sheet")


_LOOKBACK = re.compile(r"(\d{1,15}(?:\.\d+)?) ?([smhdw]?)")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


class Cursor(NamedTuple):
    column: str
    lookback: timedelta | Decimal | None
    place: str  # in the mapping


@dataclass(frozen=True)
class TableOptions:
    place: str
    path: Any = None  # or a binary file
    database: str | None = None
    sql: str | None = None
    format: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    quote: str = '"'
    nulls: tuple[str, ...] | None = None
    skip: int | None = None  # lines above the header
    sheet: str | None = None
    named: tuple[str, ...] = ()  # the columns that blocks name, by which to find the header
    cursor: Cursor | None = None
    types: Mapping[str, ValueType] = field(default_factory=dict)  # by column


def is_file(given: object) -> bool:
    """An Arrow reader has a `read` of its own, and a data frame may have such a column."""
    return isinstance(given, str | os.PathLike) or hasattr(type(given), "readinto")


def parse_options(
    given: object, place: str, named: tuple[str, ...], usual_database: object
) -> TableOptions:
    keys = Keys(
        {"path": given} if is_file(given) else given,
        place,
        (*_FILE_KEYS, "database", "sql", "decimal", "nulls", "types", "cursor", "lookback"),
    )
    path, database = keys.given.get("path"), keys.given.get("database")
    if path is None and database is None and "sql" not in keys.given:
        database = usual_database
    if path is not None and (path == "" or not is_file(path)):
        raise mistake(keys.at("path"), f"expected a path or a URL, not {show(path)}")
    if database is not None and not isinstance(database, str | os.PathLike):
        raise mistake(keys.at("database"), "expected a path or a URL, in quotes")
    if "\0" in f"{path}{database}":
        raise mistake(place, "a path cannot have a zero character")
    sql = keys.get("sql", str)
    if path is None and database is None and sql is None:
        raise mistake(place, "it needs a `path`, a `database` or `sql`")
    if path is None or database is not None:
        for key in keys.given:
            if key in _FILE_KEYS:
                raise mistake(keys.at(key), "it is only for a file, and this table is a query")
    delimiter, skip = keys.get("delimiter", str), keys.get("skip", int)
    quote = keys.given.get("quote", '"')
    if not isinstance(quote, str) or len(quote) > 1 or quote.isspace() or quote.isalnum():
        raise mistake(keys.at("quote"), 'expected one sign, or "" if no cell is quoted')
    delimiter = "\t" if delimiter == "\\t" else delimiter  # as in TOML's single quotes
    if delimiter and not set(delimiter).isdisjoint(f"\r\n\0{quote}"):
        raise mistake(keys.at("delimiter"), "it cannot hold a line end or the quote")
    if skip is not None and skip < 0:
        raise mistake(keys.at("skip"), "expected the number of lines above the header")
    return TableOptions(
        place,
        path,
        None if database is None else os.fspath(database),
        sql,
        keys.one_of("format", TABLE_FORMATS),
        keys.settings().encoding,
        keys.one_of("decimal", (",", ".")),
        delimiter,
        quote,
        keys.texts("nulls"),
        skip,
        keys.get("sheet", str),
        named,
        _cursor(keys),
        keys.value_types("types"),
    )


def _cursor(keys: Keys) -> Cursor | None:
    given = keys.given.get("lookback")
    column = keys.get("cursor", str, required=given is not None)
    if column is None:
        return None
    lookback: timedelta | Decimal | None = None
    if given is not None:
        text = f"{given.total_seconds()}s" if isinstance(given, timedelta) else str(given)
        if not (parts := _LOOKBACK.fullmatch(text)):
            message = (
                f'expected a time such as "90m", "12h" or "2d", or a number, not {show(given)}'
            )
            raise mistake(keys.at("lookback"), message)
        lookback = Decimal(parts[1])
        if parts[2]:
            seconds = float(lookback) * _SECONDS[parts[2]]
            lookback = timedelta(seconds=min(seconds, timedelta.max.total_seconds() / 2))
    return Cursor(column, lookback or None, keys.at("cursor"))
