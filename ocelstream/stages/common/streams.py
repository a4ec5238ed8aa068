"""How a stage takes a stream in: it puts a program's records into shape, and closes it after."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from inspect import GEN_CLOSED, getgeneratorstate, isgenerator
from typing import TypeVar, cast

from ocelstream.model.intake.conforming import Conformer
from ocelstream.model.intake.shaping import Shaper
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import (
    Record,
)
from ocelstream.model.settings import Settings
from ocelstream.stages.common.origins import origin_of
from ocelstream.storage.input.source import name_of

T = TypeVar("T")


@contextmanager
def consuming(records: Iterable[T], reporter: Reporter | None = None) -> Iterator[Iterator[T]]:
    """Closes the stream afterwards, so that abandoning a stage releases all that feeds it.

    The first to take a stream from a program gives its `reporter`.
    """
    if isinstance(records, (str, bytes)) or hasattr(records, "__fspath__"):
        path = show(name_of(cast(str, records)))
        raise error("usage", f"expected records, not a path; pass ocelstream.read({path})")
    if reporter and isgenerator(records) and getgeneratorstate(records) == GEN_CLOSED:
        message = "these records have been read or closed before, so there are none left; "
        reporter.warn("used-up-stream", message + "call `read` again for each use")
    try:
        stream = iter(records)
    except TypeError:
        raise error("usage", f"expected an iterable of records, not {show(records)}") from None
    try:
        yield stream
    finally:
        if close := getattr(stream, "close", None):
            close()


def in_shape(records: Iterable[Record], reporter: Reporter, settings: Settings) -> Iterable[Record]:
    """Where a program's records enter a stage. Those of our own readers pass untouched."""
    shaper = Shaper(reporter, settings)
    return records if origin_of(records) else _mapped(shaper.shape, records, reporter)


def conformed(
    records: Iterable[Record], reporter: Reporter, settings: Settings
) -> Iterable[Record]:
    """Likewise for a writer: each record under the declarations that came before it."""
    conformer = Conformer(reporter, settings, lenient=True)
    return records if origin_of(records) else _mapped(conformer.conform, records, reporter)


def _mapped(
    change: Callable[[Record], Record], records: Iterable[Record], reporter: Reporter
) -> Iterator[Record]:
    with consuming(records, reporter) as stream:
        yield from map(change, stream)
