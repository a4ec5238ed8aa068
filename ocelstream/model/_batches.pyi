from collections.abc import Iterable

from ocelstream.model.batches import Batch
from ocelstream.model.records import Event, Object

def from_packed(items: list[bytes]) -> Batch | None: ...
def without_notes(records: Iterable[Object | Event]) -> Batch: ...
