"""`convert`: from a reader straight to a sink, in batches, and on several cores if asked."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial

from ocelstream.api.destination import Destination
from ocelstream.api.reading import Input, OpenLog
from ocelstream.api.targets import WriteOptions
from ocelstream.formats.reading import ReadOptions
from ocelstream.model.extras import require
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem, Reporter, error
from ocelstream.model.summary import Summary
from ocelstream.parallel.collector import relaxed_collector
from ocelstream.stages.streams import Step, apply_step
from ocelstream.storage.output import refuse_same_file
from ocelstream.storage.source import PathOrFile, name_of
from ocelstream.storage.urls import as_path

SMALLEST_PARALLEL_INPUT = 4 * 2**20  # below this, starting processes costs more than it gains


@dataclass(frozen=True)
class Workers:
    """Who does the work: processes on this machine, or a cluster."""

    jobs: int = 1
    scheduler: object = None
    keep_parts: bool = False

    def __post_init__(self) -> None:
        if self.jobs < 1:
            raise error("usage", f"the number of jobs must be 1 or more, not {self.jobs}")
        if self.scheduler is not None and self.jobs > 1:
            raise error("usage", "choose between --jobs and --scheduler, which uses every worker")
        if self.scheduler is None and self.keep_parts:
            raise error("usage", "--keep-parts (keep_parts=) is for a cluster; add --scheduler")


def convert(
    source: PathOrFile,
    target: PathOrFile,
    *,
    source_format: str | None = None,
    target_format: str | None = None,
    overwrite: bool = False,
    append: bool = False,
    string_values: bool = False,
    jobs: int = 1,
    scheduler: object = None,
    keep_parts: bool = False,
    strict: bool = False,
    timezone: str | tzinfo | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    rejects: PathOrFile | None = None,
    max_record_size: int = MAX_RECORD_SIZE,
    lock_timeout: float = LOCK_TIMEOUT,
    on_problem: OnProblem | None = None,
) -> Summary:
    """`write(read(source), target)`, but faster. `jobs` above 1 starts that many processes.

    With `scheduler`, a `distributed.Client` or a scheduler's address, a Dask cluster does the work.
    `keep_parts` then leaves a bundle's tables as folders of Parquet files. See docs/cluster.md.

    >>> import io, ocelstream as ocel
    >>> ocel.convert("fixtures/bikes.sqlite", io.BytesIO(), target_format="json").events
    6
    """
    if rejects is not None:
        refuse_same_file(rejects, target, "the file for rejects")
    reading = ReadOptions(
        source_format, strict, timezone, time_format, encoding, max_record_size, lock_timeout
    )
    writing = WriteOptions(target_format, overwrite, string_values, append, lock_timeout, timezone)
    reporter = Reporter(on_problem, strict=strict, file=name_of(target))
    workers = Workers(jobs, scheduler, keep_parts)
    return transfer(Input(source, reading, on_problem, rejects), target, writing, reporter, workers)


def transfer(
    source: Input,
    target: PathOrFile,
    options: WriteOptions,
    reporter: Reporter,
    workers: Workers,
    step: Step | None = None,
) -> Summary:
    """Convert, with a stage that works record by record in between."""
    target = as_path(target)
    jobs, scheduler, keep_parts = workers.jobs, workers.scheduler, workers.keep_parts
    if scheduler is not None:
        require("distributed", "a cluster")
        from ocelstream.api.clustering import transfer_on_cluster

        return transfer_on_cluster(
            source, target, options, reporter, scheduler, step, keep_parts=keep_parts
        )
    if options.append:
        refuse_same_file(target, source.source, "the log to append to")
    spellings = options.append if step is None else step.needs_spellings
    source = replace(source, options=replace(source.options, bare=True, spellings=spellings))
    options = replace(options, source_name=name_of(source.source))
    with relaxed_collector(), Destination(target, options, reporter) as destination:
        with source.open() as log:
            types = list(log.reading.declarations.records())
            for declared in step.declare(types) if step else types:
                destination.declare(declared)
            if jobs > 1 and log.likely_size >= SMALLEST_PARALLEL_INPUT and _may_have_children():
                _in_parallel(log, destination, step, jobs)
            else:
                _in_order(log, destination, step)
        for check in step.checks if step else ():
            check.report(reporter)
        reporter.counts.update(log.reading.reporter.counts)
        return destination.commit()


def _in_order(log: OpenLog, destination: Destination, step: Step | None) -> None:
    for section in log.sections:
        for batch in section.batches():
            if kept := apply_step(step, batch, destination.reporter):
                destination.write(section.kind, kept)


def _in_parallel(log: OpenLog, destination: Destination, step: Step | None, jobs: int) -> None:
    from ocelstream.parallel.coordinator import Coordinator
    from ocelstream.parallel.pool import start_pool

    with Coordinator(partial(start_pool, jobs), jobs, destination, step) as coordinator:
        for section in log.sections:
            coordinator.convert(section, log.reading)


def _may_have_children() -> bool:
    """A daemonic process, such as a Dask worker, may not."""
    from multiprocessing import current_process

    return not current_process().daemon
