"""What stages have in common: taking arguments, and consuming a stream."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, Protocol, TypeVar

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Event, EventType, Object, ObjectType, Record, label

Names = str | Iterable[str]
T = TypeVar("T")

_MOST_CANDIDATES = 20_000
_LONGEST_CANDIDATE = 200


def name_set(names: Names) -> frozenset[str]:
    """One name, or several."""
    return frozenset([names] if isinstance(names, str) else names)


@contextmanager
def consuming(records: Iterable[T]) -> Iterator[Iterator[T]]:
    """Closes the stream afterwards, so that abandoning a stage releases all that feeds it."""
    if isinstance(records, (str, bytes)) or hasattr(records, "__fspath__"):
        raise error("usage", f"expected records, not a path; pass ocelstream.read({show(records)})")
    stream = iter(records)
    try:
        yield stream
    finally:
        if close := getattr(stream, "close", None):
            close()


def out_of_order(record: Record) -> OcelError:
    message = f"{label(record)} comes too late: this stage needs types, then objects, then events"
    return error("out-of-order", f"{message}; `sort` puts a stream in that order")


class NameCheck:
    """Warns of names that the user gave and the log turns out not to have."""

    def __init__(self, what: str, wanted: Iterable[str]) -> None:
        self.missing = set(wanted)
        self._what = what
        self._candidates: set[str] = set()

    def see(self, names: Iterable[str]) -> None:
        for name in names:
            self.missing.discard(name)
            if len(self._candidates) < _MOST_CANDIDATES and len(name) < _LONGEST_CANDIDATE:
                self._candidates.add(name)

    def absorb(self, copy: "NameCheck") -> None:
        """Take in what a copy of this check has seen."""
        self.missing &= copy.missing
        self.see(sorted(copy._candidates))

    def report(self, reporter: Reporter) -> None:
        for message, name in self.complaints():
            reporter.warn("unknown-name", message, subject=name)

    def complaints(self) -> Iterator[tuple[str, str]]:
        """A message for each missing name, with that name."""
        by_lowercase = {name.lower(): name for name in sorted(self._candidates)}
        for name in sorted(self.missing):
            message = f"the log has no {self._what} {show(name)}"
            nearest = get_close_matches(name.lower(), by_lowercase, n=1, cutoff=0.5)
            if nearest:
                message += f"; did you mean {show(by_lowercase[nearest[0]])}?"
            yield message, name


class Step(Protocol):
    """A stage that works record by record. Copies of it can serve partitions of a file."""

    checks: list[NameCheck]

    def declare(self, types: list[ObjectType | EventType]) -> Iterable[ObjectType | EventType]: ...

    def apply(self, record: Object | Event) -> Object | Event | None: ...


def apply_step(step: Step | None, batch: list[Any]) -> list[Any]:
    return batch if step is None else [r for r in map(step.apply, batch) if r is not None]


def run_step(step: Step, records: Iterable[Record], reporter: Reporter) -> Iterator[Record]:
    types: list[ObjectType | EventType] = []
    with consuming(records) as stream:
        for record in stream:
            if not isinstance(record, (Object, Event)):
                types.append(record)
                continue
            if types:
                yield from step.declare(types)
                types = []
            if (result := step.apply(record)) is not None:
                yield result
        yield from step.declare(types) if types else ()
    for check in step.checks:
        check.report(reporter)


def gather_types(records: Iterable[Record], types: Declarations) -> Iterator[Object | Event]:
    """The objects and events of a stream in any order. Its types go into `types`."""
    with consuming(records) as stream:
        for record in stream:
            if isinstance(record, (Object, Event)):
                yield record
            else:
                types.add(record)
