"""A `Receiver` that keeps the parts, for later tasks to work on."""

import os
from collections.abc import Callable, Iterable
from itertools import chain, islice

from ocelstream.formats.sink import PartEncoder
from ocelstream.model.batches import Records
from ocelstream.model.problems import Reporter, naming_file
from ocelstream.model.records import EventType, Kind, ObjectType
from ocelstream.model.summary import Summary, counting
from ocelstream.spill.workspace import Part, Workspace

_BATCHES_PER_PART = 4096


class PartCollector:
    """What the caller has to read itself becomes parts like any other."""

    def __init__(
        self,
        workspace: Workspace,
        encoder: PartEncoder,
        declare: Callable[[ObjectType | EventType], None],
        reporter: Reporter,
        prefix: str = "",
    ) -> None:
        self._prefix = prefix
        self.reporter, self.declare = reporter, declare
        self.parts: list[Part] = []
        self.summary = Summary()
        self._new: list[Part] = []
        self._encoder, self._workspace = encoder, workspace

    def part_encoder(self) -> PartEncoder:
        return self._encoder

    def write_batches(self, kind: Kind, batches: Iterable[Records]) -> None:
        rest = iter(batches)
        for first in rest:
            written, name = Summary(), f"{self._prefix}here-{len(self.parts)}"
            some = counting(written, kind, chain([first], islice(rest, _BATCHES_PER_PART)))
            with naming_file(self.reporter.file), self._workspace.filling(name) as path:
                self._encoder.encode(kind, some, path, self.reporter)
                part = Part(kind, name, os.path.getsize(path))
            self.take_part(self._workspace, part, written)

    def take_part(self, workspace: Workspace, part: Part, written: Summary) -> None:
        self.summary.add(written)
        if written.events or written.objects:
            self.parts.append(part)
            self._new.append(part)

    def take_new(self) -> list[Part]:
        new, self._new = self._new, []
        return new
