"""What a mapping says about one table."""

import os
from dataclasses import dataclass
from typing import Any

from ocelstream.building import TABLE_FORMATS
from ocelstream.building.mapping.keys import Keys
from ocelstream.building.mapping.mistakes import mistake
from ocelstream.model.problems import show

_FILE_KEYS = ("path", "format", "encoding", "delimiter", "quote", "skip", "sheet")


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


def is_file(given: object) -> bool:
    """An Arrow reader has a `read` of its own, and a data frame may have such a column."""
    return isinstance(given, str | os.PathLike) or hasattr(type(given), "readinto")


def parse_options(given: object, place: str, named: tuple[str, ...]) -> TableOptions:
    keys = Keys(
        {"path": given} if is_file(given) else given,
        place,
        (*_FILE_KEYS, "database", "sql", "decimal", "nulls"),
    )
    path, database = keys.given.get("path"), keys.given.get("database")
    if path is not None and (path == "" or not is_file(path)):
        raise mistake(keys.at("path"), f"expected a path or a URL, not {show(path)}")
    if database is not None and not isinstance(database, str | os.PathLike):
        raise mistake(keys.at("database"), "expected a path or a URL, in quotes")
    if "\0" in f"{path}{database}":
        raise mistake(place, "a path cannot have a zero character")
    sql = keys.get("sql", str)
    if path is None and database is None and sql is None:
        raise mistake(place, "it needs a `path`, a `database` or `sql`")
    for key in keys.given if path is None or database is not None else ():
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
    )
