"""A real `dask scheduler` and `dask worker` processes on the loopback interface."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Processes:
    """Use `dask_cluster`."""

    def __init__(self, stack, environment):
        self._stack = stack
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._logs = 0
        self.workers = []
        contact = self._folder / "scheduler.json"
        options = ("--port", "0", "--scheduler-file", contact)
        self.scheduler, _ = self._start("scheduler", *options, environment=environment)
        self.address = self._wait(
            self.scheduler, lambda: json.loads(contact.read_text())["address"]
        )

    def add_workers(self, count, environment=None):
        options = (self.address, "--nthreads", "1", "--no-nanny")
        started = [self._start("worker", *options, environment=environment) for _ in range(count)]
        for worker, log in started:
            self._wait(worker, lambda log=log: "Registered to" in log.read_text())
            self.workers.append(worker)

    def _start(self, *arguments, environment):
        self._logs += 1
        log = self._folder / f"{self._logs}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *_LOOPBACK],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=self._folder,  # so that a relative path cannot work by chance
                env={**os.environ, "TMPDIR": str(self._folder), **(environment or {})},
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process, log

    def _wait(self, process, condition):
        deadline = time.monotonic() + 120
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError, ValueError):
                if result := condition():
                    return result
            time.sleep(0.05)
        logs = "".join(log.read_text() for log in self._folder.glob("*.log"))
        raise RuntimeError(f"{process.args} did not start:\n{logs}")


@contextmanager
def dask_cluster(workers=2, scheduler_environment=None):
    """It has `address`, and the processes `scheduler` and `workers`, which are gone afterwards."""
    with ExitStack() as stack:
        processes = Processes(stack, scheduler_environment)
        processes.add_workers(workers)
        yield processes
