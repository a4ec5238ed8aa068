"""Single values: their five types, how one is fitted to a type, and numbers and times as text."""

from ocelstream.model.values.types import Inferred, Respelt

__all__ = ["Inferred", "Respelt"]  # pickles that earlier releases made look for these here
