"""The keywords of `build` that stand for a mapping, when it is given one table of events."""

import os
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Annotated, Any, TypedDict

from ocelstream.building import TABLE_FORMATS
from ocelstream.building.mapping.shorthand import Shorthand
from ocelstream.building.tables.frames import FrameTable
from ocelstream.building.tables.options import is_file
from ocelstream.formats.table import split_compression
from ocelstream.model.problems import error
from ocelstream.storage.input.source import name_of
from ocelstream.storage.remote.urls import as_path

_TABLE_ENDINGS = tuple(f".{name}" for name in TABLE_FORMATS)


class TableKeywords(TypedDict, total=False):
    activity: Annotated[str | None, None]
    time: Annotated[str | None, None]
    id: Annotated[str | None, None]
    objects: Annotated[str | Iterable[str] | Mapping[str, str], ()]
    split: Annotated[str | None, None]
    sql: Annotated[str | None, None]
    sheet: Annotated[str | None, None]
    tables: Annotated[Mapping[str, Any] | None, None]


def shorthand_or_mapping(given: Any, keywords: TableKeywords) -> object:
    """A `Shorthand` if `given` is a table. A mapping is returned as it is."""
    activity, time, id = keywords["activity"], keywords["time"], keywords["id"]
    split, tables = keywords["split"], keywords["tables"]
    if not isinstance(tables, Mapping | None):
        raise error("usage", "tables= takes a dict from each table's name to its rows")
    source = as_path(given)
    objects, object_texts = _objects(keywords["objects"])
    keys = {"sql": keywords["sql"], "sheet": keywords["sheet"]}
    keys = {name: text for name, text in keys.items() if text is not None}
    texts = [*keys.values(), *(text or "" for text in (activity, time, id, split)), *object_texts]
    if not all(isinstance(text, str) for text in texts):
        raise error("usage", "activity=, time=, objects= and the other flags take text")
    name = name_of(source) if isinstance(source, str | os.PathLike) else None
    is_table = FrameTable.takes(source) if name is None else _is_table(name)
    if not any(texts) and not is_table:
        return source
    if isinstance(source, Mapping) or (name or "").lower().endswith(".toml"):
        raise error("usage", "a mapping names its columns itself, so it takes no such keywords")
    if split is not None and not (split and objects):
        raise error("usage", "split= takes a separator for the columns of objects=")
    if tables or (keys and not is_file(source)):
        raise error("usage", "tables= is for a mapping, and sql= and sheet= are for a file")
    table = {"path": source, **keys} if is_file(source) else source
    return Shorthand(table, activity, time, id, objects, split)


def _objects(given: Iterable[str]) -> tuple[tuple[str | tuple[str, str], ...], list[str]]:
    """As a `Shorthand` takes them, and all the texts in that."""
    if isinstance(given, Mapping):
        pairs = tuple((str(name), str(column)) for name, column in given.items())
        return pairs, [*chain.from_iterable(pairs)]
    columns = (given,) if isinstance(given, str) else tuple(given)
    return columns, [*columns]


def _is_table(name: str) -> bool:
    return split_compression(name)[0].endswith(_TABLE_ENDINGS)
