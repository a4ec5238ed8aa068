"""A child process that runs this package's functions on request.

It is a fresh interpreter, so unlike a fork it is safe beside threads, and unlike `multiprocessing`
it never imports the calling program. Requests and answers are pickles on its standard streams.

SIGTERM stops it, and lets it clean up. Windows cannot send that, so there the child raises the
signal itself, when a pipe from its parent is closed: its *lifeline*.
"""

import _thread
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NoReturn, cast

_START = "import sys; sys.path[:] = sys.argv[1:]; from {} import serve; serve({})"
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
        try:
            with _new_lifeline() as (self._lifeline, its_end, startup):
                command = [sys.executable, "-S", "-P", "-c", _START.format(__name__, its_end)]
                self._process = subprocess.Popen(
                    [*command, *map(str, sys.path), package_root],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    startupinfo=startup,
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
        if self._lifeline is None:
            self._process.terminate()
        else:
            self._lifeline.close()

    def close(self) -> None:
        """It stops even in the middle of a call, and cleans up as it would for an exception."""
        if os.getpid() != self._parent:  # a fork must not end its parent's helper
            return
        self.terminate()
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()
        self._process.wait()


@contextmanager
def _new_lifeline() -> Iterator[tuple[IO[bytes] | None, int | None, Any]]:
    """The parent's end, the handle of the child's, and what passes that on to the child."""
    if sys.platform == "win32":
        import msvcrt
        import subprocess

        its_end, our_end = os.pipe()
        with open(its_end, "rb", 0), ExitStack() as on_failure:
            lifeline = on_failure.enter_context(open(our_end, "wb", 0))
            os.set_handle_inheritable(handle := msvcrt.get_osfhandle(its_end), True)
            startup = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
            yield lifeline, handle, startup
            on_failure.pop_all()
    else:
        yield None, None, None


def _watch(lifeline: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.read(msvcrt.open_osfhandle(lifeline, os.O_RDONLY), 1)
        _thread.interrupt_main(signal.SIGTERM)


# What `serve` does when it has answered, while the parent is busy with that answer; and at its end.
idle_work: list[Callable[[], object]] = []
last_work: list[Callable[[], object]] = []


def serve(lifeline: int | None) -> NoReturn:
    for number in signal.Signals:
        if number.name in ("SIGINT", "SIGBREAK"):  # what those keys mean is up to the parent
            signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _stop)
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    try:
        if lifeline is not None:
            _thread.start_new_thread(_watch, (lifeline,))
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
