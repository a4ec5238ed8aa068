"""All that we ask of Dask: run calls on workers, and say plainly when that cannot be done.

A call travels as bytes that only a worker unpacks, so the scheduler need not have this package.
"""

import asyncio
import pickle
import re
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urlsplit

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker
from distributed.comm import parse_address
from distributed.comm.registry import get_backend

from ocelstream import __version__
from ocelstream.model.problems import OcelError, error, printable, show
from ocelstream.spill.workspace import Workspace
from ocelstream.storage.remote.urls import scrubbed, without_secrets

# In seconds. The first three are short, so that a cluster that is set up wrongly fails quickly.
T = TypeVar("T")

CONNECT_PATIENCE = 10
FIRST_WORKER_PATIENCE = 15
CHECK_PATIENCE = 20
NEW_WORKER_PATIENCE = 300
_POLL = 1
_SILENCE_SETTING = "distributed.scheduler.worker-ttl"
_CALLS_PER_THREAD = 4

# A larger span costs less in tasks and files; a smaller one leaves fewer cores idle at the end.
SMALLEST_SPAN = 2**21
LARGEST_SPAN = 2**26
_SPANS_PER_THREAD = 16


def _entry_points() -> tuple[Callable[..., object], Callable[..., object]]:
    """Nested functions are pickled whole, so these run even where the package is missing."""

    def run(version: str, call: bytes) -> object:
        import ocelstream

        if ocelstream.__version__ != version:
            raise ImportError(f"it has {ocelstream.__version__}", name="ocelstream")
        try:
            return pickle.loads(call)()
        except OSError as failure:
            failure.__cause__ = failure.__context__ = None  # a library's may not survive pickling
            raise

    async def check(version: str, call: bytes, patience: float) -> Exception | None:
        try:
            await asyncio.wait_for(asyncio.to_thread(run, version, call), patience)
        except Exception as failure:
            return failure
        return None

    return run, check


_RUN, _CHECK = _entry_points()


