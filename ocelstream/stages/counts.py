"""Pickles that earlier releases made name this module. Nothing else uses it."""

from ocelstream.stages.stats.counts import Stats

__all__ = ["Stats"]
