"""How large a record is, and lists of items up to a size, for whatever holds them on a budget."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter, length_hint
from typing import Any, TypeVar

from ocelstream.model import twins
from ocelstream.model.records import BYTES_PER_PART, Event, Object

if twins.compiled:
    from ocelstream.model import _records

T = TypeVar("T")

BATCH_BYTES = 2**15  # about; larger batches fall out of the processor's cache

_VALUE = itemgetter(2)


def python_size_of(record: Object | Event) -> int:
    """Roughly, as text."""
    content = record.attributes
    values = content.values() if isinstance(content, dict) else map(_VALUE, content)
    parts = 1 + len(content) + len(record.relationships)
    return BYTES_PER_PART * parts + len(record.id) + sum(map(length_hint, values))


size_of = _records.size_of if twins.compiled else python_size_of


def in_lists(
    items: Iterable[T], most: int = BATCH_BYTES, size_of: Callable[[Any], int] = len
) -> Iterator[list[T]]:
    """A list ends with the item that takes its size to `most`."""
    some, size = [], 0
    for item in items:
        some.append(item)
        size += size_of(item)
        if size >= most:
            yield some
            some, size = [], 0
    if some:
        yield some


def in_lists_of(count: int, items: Iterable[T]) -> Iterator[list[T]]:
    stream = iter(items)
    while some := [*islice(stream, count)]:
        yield some


def in_batches(records: Iterable[T], most: int = BATCH_BYTES) -> Iterator[list[T]]:
    return in_lists(records, most, size_of)