class Cluster:
    """A `Runner`. Use `connect`."""

    def __init__(self, client: Client, workspace: Workspace) -> None:
        self.workspace = workspace
        self._client = client
        self.threads = 0
        # A frozen scheduler keeps its connections open. It gets as long as Dask gives a worker.
        self._longest_silence = parse_timedelta(dask.config.get(_SILENCE_SETTING, None))
        self._wait_for_workers(FIRST_WORKER_PATIENCE)

    def check(self, call: "partial[None]") -> None:
        """Run a quick call on every worker at once, however busy they are."""
        for failure in self._answers_to(pickle.dumps(call)):
            if isinstance(failure, TimeoutError):
                message = f"a worker did not reach the input and the output in {CHECK_PATIENCE} s; "
                raise error("not-shared", message + "check its mounts, network and credentials")
            if failure is not None and not isinstance(failure, OSError):  # that one has just left
                raise _explained(failure)

    @property
    def calls_at_once(self) -> int:
        return _CALLS_PER_THREAD * self.threads

    def span_size(self, input_size: int) -> int:
        even_share = input_size // (_SPANS_PER_THREAD * self.threads)
        return min(max(even_share, SMALLEST_SPAN), LARGEST_SPAN)

    def submit(self, call: "partial[T]") -> Future:
        key = f"ocelstream.{call.func.__name__}-{uuid.uuid4().hex}"  # the dashboard groups by it
        with self._scheduler_errors():
            return self._client.submit(_RUN, __version__, pickle.dumps(call), key=key)

    def withdraw(self, future: Future) -> None:
        future.release()

    def result(self, future: Future) -> Any:
        while True:
            with self._scheduler_errors(), suppress(TimeoutError):
                if (failure := future.exception(timeout=_POLL)) is None:
                    result = self._ask(self._client.gather, future)
                    future.release()  # or a worker keeps it until Python collects its garbage
                    return result
                break
            self._wait_for_workers(NEW_WORKER_PATIENCE)
        raise _explained(failure)

    def _answers_to(self, call: bytes) -> list[BaseException | None]:
        """One silent worker holds up all answers, until the scheduler gives it up."""
        run = partial(self._client.run, on_error="return")
        while True:
            with self._scheduler_errors(), suppress(TimeoutError):
                return [*self._ask(run, _CHECK, __version__, call, CHECK_PATIENCE).values()]
            self._wait_for_workers(NEW_WORKER_PATIENCE)

    def _wait_for_workers(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        with self._scheduler_errors():
            while not (threads := self._count_threads()):
                if time.monotonic() > deadline:
                    message = f"the scheduler has had no worker for {patience} s; start some with "
                    raise error("no-cluster", message + "`dask worker ADDRESS --nthreads 1`")
                time.sleep(_POLL / 5)
        self.threads = threads

    def _count_threads(self) -> int:
        try:
            return sum(self._ask(self._client.nthreads).values())
        except TimeoutError:
            message = f"the scheduler has not answered for {self._longest_silence} s; check it, "
            message += f"and run again. If it is only busy, raise Dask's {_SILENCE_SETTING} here"
            raise error("no-cluster", message) from None

    def _ask(self, method: Callable[..., Any], *arguments: object) -> Any:
        """Not with the client's own timeout, whose one long wait ignores Ctrl-C on Windows."""
        answer = method(*arguments, asynchronous=True)
        return self._client.sync(asyncio.wait_for, answer, self._longest_silence)

    @contextmanager
    def _scheduler_errors(self) -> Iterator[None]:
        try:
            yield
        except OcelError:
            raise
        except (Exception, asyncio.CancelledError) as cause:
            if self._client.status == "running" and not isinstance(cause, OSError | CancelledError):
                raise
            message = "the scheduler has gone, or has cancelled the work; check it, and run again"
            raise error("no-cluster", message) from None


@contextmanager
def connect(scheduler: object, workspace: Workspace) -> Iterator[Cluster]:
    """Takes an address, or borrows a client, which stays open afterwards."""
    if isinstance(scheduler, Client) and not scheduler.asynchronous:
        if scheduler.status == "closed":
            raise error("usage", "the distributed.Client has been closed; pass an open one")
        yield Cluster(scheduler, workspace)
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        message = "the scheduler must be an address such as tcp://host:8786, or a distributed."
        raise error("usage", f"{message}Client that is not asynchronous; not {show(scheduler)}")
    _check_address(scheduler)
    try:
        client = Client(scheduler, timeout=CONNECT_PATIENCE, set_as_default=False)
    except Exception as cause:  # each transport has exceptions of its own
        detail = re.sub(r"^in <.*?>: ", "", str(cause.__cause__ or cause)) or "timed out"
        detail = printable(scrubbed(detail, scheduler), 120)
        message = f"no Dask scheduler answers at {show(without_secrets(scheduler))} ({detail}); "
        message += "check the address, or start `dask scheduler`"
        raise error("no-cluster", message) from None
    try:
        yield Cluster(client, workspace)
    finally:
        with suppress(Exception):
            client.close(timeout=CONNECT_PATIENCE / 5)


def _check_address(address: str) -> None:
    """A client that is given a bad one takes long to fail, and then prints a traceback."""
    try:
        scheme, location = parse_address(address)
        get_backend(scheme)
        _ = urlsplit(f"//{location}").port
    except ValueError:
        message = f"{show(without_secrets(address))} is not a scheduler's address; give the one "
        raise error("usage", message + "that it prints, such as tcp://host:8786") from None


def _explained(failure: BaseException) -> BaseException:
    if isinstance(failure, KilledWorker):
        message = "several workers died on one task, perhaps for lack of memory; see their logs"
        return error("worker-died", message)
    if isinstance(failure, ImportError):
        message = f"a worker lacks ocelstream {__version__} ({printable(str(failure), 120)}); "
        message += 'install it on each, in a clone of that version, with: pip install ".[all]"'
        return error("missing-package", message)
    if isinstance(failure, OcelError) and failure.problem.code == "missing-package":
        return error("missing-package", f"on a worker, {failure.problem.message}")
    return failure
