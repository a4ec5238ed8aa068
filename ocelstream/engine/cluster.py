"""A run on a cluster: the parts stay in shared storage, and workers join them at the end."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Protocol, cast

from ocelstream.engine import dask_runner
from ocelstream.engine.loop import Receiver, Runner, results_of, run_log
from ocelstream.engine.part_collector import PartCollector
from ocelstream.engine.two_passes import after_surveys, chain_of, input_of
from ocelstream.formats.opening import Input, OpenLog
from ocelstream.formats.reading import cannot_split
from ocelstream.formats.sink import Joining, PartJoiner
from ocelstream.formats.table import Format
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, error, naming_file
from ocelstream.model.progress import busy
from ocelstream.model.summary import Summary
from ocelstream.spill.workspace import Parts, open_workspace
from ocelstream.stages.common.origins import Plan
from ocelstream.storage.folders import LocalFolder
from ocelstream.storage.input.shared_file import SharedFile
from ocelstream.storage.input.source import Source
from ocelstream.storage.output.file import Output
from ocelstream.storage.output.folder import FolderOutput
from ocelstream.storage.remote.stores import serves_ranges


class ClusterOutput(Receiver, Protocol):
    name: str
    address: str
    summary: Summary
    declarations: Declarations
    output: Output | FolderOutput | None


def run_on_cluster(
    plan: Plan, target: ClusterOutput, scheduler: object, *, keep_parts: bool
) -> None:
    """Commits the output."""
    steps = chain_of(plan)
    with ExitStack() as stack, naming_file(target.name):
        # Undone in reverse: no new tasks, and then no parts.
        workspace = stack.enter_context(open_workspace(target.address))
        cluster = stack.enter_context(dask_runner.connect(scheduler, workspace))
        joiner = cast(PartJoiner, target.part_encoder()).spread_over(cluster.threads)
        collector = PartCollector(workspace, joiner, target.declare, target.reporter)
        with (
            _opened(plan, cluster, joiner.require_packages) as log,
            after_surveys(plan, log, cluster) as decided,
        ):
            run_log(decided, steps, collector, cluster)
        steps.finish()
        target.summary.add(collector.summary)
        assert target.output is not None
        parts, run = Parts(workspace, collector.parts), partial(results_of, cluster)
        with busy("finishing"):
            joiner.join(Joining(parts, target.declarations, target.output, run, keep_parts))


@contextmanager
def opened_for_a_sum(plan: Plan, scheduler: object) -> Iterator[tuple[OpenLog, Runner]]:
    """With no output to lie beside, the parts go to TMPDIR, or else beside the input."""
    source = _file_of(plan)
    with ExitStack() as stack:
        beside = os.path.join(tempfile.gettempdir(), "ocelstream")
        workspace = stack.enter_context(open_workspace(beside))
        parts = stack.enter_context(ExitStack())  # to be removed once no new tasks start
        cluster = stack.enter_context(dask_runner.connect(scheduler, workspace))
        if isinstance(source.file, str | os.PathLike) and not _is_shared(cluster):
            with suppress(OSError, OcelError):
                cluster.workspace = parts.enter_context(open_workspace(source.file))
            if not _is_shared(cluster):
                message = "the workers can write neither to TMPDIR here nor beside the input; "
                raise error("not-shared", message + "set TMPDIR to a folder that they all share")
        with _opened(plan, cluster) as log:
            yield log, cluster


def _is_shared(cluster: dask_runner.Cluster) -> bool:
    try:
        cluster.check(partial(cluster.workspace.verify))
    except OcelError as failure:
        if failure.problem.code != "not-shared":
            raise
        return False
    return True


@contextmanager
def _opened(
    plan: Plan, cluster: dask_runner.Cluster, *checks: Callable[[], None]
) -> Iterator[OpenLog]:
    """Every worker must reach the input and the workspace, and pass the checks."""
    workspace, source = cluster.workspace, _file_of(plan)
    folder = workspace.folder.address if isinstance(workspace.folder, LocalFolder) else None
    options = replace(source.options, on_cluster=True, shared_folder=folder)

    def inspect(opened: Source, format: Format) -> None:
        cluster.check(
            partial(_call_all, _shared_file(opened, format).verify, workspace.verify, *checks)
        )

    with replace(source, options=options).open(inspect) as log:
        yield log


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


def _call_all(*checks: Callable[[], None]) -> None:
    for check in checks:
        check()


def _file_of(plan: Plan) -> Input:
    """A plan that starts with `build` has been refused before."""
    return cast(Input, input_of(plan))
