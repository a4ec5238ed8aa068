"""Hands the plan of a stream that has not been started to the engine."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from ocelstream.api.destination import Destination
from ocelstream.engine.garbage_collection import relaxed_collector
from ocelstream.engine.loop import Runner, run_log
from ocelstream.engine.two_passes import BuildSource, after_surveys, chain_of, first_pass, input_of
from ocelstream.formats.opening import Input, OpenLog
from ocelstream.formats.reading import Log
from ocelstream.model.extras import require
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Record
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.stages.common.batching import pieces_of
from ocelstream.stages.common.origins import Plan, origin_of, take_plan
from ocelstream.stages.common.outlined import OutlinedBatch
from ocelstream.stages.common.streams import consuming
from ocelstream.stages.common.surveys import Outliner, outlined_here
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
    if isinstance(source, Input) and source.rejects is not None:
        refuse_same_file(source.rejects, destination.address, "the file for rejects")
    if isinstance(source, Input) and append:
        refuse_same_file(destination.address, source.file, "the log to append to")
    if workers.scheduler is not None:
        _check_for_a_cluster(plan)
        from ocelstream.engine.cluster import run_on_cluster

        run_on_cluster(plan, destination, workers.scheduler, keep_parts=workers.keep_parts)
        return
    with relaxed_collector():
        with ExitStack() as stack:
            # Workers would hold back the events that a survey can pass on as they arrive.
            log, pool = _opened(source, workers, stack, may_grow=plan.source is source)
            alone_until = (
                SMALLEST_PARALLEL_INPUT if isinstance(log, OpenLog) and not _is_large(log) else 0
            )
            decided = stack.enter_context(after_surveys(plan, log, pool))
            run_log(decided, chain, destination, pool, alone_until)
        chain.finish()
        if not (append or isinstance(source, Input)):
            for table in source.files_read:
                refuse_same_file(destination.address, table, "an output")
        destination.commit()


@contextmanager
def outlining(
    records: Iterable[Record], outliner: Outliner, reporter: Reporter, workers: Workers
) -> Iterator[Iterator[OutlinedBatch]]:
    """The first pass alone, for a consumer that makes no log. The records must be in shape."""
    with ExitStack() as stack:
        if (plan := take_plan(records)) is None:
            if workers.scheduler is not None:
                raise has_no_plan(records)
            batches = outlined_here(pieces_of(records, reporter), outliner, reporter)
            yield stack.enter_context(consuming(batches))
            return
        stack.enter_context(relaxed_collector())
        runner: Runner | None
        if workers.scheduler is None:
            log, runner = _opened(input_of(plan), workers, stack, may_grow=False)
            if isinstance(log, OpenLog) and not log.format.has_spans:
                runner = None
        else:
            _check_for_a_cluster(plan)
            from ocelstream.engine.cluster import opened_for_a_sum

            log, runner = stack.enter_context(opened_for_a_sum(plan, workers.scheduler))
        yield stack.enter_context(first_pass(plan, outliner, reporter, log, runner))


def _opened(
    source: Input | BuildSource, workers: Workers, stack: ExitStack, *, may_grow: bool
) -> tuple[Log, Runner | None]:
    """With a pool if that may pay, which with `may_grow` it does for text on a pipe too."""
    if not isinstance(source, Input):
        pool = _pool(workers, stack)
        log = stack.enter_context(source.open(pool))
        return log, pool if log.size >= SMALLEST_PARALLEL_INPUT else None
    opened = stack.enter_context(source.open())
    may_grow = may_grow and opened.source.size is None and not opened.format.is_binary
    return opened, _pool(workers, stack) if may_grow or _is_large(opened) else None


def _pool(workers: Workers, stack: ExitStack) -> Runner | None:
    if workers.jobs == 1:
        return None
    from ocelstream.engine.pool import open_pool

    return stack.enter_context(open_pool(int(workers.jobs)))


def _is_large(log: OpenLog) -> bool:
    return log.source.likely_size >= SMALLEST_PARALLEL_INPUT


def _check_for_a_cluster(plan: Plan) -> None:
    if not isinstance(input_of(plan), Input):
        raise has_no_plan(None)
    require("distributed", "a cluster")


def has_no_plan(records: object) -> OcelError:
    """The error for a cluster."""
    if (origin := origin_of(records)) and origin.obstacle:
        return error("cannot-split", f"a cluster cannot split {origin.obstacle}")
    message = "a cluster cannot split these records: they must come from a `read` that has not "
    message += "been started, and not through `merge`, `validate`, `edit`, a predicate of `filter` "
    message += "or a generator of your own; do those "
    return error("cannot-split", message + "in a run without scheduler=")
