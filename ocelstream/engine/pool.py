"""Runs tasks in processes on this machine, which leave signals to their parent and end with it."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any, TypeVar

from ocelstream.model.problems import OcelError, error
from ocelstream.spill.workspace import Workspace
from ocelstream.storage.folders import LocalFolder
from ocelstream.storage.helper import Helper, HelperLostError
from ocelstream.storage.system import can_fork

T = TypeVar("T")

SPAN_SIZE = 2**21
_LONGEST_WAIT = 0.2


class Pool:
    """A `Runner`. Use `open_pool`. Its processes start when there is first something to do."""

    def __init__(self, jobs: int, stack: ExitStack) -> None:
        self.calls_at_once = 2 * jobs + 1
        self._jobs, self._stack = jobs, stack
        self._executor: Executor | None = None

    @cached_property
    def workspace(self) -> Workspace:
        folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="ocelstream-"))
        return Workspace(LocalFolder(folder))

    def span_size(self, input_size: int) -> int:
        """A pipe has no size, and its spans carry their bytes, so they take more memory."""
        return SPAN_SIZE if input_size else SPAN_SIZE // 2

    def submit(self, call: "partial[T]") -> Future[T]:
        if self._executor is None:
            self._executor = start_executor(self._jobs)
            self._stack.callback(self._executor.shutdown, cancel_futures=True)
        return self._executor.submit(call)

    def withdraw(self, future: Future[T]) -> None:
        future.cancel()

    def result(self, future: Future[T]) -> T | None:
        try:
            return _result_of(future)
        except (OcelError, OSError):
            return None  # the caller may still manage, with the file that it has open


@contextmanager
def open_pool(jobs: int) -> Iterator[Pool | None]:
    """None in a daemonic process, such as a Dask worker, which must not have children."""
    with ExitStack() as stack:
        try:
            yield None if multiprocessing.current_process().daemon else Pool(jobs, stack)
        except (BrokenExecutor, HelperLostError):
            message = "a worker process died, perhaps for lack of memory; try again with --jobs 1"
            raise error("worker-died", message) from None


def start_executor(jobs: int) -> Executor:
    if can_fork():  # which saves importing everything again
        return ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _prepare_fork)
    return HelperPool(jobs)


class HelperPool(ThreadPoolExecutor):
    """Each thread has a fresh process do its calls. A call gives None if none can be started."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        self._helpers: dict[int, Helper] = {}
        self._is_ending = False

    def submit(self, call: Callable[..., T], /, *arguments: object, **_: object) -> Future[Any]:
        return super().submit(self._call, call, *arguments)

    def withdraw(self, future: Future[T]) -> None:
        future.cancel()

    def result(self, future: Future[T]) -> T | None:
        return _result_of(future)

    def terminate(self) -> None:
        """Stops the calls that are under way too. Their processes clean up first."""
        self._is_ending = True
        for helper in [*self._helpers.values()]:
            helper.terminate()
        self.shutdown(cancel_futures=True)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(cancel_futures=cancel_futures)
        for helper in self._helpers.values():
            helper.close()

    def _call(self, call: Callable[..., T], *arguments: object) -> T | None:
        if (thread := threading.get_ident()) not in self._helpers:
            try:
                self._helpers[thread] = Helper()
            except HelperLostError:
                return None  # as in a frozen program, where the caller does all the work
        try:
            return None if self._is_ending else self._helpers[thread].call(call, *arguments)
        except HelperLostError:
            self._helpers.pop(thread).close()
            raise


def _result_of(future: Future[T]) -> T | None:
    """In short waits, since on Windows Ctrl-C does not end one."""
    while not future.done():
        wait([future], _LONGEST_WAIT)
    return future.result()


def _prepare_fork() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.Signals["SIGHUP"], signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
