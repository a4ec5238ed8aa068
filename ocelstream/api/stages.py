"""The stages, as the public interface has them."""

from ocelstream.stages.diff import diff
from ocelstream.stages.filter.stage import filter
from ocelstream.stages.merge import merge
from ocelstream.stages.project import project
from ocelstream.stages.repair.stage import repair
from ocelstream.stages.sample import sample
from ocelstream.stages.sort import sort
from ocelstream.stages.stats.counts import Stats
from ocelstream.stages.validate.stage import validate

__all__ = ["Stats", "diff", "filter", "merge", "project", "repair", "sample", "sort", "validate"]
