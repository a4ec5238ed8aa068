"""Read, transform and write OCEL 2.0 event logs as streams of records.

The names in `__all__` are the public interface. Each is imported on first use, which keeps the
command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ocelstream.api.building import build, sync
    from ocelstream.api.converting import convert, convert_many
    from ocelstream.api.flattening import flatten
    from ocelstream.api.inquiring import check, stats
    from ocelstream.api.reading import read
    from ocelstream.api.splitting import split
    from ocelstream.api.sql import edit, query
    from ocelstream.api.writing import Writer, write
    from ocelstream.interop.arrow import from_arrow, to_arrow
    from ocelstream.interop.pm4py_log import from_pm4py, to_pm4py
    from ocelstream.model.problems import OcelError, OcelWarning, Problem
    from ocelstream.model.records import (
        AttributeValue,
        Event,
        EventType,
        Object,
        ObjectType,
        Record,
        Relationship,
    )
    from ocelstream.model.summary import Summary
    from ocelstream.stages.diff import diff
    from ocelstream.stages.filter.stage import filter
    from ocelstream.stages.merge import merge
    from ocelstream.stages.project import project
    from ocelstream.stages.pseudonymise import pseudonymise
    from ocelstream.stages.repair.stage import repair
    from ocelstream.stages.sample import sample
    from ocelstream.stages.sort import sort
    from ocelstream.stages.stats.counts import Stats
    from ocelstream.stages.validate.stage import validate

__all__ = [
    "AttributeValue", "Event", "EventType", "Object", "ObjectType", "OcelError", "OcelWarning",
    "Problem", "Record", "Relationship", "Stats", "Summary", "Writer", "build", "check", "convert",
    "convert_many", "diff", "edit", "filter", "flatten", "from_arrow", "from_pm4py", "merge",
    "project", "pseudonymise", "query", "read", "repair", "sample", "sort", "split", "stats",
    "sync", "to_arrow", "to_pm4py", "validate", "write",
]  # fmt: skip

_HOMES = {
    "api.building": "build sync",
    "api.converting": "convert convert_many",
    "api.flattening": "flatten",
    "api.inquiring": "check stats",
    "api.reading": "read",
    "api.splitting": "split",
    "api.sql": "edit query",
    "api.writing": "Writer write",
    "interop.arrow": "from_arrow to_arrow",
    "interop.pm4py_log": "from_pm4py to_pm4py",
    "model.problems": "OcelError OcelWarning Problem",
    "model.records": "AttributeValue Event EventType Object ObjectType Record Relationship",
    "model.summary": "Summary",
    "stages.stats.counts": "Stats",
    "stages.diff": "diff",
    "stages.filter.stage": "filter",
    "stages.merge": "merge",
    "stages.project": "project",
    "stages.pseudonymise": "pseudonymise",
    "stages.repair.stage": "repair",
    "stages.sample": "sample",
    "stages.sort": "sort",
    "stages.validate.stage": "validate",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
