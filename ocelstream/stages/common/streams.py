"""What stages have in common: consuming a stream, and checking the names that a user gave."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from inspect import GEN_CLOSED, getgeneratorstate, isgenerator
from typing import TypeVar, cast

from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.conforming import Conformer
from ocelstream.model.intake.shaping import Shaper
from ocelstream.model.near_names import did_you_mean
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import (
    EventType,
    ObjectType,
    Record,
    label,
)
from ocelstream.model.settings import Settings
from ocelstream.stages.common.origins import origin_of
from ocelstream.storage.input.source import name_of

T = TypeVar("T")

_MOST_CANDIDATES = 20_000
_LONGEST_CANDIDATE = 200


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


def out_of_order(record: Record) -> OcelError:
    message = f"{label(record)} comes too late: this stage needs types, then objects, then events"
    return error("out-of-order", f"{message}; `sort` puts a stream in that order")


class NameCheck:
    """Warns of names that the user gave and the log turns out not to have."""

    def __init__(
        self, what: str, wanted: Iterable[str], hints: Mapping[str, str] | None = None
    ) -> None:
        """`hints` say, by name in lower case, what a user may have meant in place of a name."""
        self.missing = set(wanted)
        self._hints = hints or {}
        self._what = what
        self._candidates: set[str] = set()
        self._prefixed: dict[str, str] = {}  # as `build` makes Tray:0415 of 0415

    def see(self, names: Iterable[str]) -> None:
        for name in names:
            self.missing.discard(name)
            if len(self._candidates) < _MOST_CANDIDATES and len(name) < _LONGEST_CANDIDATE:
                self._candidates.add(name)
            if (rest := name.partition(":")[2]) and rest in self.missing:
                self._prefixed.setdefault(rest, name)

    def absorb(self, copy: "NameCheck") -> None:
        """Take in what a copy of this check has seen."""
        self.missing &= copy.missing
        self._prefixed = copy._prefixed | self._prefixed
        self.see(sorted(copy._candidates))

    def report(self, reporter: Reporter) -> None:
        for message, name in self.complaints():
            reporter.warn("unknown-name", message, subject=name)
        self.missing.clear()  # so that it is said once

    def complaints(self) -> Iterator[tuple[str, str]]:
        """A message for each missing name, with that name."""
        for name in sorted(self.missing):
            yield f"the log has no {self._what} {show(name)}{self.hint(name)}", name

    def hint(self, name: str) -> str:
        """The end of a message about a name that is missing."""
        if name in self._prefixed:
            return f"; did you mean {show(self._prefixed[name])}?"
        by_lowercase = {other.lower(): other for other in sorted(self._candidates)}
        if name.lower() in self._hints and name.lower() not in by_lowercase:
            return f"; {self._hints[name.lower()]}"
        return did_you_mean(name, by_lowercase)


def gather_types(
    stream: Iterable[ObjectType | EventType | T],
    types: Declarations,
    reporter: Reporter | None = None,
) -> Iterator[T]:
    """The records or batches of a stream in any order. Its types go into `types`."""
    with consuming(stream, reporter) as items:
        for item in items:
            if isinstance(item, (ObjectType, EventType)):
                types.add(item)
            else:
                yield item


def united(types: Iterable[ObjectType | EventType]) -> Iterator[ObjectType | EventType]:
    """Each once, and those of objects first."""
    declarations = Declarations()
    for declared in types:
        declarations.add(declared)
    return declarations.records()
