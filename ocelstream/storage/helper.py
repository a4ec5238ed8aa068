"""A child process that runs this package's functions on request.

It is a fresh interpreter, so unlike a fork it is safe beside threads, and unlike `multiprocessing`
it never imports the calling program. Requests and answers are pickles on its standard streams.
"""

import os
import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NoReturn, cast

_START = "import sys; sys.path[:] = sys.argv[1:]; from {} import serve; serve()"
_READY = b"ready"


class HelperLostError(Exception):
    """The process could not be started, or has died."""


class Helper:
    def __init__(self) -> None:
        import subprocess  # which the child, that imports this module too, does without

        # In a frozen or embedded program, `sys.executable` is that program.
        name = os.path.basename(sys.executable or "").lower()
        if getattr(sys, "frozen", False) or "python" not in name:
            raise HelperLostError
        package_root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
        command = [sys.executable, "-S", "-P", "-c", _START.format(__name__)]
        try:
            self._process = subprocess.Popen(
                [*command, *map(str, sys.path), package_root],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        except OSError as cause:
            raise HelperLostError from cause
        self._parent = os.getpid()
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        try:
            if self._answers.read(len(_READY)) != _READY:
                raise HelperLostError
        except BaseException:
            self.close()
            raise

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        """The function must be one that can be imported. What it raises is raised here."""
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        try:
            self._requests.write(request)
            self._requests.flush()
            result, failure = pickle.load(self._answers)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise HelperLostError from None
        except BaseException:
            self.close()  # the answer that is under way would pass for the next one
            raise
        if failure is not None:
            raise failure
        return result

    def terminate(self) -> None:
        """Unlike `close`, this may come from another thread than the one that calls."""
        self._process.terminate()

    def close(self) -> None:
        """It stops even in the middle of a call, and cleans up as it would for an exception."""
        if os.getpid() != self._parent:  # a fork must not end its parent's helper
            return
        self._process.terminate()
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()
        self._process.wait()


# What `serve` does when it has answered, while the parent is busy with that answer; and at its end.
idle_work: list[Callable[[], object]] = []
last_work: list[Callable[[], object]] = []


def serve() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # what Ctrl-C means is up to the parent
    signal.signal(signal.SIGTERM, _stop)
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    try:
        answers.write(_READY)
        answers.flush()
        while True:
            function, arguments = pickle.load(requests)
            answer: tuple[object, Exception | None]
            try:
                answer = function(*arguments), None
            except Exception as failure:
                answer = None, failure
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
            while idle_work:
                idle_work.pop()()
    finally:
        try:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        finally:  # even if the signal came just before that
            for work in last_work:
                work()
            os._exit(0)


def _stop(number: int, frame: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise SystemExit
