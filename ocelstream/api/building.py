"""`build`."""

import os
from collections.abc import Generator, Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import Any

from ocelstream.building import TABLE_FORMATS
from ocelstream.building.builder import Builder
from ocelstream.building.mapping.blocks import value_type_in
from ocelstream.building.mapping.shorthand import Shorthand
from ocelstream.formats.reading import ReadOptions
from ocelstream.formats.table import split_compression
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem, Reporter, error
from ocelstream.model.progress import OnProgress
from ocelstream.model.records import Record
from ocelstream.model.settings import checked_settings
from ocelstream.model.uniting.conflicts import OnConflict
from ocelstream.model.values.types import ValueType
from ocelstream.stages.common.arguments import pairs_by_name
from ocelstream.stages.common.origins import Origin, from_reader
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.remote.urls import as_path

__all__ = ["Builder", "ReadOptions", "Shorthand", "build", "records_from", "value_types"]


def build(
    mapping: str | os.PathLike[str] | Mapping[str, Any],
    *,
    tables: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    set_types: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
    on_conflict: OnConflict = "error",
    format: str | None = None,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    time_format: str | Sequence[str] | None = None,
    encoding: str | None = None,
    rejects: PathOrFile | None = None,
    max_record_size: int = MAX_RECORD_SIZE,
    lock_timeout: float = LOCK_TIMEOUT,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
) -> Generator[Record, None, None]:
    """Yield the log that a mapping makes of its tables, with the events in time order.

    The mapping is the path of a TOML file, or a dict of the same shape; see docs/building.md.
    `tables` adds or replaces tables, with data frames, Arrow streams or iterables of dicts.

    >>> import ocelstream as ocel
    >>> rows = [{"order": 7, "paid": "2025-03-03"}]
    >>> pay = {"type": "Pay", "id": "{order}", "time": "{paid}"}
    >>> [*ocel.build({"event": [pay]}, tables={"payments": rows})][-1].id
    'Pay:7'
    """
    settings = checked_settings(
        timezone=timezone,
        time_format=time_format,
        encoding=encoding,
        max_record_size=max_record_size,
        lock_timeout=lock_timeout,
        memory=memory,
    )
    if not isinstance(tables, Mapping | None):
        raise error("usage", "tables= takes a dict from each table's name to its rows")
    given: Any = as_path(mapping)
    if isinstance(given, str | os.PathLike) and _is_table(given):
        given = Shorthand({"path": given})
    builder = Builder(
        given,
        ReadOptions(settings, format),
        Reporter(on_problem, strict=strict),
        dict(tables or {}),
        pairs_by_name(parameters, "value"),
        on_conflict,
        rejects,
        on_progress,
        set_types=value_types(set_types),
    )
    return records_from(builder)


def records_from(builder: Builder) -> Generator[Record, None, None]:
    """For the command line too, which has more to tell a builder, and asks it for its counts."""
    origin = Origin(builder.file, rejects=builder.rejects, tables=builder.files_read)
    return from_reader(builder.records(), origin)


def value_types(given: object) -> dict[str, ValueType]:
    words = pairs_by_name(given, "value type")
    return {name: value_type_in(word, "--set-type (set_types)") for name, word in words.items()}


def _is_table(path: PathOrFile) -> bool:
    return split_compression(name_of(path))[0].endswith(tuple(f".{name}" for name in TABLE_FORMATS))
