"""`build`."""

import os
from collections.abc import Generator, Iterable, Mapping
from datetime import tzinfo
from typing import Any

from ocelstream.building import TABLE_FORMATS
from ocelstream.building.builder import Builder
from ocelstream.building.mapping.shorthand import Shorthand, as_toml
from ocelstream.formats.reading import ReadOptions
from ocelstream.formats.table import split_compression
from ocelstream.model.built import Built
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem, Reporter, error, show
from ocelstream.model.progress import OnProgress
from ocelstream.model.records import Record
from ocelstream.model.uniting.conflicts import OnConflict, check_policy
from ocelstream.stages.common.arguments import pairs_by_name
from ocelstream.stages.common.origins import Origin, from_reader, origin_of
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.remote.urls import as_path

__all__ = ["Shorthand", "build", "mapping_for", "notes_of"]


def build(
    mapping: str | os.PathLike[str] | Mapping[str, Any],
    *,
    tables: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    on_conflict: OnConflict = "error",
    format: str | None = None,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    time_format: str | None = None,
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
    check_policy(on_conflict, has_rejects=rejects is not None)
    if format is not None and format not in TABLE_FORMATS:
        message = f"{show(format)} is not a format of tables; use one of {', '.join(TABLE_FORMATS)}"
        raise error("usage", message)
    if not isinstance(tables, Mapping | None):
        raise error("usage", "tables= takes a dict from each table's name to its rows")
    given: Any = as_path(mapping)
    if isinstance(given, str | os.PathLike) and _is_table(given):
        given = Shorthand({"path": given})
    options = ReadOptions(
        format, strict, timezone, time_format, encoding, max_record_size, lock_timeout, memory
    )
    builder = Builder(
        given,
        dict(tables or {}),
        pairs_by_name(parameters, "value"),
        options,
        Reporter(on_problem, strict=strict),
        on_conflict,
        rejects,
        on_progress,
    )
    origin = Origin(builder.file, rejects=rejects, built=builder.built)
    return from_reader(builder.records(), origin)


def notes_of(records: Iterable[Record]) -> Built:
    """For the command line, as is the rest of this module."""
    origin = origin_of(records)
    assert origin is not None
    assert origin.built is not None
    return origin.built


def mapping_for(flags: Shorthand, parameters: dict[str, Any], on_problem: OnProblem) -> str:
    options = ReadOptions(encoding=flags.settings.get("encoding"))
    mapping = Builder(flags, {}, parameters, options, Reporter(on_problem)).spelt_out()
    path = flags.table["path"]
    table = flags.table | {"path": path if isinstance(path, str) else "/dev/stdin"}
    return as_toml(mapping | {"tables": dict.fromkeys(mapping["tables"], table)})


def _is_table(path: PathOrFile) -> bool:
    return split_compression(name_of(path))[0].endswith(tuple(f".{name}" for name in TABLE_FORMATS))
