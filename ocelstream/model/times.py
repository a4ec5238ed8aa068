"""Pickles that earlier releases made name this module. Nothing else uses it."""

from ocelstream.model.values.times import with_nanoseconds

__all__ = ["with_nanoseconds"]
