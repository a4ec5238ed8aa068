"""A run on a cluster: the parts stay in shared storage, and workers join them at the end."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Protocol, cast

from ocelstream.engine import dask_runner
from ocelstream.engine.loop import Receiver, in_order, run_log
from ocelstream.formats.opening import Input
from ocelstream.formats.reading import Batch, cannot_split
from ocelstream.formats.sink import Joining, PartJoiner
from ocelstream.formats.table import Format
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import naming_file
from ocelstream.model.progress import busy, step
from ocelstream.model.records import Kind
from ocelstream.model.summary import Summary, counting
from ocelstream.spill.workspace import Part, Parts, Workspace, open_workspace
from ocelstream.stages.steps import Chain
from ocelstream.storage.folder_output import FolderOutput
from ocelstream.storage.folders import LocalFolder
from ocelstream.storage.output import Output
from ocelstream.storage.remote import serves_ranges
from ocelstream.storage.shared_file import SharedFile
from ocelstream.storage.source import Source


class Target(Receiver, Protocol):
    name: str
    address: str
    summary: Summary
    declarations: Declarations
    output: Output | FolderOutput | None


def run_on_cluster(
    source: Input, steps: Chain, target: Target, scheduler: object, *, keep_parts: bool
) -> None:
    """Commits the output."""
    with ExitStack() as stack, naming_file(target.name):
        # Undone in reverse: no new tasks, and then no parts.
        workspace = stack.enter_context(open_workspace(target.address))
        cluster = stack.enter_context(dask_runner.connect(scheduler, workspace))
        joiner = cast(PartJoiner, target.part_encoder()).spread_over(cluster.threads)
        collector = _PartCollector(target, joiner, workspace)
        folder = workspace.folder.address if isinstance(workspace.folder, LocalFolder) else None
        options = replace(source.options, on_cluster=True, shared_folder=folder)

        def inspect(opened: Source, format: Format) -> None:
            cluster.check(partial(_verify, _shared_file(opened, format), workspace, joiner))

        with replace(source, options=options).open(inspect) as log:
            run_log(log, steps, collector, cluster)
        steps.finish()

        def run(calls: "Iterable[partial[Any]]") -> Iterator[Any]:
            for _, result in in_order(cluster, calls):
                step()
                yield result

        assert target.output is not None
        parts = Parts(workspace, collector.parts)
        with busy("finishing"):
            joiner.join(Joining(parts, target.declarations, target.output, run, keep_parts))


class _PartCollector:
    """A `Receiver`. What the caller has to read itself becomes a part like any other."""

    def __init__(self, target: Target, joiner: PartJoiner, workspace: Workspace) -> None:
        self.reporter, self.declare = target.reporter, target.declare
        self.parts: list[Part] = []
        self._target, self._joiner, self._workspace = target, joiner, workspace

    def part_encoder(self) -> PartJoiner:
        return self._joiner

    def write_batches(self, kind: Kind, batches: Iterable[Batch]) -> None:
        written, name = Summary(), f"here-{len(self.parts)}"
        counted = counting(written, kind, batches)
        if (first := next(counted, None)) is not None:
            with naming_file(self._target.name), self._workspace.filling(name) as path:
                self._joiner.encode(kind, chain([first], counted), path, self.reporter)
                part = Part(kind, name, os.path.getsize(path))
            self.take_part(self._workspace, part, written)

    def take_part(self, workspace: Workspace, part: Part, written: Summary) -> None:
        self._target.summary.add(written)
        if written.events or written.objects:
            self.parts.append(part)


def _shared_file(source: Source, format: Format) -> SharedFile:
    """Refuses what cannot be read in spans."""
    if source.folder is not None:
        raise cannot_split("a bundle or any other folder")
    if not format.has_spans:
        raise cannot_split(format.title)
    if source.compression:
        raise cannot_split("a compressed stream", "decompress it first")
    if source.encoding != "utf-8":
        raise cannot_split(f"text in {source.encoding}", "save it as UTF-8 first")
    if source.url is not None and not serves_ranges(source.url):
        what = "a file from a web server that serves no ranges"
        raise cannot_split(what, "copy it to shared storage")
    if source.shared is None:
        raise cannot_split("a pipe or an open file", "save it where the workers can read it")
    return source.shared


def _verify(input: SharedFile, workspace: Workspace, joiner: PartJoiner) -> None:
    input.verify()
    workspace.verify()
    joiner.require_packages()
