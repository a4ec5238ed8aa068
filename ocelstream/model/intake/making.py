"""Makes a batch of records from raw fields, as far as they are plain.

Where a type was inferred, each record gets notes of how its cells were spelt.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from ocelstream.model import twins
from ocelstream.model.batches import Batch
from ocelstream.model.intake.plain import NOT_PLAIN, PlainDecoder, Raw
from ocelstream.model.notes import note_event_spellings, note_spellings, spellings_in
from ocelstream.model.records import Event, Kind, Object
from ocelstream.model.sizes import size_of
from ocelstream.model.values.types import as_text, means_no_value

Values = Sequence[tuple[Raw, ...]]  # an event's (name, cell), or an object's (name, time, cell)
Links = Sequence[tuple[Raw, Raw]]
Yielding = dict[str, set[str]]  # see `Declarations.yielding`


class BatchMaker:
    """Use `batch_maker`."""

    def __init__(self, plain: PlainDecoder, kind: Kind, yielding: Yielding) -> None:
        self._plain, self._kind, self._yielding = plain, kind, yielding
        self._batch = Batch()
        self.size = 0  # of the batch so far

    def add(
        self, id: Raw, type_name: Raw, time: Raw, values: Values, links: Links, written: Values
    ) -> bool:
        """False if the record is not plain. `written` is `values`, as the input has spelt them."""
        record: Object | Event
        try:
            "".join([text for link in links for text in link])  # which raises unless all are text
            if self._kind == "event":
                record = self._plain.event(id, type_name, time, values, [*links])
            else:
                record = self._plain.object_(id, type_name, values, [*links])
        except NOT_PLAIN:
            return False
        if names := self._yielding[type_name]:
            if len(record.attributes) < len(values):
                return False  # a cell stands for no value
            note_written(record, written, names)
        self._batch.append(record)
        self.size += size_of(record)
        return True

    def take(self) -> Batch:
        """What was added since the last call. It may be empty."""
        batch, self._batch, self.size = self._batch, Batch(), 0
        return batch


def batch_maker(plain: PlainDecoder, kind: Kind, yielding: Yielding) -> BatchMaker:
    if not twins.compiled:
        return BatchMaker(plain, kind, yielding)
    from ocelstream.model.intake import _making

    return _making.BatchMaker(plain, kind, yielding)


def note_written(
    record: Object | Event, written: Iterable[tuple[Raw, ...]], names: set[str]
) -> None:
    """`written` has the new record's values as the input has them, in the same order."""
    if isinstance(record, Event):
        values = record.attributes
        note_event_spellings(record, [x for x in written if x[0] in names and x[0] in values])
        return
    texts: dict[str, deque[str]] = {}
    for name, _, raw in written:
        if name in names and not means_no_value(raw):
            texts.setdefault(name, deque()).append(as_text(raw))
    cells = [
        (*entry, texts[entry[0]].popleft()) for entry in record.attributes if texts.get(entry[0])
    ]
    note_spellings(record, spellings_in(cells))
