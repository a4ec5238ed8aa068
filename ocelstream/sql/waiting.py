"""The log, put aside while its columns are found. It is read once, so it may come from a pipe."""

import marshal
from collections.abc import Iterable, Iterator
from itertools import chain, filterfalse

from ocelstream.model.batches import Batch, from_packed
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.problems import Reporter
from ocelstream.model.records import KINDS, Kind
from ocelstream.model.sizes import in_lists
from ocelstream.spill.scratch import Scratch
from ocelstream.sql.columns import tables_for
from ocelstream.stages.common.marked import MarkedBatch
from ocelstream.stages.common.steps import Types
from ocelstream.stages.common.surveys import Marker

_LARGE_BATCH = 2**19


class Keeper(Marker):
    """The mark says whether the types so far cover the batch."""

    needs_objects_first = False

    def __init__(self) -> None:
        super().__init__()
        self.types = Declarations()

    def declare(self, types: Types, reporter: Reporter) -> Types:
        for declared in types:
            self.types.add(declared)
        return []

    def marked(self, batch: Batch, reporter: Reporter) -> MarkedBatch:
        marked = MarkedBatch.of(batch.kind, batch, ids=False, targets=False)
        marked.marks = self.types.covers_all(batch.kind, batch)
        return marked


class WaitingLog:
    def __init__(self, keeper: Keeper, batches: Iterable[MarkedBatch], scratch: Scratch) -> None:
        self._spools, inference = {kind: scratch.spool(on_disk=True) for kind in KINDS}, Inference()
        for marked in batches:
            self._spools[marked.kind].add(marshal.dumps(packed := marked.packed(), 2))
            for record in filterfalse(
                keeper.types.covers, [] if marked.marks else from_packed(packed)
            ):
                inference.observe(record)
        self.declared = keeper.types
        self.types = Declarations()  # with those that are only inferred
        for declared in (*self.declared.records(), *inference.missing_from(self.declared)):
            self.types.add(declared)
        self.tables = tables_for(self.types.of)

    def batches(self, kind: Kind) -> Iterator[Batch]:
        """Larger than usual, since each costs some calls to pyarrow."""
        for some in in_lists(self._spools[kind], _LARGE_BATCH):
            yield from_packed([*chain.from_iterable(map(marshal.loads, some))])
