"""The stages, as the public interface has them."""

from ocelstream.stages.counts import Stats
from ocelstream.stages.diff import diff
from ocelstream.stages.filter import filter
from ocelstream.stages.merge import merge
from ocelstream.stages.project import project
from ocelstream.stages.repair import repair
from ocelstream.stages.sample import sample
from ocelstream.stages.sort import sort
from ocelstream.stages.validate import validate

__all__ = ["Stats", "diff", "filter", "merge", "project", "repair", "sample", "sort", "validate"]
