"""The stages, for the command line."""

from ocelstream.stages.diff import differences_by_kind
from ocelstream.stages.filter.stage import filter
from ocelstream.stages.flatten import Flattening
from ocelstream.stages.merge import merge
from ocelstream.stages.project import project
from ocelstream.stages.pseudonymise import checked_key, pseudonymise
from ocelstream.stages.repair.stage import repair
from ocelstream.stages.sample import sample
from ocelstream.stages.sort import sort
from ocelstream.stages.stats.counts import Stats
from ocelstream.stages.validate.stage import validate

__all__ = [
    "Flattening",
    "Stats",
    "checked_key",
    "differences_by_kind",
    "filter",
    "merge",
    "project",
    "pseudonymise",
    "repair",
    "sample",
    "sort",
    "validate",
]
