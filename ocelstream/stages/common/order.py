"""The order of a stream is types, objects, events. A stage insists on it, or brings it about."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, Reporter, error
from ocelstream.model.records import EventType, ObjectType, Record, label
from ocelstream.stages.common.streams import consuming

T = TypeVar("T")


def out_of_order(record: Record) -> OcelError:
    message = f"{label(record)} comes too late: this stage needs types, then objects, then events"
    return error("out-of-order", f"{message}; `sort` puts a stream in that order")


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


def united_types(types: Iterable[ObjectType | EventType]) -> Iterator[ObjectType | EventType]:
    """Each once, and those of objects first."""
    declarations = Declarations()
    for declared in types:
        declarations.add(declared)
    return declarations.records()
