"""Hands the plan of a stream that has not been started to the engine."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from ocelstream.api.destination import Destination
from ocelstream.engine.garbage_collection import relaxed_collector
from ocelstream.engine.loop import Runner, run_log
from ocelstream.engine.two_passes import after_surveys, chain_of, first_pass, input_of
from ocelstream.formats.opening import OpenLog
from ocelstream.model.extras import require
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Record
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.stages.common.batching import pieces_of
from ocelstream.stages.common.marked import MarkedBatch
from ocelstream.stages.common.origins import Plan, origin_of, take_plan
from ocelstream.stages.common.streams import consuming
from ocelstream.stages.common.surveys import Marker, marked_here
from ocelstream.storage.output.file import refuse_same_file

SMALLEST_PARALLEL_INPUT = 4 * 2**20  # below this, starting processes costs more than it gains


@dataclass(frozen=True)
class Workers:
    """Who does the work: processes on this machine, or a cluster."""

    jobs: int = 1
    scheduler: object = None
    keep_parts: bool = False

    def __post_init__(self) -> None:
        if not isinstance(plain_scalar(self.jobs), int) or self.jobs < 1:
            raise error("usage", f"the number of jobs must be 1 or more, not {show(self.jobs)}")
        if self.scheduler is not None and self.jobs > 1:
            raise error("usage", "choose between --jobs and --scheduler, which uses every worker")
        if self.scheduler is None and self.keep_parts:
            raise error("usage", "--keep-parts (keep_parts=) is for a cluster; add --scheduler")


def run_plan(plan: Plan, destination: Destination, workers: Workers, *, append: bool) -> None:
    """Commits the destination."""
    source, chain = input_of(plan), chain_of(plan)
    if source.rejects is not None:
        refuse_same_file(source.rejects, destination.address, "the file for rejects")
    if append:
        refuse_same_file(destination.address, source.file, "the log to append to")
    if workers.scheduler is not None:
        require("distributed", "a cluster")
        from ocelstream.engine.cluster import run_on_cluster

        run_on_cluster(plan, destination, workers.scheduler, keep_parts=workers.keep_parts)
        return
    with relaxed_collector():
        with source.open() as log, ExitStack() as stack:
            may_grow = log.source.size is None and not log.format.is_binary  # as on a pipe
            pool, is_large = None, _is_large(log)
            # Workers would hold back the events that a survey can pass on as they arrive.
            if workers.jobs > 1 and (is_large or (may_grow and plan.source is source)):
                from ocelstream.engine.pool import open_pool

                pool = stack.enter_context(open_pool(int(workers.jobs)))
            decided = stack.enter_context(after_surveys(plan, log, pool))
            run_log(decided, chain, destination, pool, 0 if is_large else SMALLEST_PARALLEL_INPUT)
        chain.finish()
        destination.commit()


@contextmanager
def marking(
    records: Iterable[Record], marker: Marker, reporter: Reporter, workers: Workers
) -> Iterator[Iterator[MarkedBatch]]:
    """The first pass alone, for a consumer that makes no log. The records must be in shape."""
    with ExitStack() as stack:
        if (plan := take_plan(records)) is None:
            if workers.scheduler is not None:
                raise has_no_plan(records)
            batches = marked_here(pieces_of(records, reporter), marker, reporter)
            yield stack.enter_context(consuming(batches))
            return
        stack.enter_context(relaxed_collector())
        runner: Runner | None
        if workers.scheduler is None:
            log = stack.enter_context(input_of(plan).open())
            runner = _pool_for_spans(log, workers, stack)
        else:
            require("distributed", "a cluster")
            from ocelstream.engine.cluster import opened_for_a_sum

            log, runner = stack.enter_context(opened_for_a_sum(plan, workers.scheduler))
        yield stack.enter_context(first_pass(plan, marker, reporter, log, runner))


def _pool_for_spans(log: OpenLog, workers: Workers, stack: ExitStack) -> Runner | None:
    if workers.jobs == 1 or not _is_large(log) or not log.format.has_spans:
        return None
    from ocelstream.engine.pool import open_pool

    return stack.enter_context(open_pool(int(workers.jobs)))


def _is_large(log: OpenLog) -> bool:
    return log.source.likely_size >= SMALLEST_PARALLEL_INPUT


def has_no_plan(records: object) -> OcelError:
    """The error for a cluster."""
    if (origin := origin_of(records)) and origin.obstacle:
        return error("cannot-split", f"a cluster cannot split {origin.obstacle}")
    message = "a cluster cannot split these records: they must come from a `read` that has not "
    message += "been started, through `project`, `pseudonymise`, `filter` without predicates, "
    message += "`sample`, `sort` or `repair`; do the rest "
    return error("cannot-split", message + "in a run without scheduler=")
