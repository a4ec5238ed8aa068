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
from ocelstream.stages.common.outlined import OutlinedBatch
from ocelstream.stages.common.steps import Types
from ocelstream.stages.common.surveys import Outliner

_LARGE_BATCH = 2**19


class Keeper(Outliner):
    """The finding is whether the types so far cover the batch."""

    needs_objects_first = False

    def __init__(self) -> None:
        self.types = Declarations()

    def declare(self, types: Types, reporter: Reporter) -> Types:
        for declared in types:
            self.types.add(declared)
        return []

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        outlined = OutlinedBatch.of(batch.kind, batch, ids=False, targets=False)
        outlined.findings = self.types.covers_all(batch.kind, batch)
        return outlined


class WaitingLog:
    def __init__(self, keeper: Keeper, batches: Iterable[OutlinedBatch], scratch: Scratch) -> None:
        self._spools, inference = {kind: scratch.spool(on_disk=True) for kind in KINDS}, Inference()
        for outlined in batches:
            self._spools[outlined.kind].add(marshal.dumps(packed := outlined.packed(), 2))
            if not outlined.findings:
                for record in filterfalse(keeper.types.covers, from_packed(packed)):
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
