"""The functions that consume a stream and make no log, in this process or with workers."""

from collections import deque
from collections.abc import Iterable
from datetime import UTC, tzinfo

from ocelstream.api.planning import Workers, outlining
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.records import Record
from ocelstream.model.settings import checked_settings
from ocelstream.model.summary import Summary
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.origins import origin_of
from ocelstream.stages.common.streams import in_shape
from ocelstream.stages.diff import differences_by_kind
from ocelstream.stages.stats.counts import Stats
from ocelstream.stages.stats.stage import BatchCounter, sum_up
from ocelstream.stages.validate.stage import BatchChecker, Checker

__all__ = ["check", "differences_by_kind", "run_checker", "stats"]


def stats(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    jobs: int = 1,
    scheduler: object = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Stats:
    """Consume a stream and describe it. The periods of its timeline begin in `timezone`.

    `jobs` and `scheduler` act as on `write`.

    >>> import ocelstream as ocel
    >>> ocel.stats(ocel.read("fixtures/bikes.json")).touches["Rent Bike"]
    {'Bike': 2, 'Rider': 2, 'Station': 2}
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    workers, reporter = Workers(jobs, scheduler), Reporter(on_problem)
    counter = BatchCounter(settings.timezone or UTC)
    with (
        Scratch(settings.memory) as scratch,
        outlining(in_shape(records, reporter, settings), counter, reporter, workers) as batches,
    ):
        return sum_up(counter, batches, scratch)


def check(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    jobs: int = 1,
    scheduler: object = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Summary:
    """Consume a stream, and report its problems as `validate` does.

    The summary counts the records, and the problems by code. `jobs` and `scheduler` act as on
    `write`.

    >>> import ocelstream as ocel
    >>> ocel.check(ocel.read("fixtures/bikes.json"))
    Summary(events=6, objects=7, e2o=13, o2o=2, counts={})
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    checker = Checker(on_problem, settings, strict=strict)
    return run_checker(checker, records, Workers(jobs, scheduler))


def run_checker(checker: Checker, records: Iterable[Record], workers: Workers) -> Summary:
    if origin_of(records) or workers.scheduler is not None:
        outliner = BatchChecker()
        with checker.scratch, outlining(records, outliner, checker.reporter, workers) as batches:
            checker.sum_up(outliner, batches)
    else:
        deque(checker.run(records), maxlen=0)
    checker.summary.counts = dict(checker.reporter.counts)
    return checker.summary
