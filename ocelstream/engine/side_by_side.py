"""Runs calls that each do a whole file: in helper processes, or on a cluster."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from ocelstream.model.extras import require
from ocelstream.model.problems import OcelError, error
from ocelstream.spill.workspace import open_workspace
from ocelstream.storage.helper import Helper, HelperLostError

Calls = list["partial[Any]"]


def in_helpers(calls: Calls, jobs: int) -> Iterator[Any]:
    """The results in order. Closing it stops the helpers, which then remove their drafts."""
    helpers: list[Helper] = []
    idle: SimpleQueue[Helper] = SimpleQueue()

    def add_helper() -> None:
        helpers.append(helper := Helper())
        idle.put(helper)

    def run(call: "partial[Any]") -> Any:
        helper = idle.get()
        try:
            return helper.call(call)
        except HelperLostError:
            helper.close()
            if not is_over:
                helpers.append(helper := Helper())
            return error("worker-died", "its process died, perhaps for lack of memory")
        finally:
            idle.put(helper)

    is_over = False
    with ThreadPoolExecutor(jobs) as threads:
        try:
            with suppress(HelperLostError):  # as in a frozen program
                for _ in range(min(jobs, len(calls))):
                    add_helper()
            yield from threads.map(run, calls) if helpers else (call() for call in calls)
        finally:
            is_over = True
            threads.shutdown(wait=False, cancel_futures=True)
            for helper in helpers:
                helper.terminate()
            threads.shutdown()
            for helper in helpers:
                helper.close()


def on_cluster(calls: Calls, scheduler: object, beside: str) -> Iterator[Any]:
    """The results in order. The workers must be able to write `beside` that output."""
    require("distributed", "a cluster")
    from ocelstream.engine import dask_runner

    with ExitStack() as stack:
        workspace = stack.enter_context(open_workspace(beside))
        cluster = stack.enter_context(dask_runner.connect(scheduler, workspace))
        cluster.check(partial(workspace.verify))
        futures = []
        for call in calls:
            futures.append(future := cluster.submit(call))
            stack.callback(cluster.withdraw, future)
        for future in futures:
            try:
                yield cluster.result(future)
            except OcelError as failure:
                if failure.problem.code != "worker-died":
                    raise
                yield failure
