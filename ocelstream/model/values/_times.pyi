from collections.abc import Sequence

from ocelstream.model.values.time_parsing import TimeParser

def respelt(parser: TimeParser, texts: Sequence[str]) -> list[str | None]: ...
