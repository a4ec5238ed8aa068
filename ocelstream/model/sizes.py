"""How large a record is, for whatever holds records up to a budget."""

from collections.abc import Iterable, Iterator
from operator import itemgetter, length_hint

from ocelstream.model import twins
from ocelstream.model.records import BYTES_PER_PART, Event, Object

if twins.compiled:
    from ocelstream.model import _records

BATCH_BYTES = 2**15  # about; larger batches fall out of the processor's cache

_VALUE = itemgetter(2)


def python_size_of(record: Object | Event) -> int:
    """Roughly, as text."""
    content = record.attributes
    values = content.values() if isinstance(content, dict) else map(_VALUE, content)
    parts = 1 + len(content) + len(record.relationships)
    return BYTES_PER_PART * parts + len(record.id) + sum(map(length_hint, values))


size_of = _records.size_of if twins.compiled else python_size_of


def in_batches(
    records: Iterable[Object | Event], most: int = BATCH_BYTES
) -> Iterator[list[Object | Event]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += size_of(record)
        if size >= most:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def in_lists(packed: Iterable[bytes], most: int = BATCH_BYTES) -> Iterator[list[bytes]]:
    """Likewise for packed records."""
    some, size = [], 0
    for item in packed:
        some.append(item)
        size += len(item)
        if size >= most:
            yield some
            some, size = [], 0
    if some:
        yield some
