"""The keywords of `build` that stand for a mapping, when it is given one table of events."""

import os
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

from ocelstream.building import TABLE_FORMATS
from ocelstream.building.mapping.shorthand import Shorthand
from ocelstream.building.tables.frames import FrameTable
from ocelstream.building.tables.options import is_file
from ocelstream.formats.table import split_compression
from ocelstream.model.problems import error
from ocelstream.storage.input.source import name_of
from ocelstream.storage.remote.urls import as_path

_TABLE_ENDINGS = tuple(f".{name}" for name in TABLE_FORMATS)


class Flags(NamedTuple):
    activity: str | None
    time: str | None
    id: str | None
    objects: str | Iterable[str] | Mapping[str, str]
    split: str | None
    sql: str | None
    sheet: str | None

    def applied_to(self, given: Any, tables: object) -> object:
        """A `Shorthand` if `given` is a table. A mapping is returned as it is."""
        if not isinstance(tables, Mapping | None):
            raise error("usage", "tables= takes a dict from each table's name to its rows")
        source, (objects, object_texts) = as_path(given), self._objects()
        keys = {"sql": self.sql, "sheet": self.sheet}
        keys = {name: text for name, text in keys.items() if text is not None}
        columns = (text or "" for text in (self.activity, self.time, self.id, self.split))
        texts = [*keys.values(), *columns, *object_texts]
        if not all(isinstance(text, str) for text in texts):
            raise error("usage", "activity=, time=, objects= and the other flags take text")
        name = name_of(source) if isinstance(source, str | os.PathLike) else None
        is_table = FrameTable.takes(source) if name is None else _is_table(name)
        if not any(texts) and not is_table:
            return source
        if isinstance(source, Mapping) or (name or "").lower().endswith(".toml"):
            raise error("usage", "a mapping names its columns itself, so it takes no such keywords")
        if self.split is not None and not (self.split and objects):
            raise error("usage", "split= takes a separator for the columns of objects=")
        if tables or (keys and not is_file(source)):
            raise error("usage", "tables= is for a mapping, and sql= and sheet= are for a file")
        table: Any = {"path": source, **keys} if is_file(source) else source
        return Shorthand(
            table,
            activity=self.activity,
            time=self.time,
            id=self.id,
            objects=objects,
            split=self.split,
        )

    def _objects(self) -> tuple[tuple[str | tuple[str, str], ...], list[str]]:
        """As a `Shorthand` takes them, and all the texts in that."""
        if isinstance(self.objects, Mapping):
            pairs = tuple((str(name), str(column)) for name, column in self.objects.items())
            return pairs, [*chain.from_iterable(pairs)]
        columns = (self.objects,) if isinstance(self.objects, str) else tuple(self.objects)
        return columns, [*columns]


def _is_table(name: str) -> bool:
    return split_compression(name)[0].endswith(_TABLE_ENDINGS)
