"""Runs calls that each do a whole file: here, in helper processes, or on a cluster."""

from collections.abc import Generator
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from ocelstream.engine.pool import HelperPool
from ocelstream.model.extras import require
from ocelstream.model.problems import OcelError, error
from ocelstream.spill.workspace import open_workspace
from ocelstream.storage.helper import HelperLostError

T = TypeVar("T")


def results_in_order(
    calls: list["partial[T]"], jobs: int, scheduler: object, beside: str
) -> Generator[T | OcelError, None, None]:
    """A call whose process dies gives an `OcelError`. Closing this stops the others.

    The workers of a cluster must be able to write `beside` that output.
    """
    if jobs == 1 and scheduler is None:
        yield from (call() for call in calls)
        return
    with ExitStack() as stack:
        runner: Any
        if scheduler is None:
            runner = HelperPool(jobs)
            stack.callback(runner.terminate)
        else:
            require("distributed", "a cluster")
            from ocelstream.engine import dask_runner

            workspace = stack.enter_context(open_workspace(beside))
            runner = stack.enter_context(dask_runner.connect(scheduler, workspace))
            runner.check(partial(workspace.verify))
        futures = []
        for call in calls:
            futures.append(future := runner.submit(call))
            stack.callback(runner.withdraw, future)
        for call, future in zip(calls, futures):
            try:
                result = runner.result(future)
            except HelperLostError:
                result = error("worker-died", "its process died, perhaps for lack of memory")
            except OcelError as failure:
                if failure.problem.code != "worker-died":
                    raise
                result = failure
            yield call() if result is None else result
