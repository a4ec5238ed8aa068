"""A sink in front of a sink, which declares what its records leave undeclared.

Records pass straight through while their declarations are known. From the first that lacks one,
its kind waits in a spool, since a later value may widen the type and a later declaration wins.
"""

from itertools import takewhile
from typing import cast

from ocelstream.formats.sink import PartEncoder, PartSink, Sink
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Inference
from ocelstream.model.intake.conforming import Conformer
from ocelstream.model.packing import pack, unpack
from ocelstream.model.problems import Reporter
from ocelstream.model.records import KINDS, EventType, Kind, ObjectType
from ocelstream.model.settings import Settings
from ocelstream.spill.spool import Spool


class DeclaringSink:
    needs_declarations = False

    def __init__(self, sink: Sink, reporter: Reporter, settings: Settings) -> None:
        self._inner = sink
        self.declarations = sink.declarations
        self._conformer = Conformer(reporter, settings, self.declarations, lenient=True)
        self._inference = Inference()
        self._waiting = {kind: Spool() for kind in KINDS}

    def declare(self, declared: ObjectType | EventType) -> None:
        self._inner.declare(declared)

    def write(self, kind: Kind, batch: Records) -> None:
        # Events also wait behind objects, so that a text sink gets them in its order.
        must_wait = self._waiting["object"] or self._waiting[kind]
        if not must_wait and self.declarations.covers_all(kind, batch):
            self._inner.write(kind, batch)
            return
        # Where a batch happens to start must make no difference to the output.
        if not must_wait and (declared := [*takewhile(self.declarations.covers, batch)]):
            self._inner.write(kind, declared)
            batch = batch[len(declared) :]
        for record in batch:
            if not self.declarations.covers(record):
                self._inference.observe(record)
            self._waiting[kind].add(pack(record))

    def part_encoder(self) -> PartEncoder | None:
        return None if any(self._waiting.values()) else self._inner.part_encoder()

    def write_part(self, kind: Kind, path: str) -> None:
        cast(PartSink, self._inner).write_part(kind, path)

    def finish(self) -> None:
        for declared in self._inference.missing_from(self.declarations):
            self._inner.declare(declared)
        # Values were checked against what was declared at the time; now they take the final type.
        for kind, spool in self._waiting.items():
            for packed in spool:
                self._inner.write(kind, [self._conformer.conform(unpack(packed))])
        self._inner.finish()

    def close(self) -> None:
        for spool in self._waiting.values():
            spool.close()
        self._inner.close()
