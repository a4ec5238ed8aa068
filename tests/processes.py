"""Running the command in the background, limiting it, and watching it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.support import COMMAND

ON_WINDOWS = sys.platform == "win32"
needs_fifos = pytest.mark.skipif(ON_WINDOWS, reason="Windows has no FIFOs")
needs_terminal = pytest.mark.skipif(ON_WINDOWS, reason="Windows has no openpty")
needs_links = pytest.mark.skipif(ON_WINDOWS, reason="symbolic links take a privilege on Windows")
needs_signals = pytest.mark.skipif(ON_WINDOWS, reason="Windows sends no signals, but by a console")
needs_any_name = pytest.mark.skipif(ON_WINDOWS, reason="Windows allows no ? in a name")
needs_modes = pytest.mark.skipif(ON_WINDOWS, reason="Windows has no modes of files")


def signals(*names):
    """As parameters of a test, for `send`."""
    return [pytest.param(name, marks=[needs_signals] * (name != "SIGKILL")) for name in names]


def send(process, name):
    """Returns the exit code that should follow. Ctrl-C reaches the whole group."""
    if name == "SIGKILL":
        return process.kill()
    (os.killpg if name == "SIGINT" else os.kill)(process.pid, signal.Signals[name])
    return 128 + signal.Signals[name]


def limited(what, amount):
    """Options for `run`. On Windows, a test that only must not exceed a limit goes without it."""
    if not ON_WINDOWS:
        import resource

        return {"preexec_fn": lambda: resource.setrlimit(getattr(resource, what), (amount, amount))}
    if what == "RLIMIT_FSIZE":
        pytest.skip("Windows cannot limit the size of files, which stands in for a full disk")
    return {}


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


@contextmanager
def started(*arguments, **options):
    """The command in a process group of its own, which is gone afterwards."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    if not ON_WINDOWS:
        options |= {"start_new_session": True, "preexec_fn": _heed_signals}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            kill_all(process)


def kill_all(process):
    """With its workers. Outside Windows, it must lead a group."""
    with suppress(ProcessLookupError, psutil.Error):
        if not ON_WINDOWS:
            os.killpg(process.pid, signal.SIGKILL)
        elif process.poll() is None:
            for each in [process, *workers_of(process)]:
                each.kill()


def workers_of(process):
    return psutil.Process(process.pid).children()


def has_ended(worker):
    try:
        return not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _heed_signals():
    """A test run in the background inherits these as ignored."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
