"""What differs between Linux, macOS and Windows, apart from locks and the helper process."""

import errno
import io
import os
import re
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ocelstream.model.limits import LOCK_TIMEOUT

SEPARATORS = os.sep + (os.altsep or "")
_LONGEST_ORDINARY_PATH = 247  # of a folder on Windows, unless long paths are switched on
_DEVICES = "\\\\.\\"  # how the full path of one starts on Windows
_NAP = 0.05
_PIPE_SIZE = 2**20


def identity_of(path: str) -> str:
    """Equal for two names of one file, whether it exists or not."""
    real = os.path.realpath(path)
    return real.casefold() if sys.platform in ("win32", "darwin") else real


def unlimited(path: str, *, always: bool = False) -> str:
    """An absolute path, in a form that may be long. `always` is for the paths below it."""
    if sys.platform == "win32" and (always or len(path) > _LONGEST_ORDINARY_PATH):
        path = os.path.abspath(path)
        if not path.startswith("\\\\?\\"):
            return "\\\\?\\" + (f"UNC{path[1:]}" if path.startswith("\\\\") else path)
    return path


def refuse_illegal_name(path: str) -> None:
    """Windows would refuse it only when the work is done, or take it for a device and keep nothing.

    A name without an ending, such as NUL, may well mean the device.
    """
    if sys.platform != "win32" or path.replace("/", "\\").startswith(_DEVICES):
        return
    name = os.path.basename(path.rstrip(SEPARATORS))
    if illegal := re.search(r'[<>:"|?*]', name):
        raise OSError(errno.EINVAL, f"Windows allows no {illegal[0]} in a name; choose another")
    if "." in name and os.path.abspath(path).startswith(_DEVICES):
        raise OSError(errno.EINVAL, "Windows takes this name for a device; choose another")


def rename(old: str, new: str, patience: float = LOCK_TIMEOUT) -> None:
    """It replaces a file. Windows refuses while either is open, as a virus scanner often has it."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return os.replace(old, new)
        except PermissionError:
            if sys.platform != "win32":
                raise
            if time.monotonic() >= deadline:
                raise in_use(new) from None
        time.sleep(_NAP)


def remove_file(path: str) -> None:
    """If it is there."""
    with suppress(FileNotFoundError):
        os.unlink(path)


def remove_tree(path: str) -> None:
    """As far as it can. On Windows it waits a while for others to close their files there."""
    import shutil  # which is slow to import

    deadline = time.monotonic() + LOCK_TIMEOUT
    while True:
        shutil.rmtree(unlimited(path, always=True), ignore_errors=True)
        if sys.platform != "win32" or not os.path.lexists(path) or time.monotonic() >= deadline:
            return
        time.sleep(_NAP)


def in_use(path: str) -> PermissionError:
    message = "Is open in another program, or protected; close it there, and try again"
    return PermissionError(errno.EACCES, message, path)


def create_private(path: str, flags: int) -> int:
    """An `opener` for a new file that only its owner may read."""
    descriptor = os.open(path, flags, 0o600)
    if sys.platform == "win32":
        from ocelstream.storage import windows

        try:
            windows.keep_to_owner(path)
        except OSError:
            os.close(descriptor)
            os.unlink(path)
            raise
    return descriptor


def start_syncing(descriptor: int, start: int, size: int) -> None:
    """Have the disk begin to take these bytes, where the system has a way."""
    if sys.platform == "linux":
        with suppress(OSError):
            # This starts the writing of dirty pages, and so drops none of them from the cache.
            os.posix_fadvise(descriptor, start, size, os.POSIX_FADV_DONTNEED)


def can_seek(file: Any) -> bool:
    """On Windows, a pipe claims that it can."""
    raw = getattr(file, "raw", file)
    if isinstance(raw, io.FileIO) and sys.platform == "win32":
        return stat.S_ISREG(os.fstat(raw.fileno()).st_mode)
    try:
        return bool(file.seekable())
    except AttributeError:  # also from within, for a member of a tar stream
        return False


@contextmanager
def writing_to_a_pipe() -> Iterator[None]:
    """Or to another stream. Windows calls it an invalid argument if nobody reads any more."""
    try:
        yield
    except OSError as cause:
        if cause.errno == errno.EBADF:
            message = "The output is closed, or open only for reading; write to a file instead"
            raise OSError(errno.EBADF, message) from None
        if sys.platform == "win32" and cause.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise


def is_pipe(descriptor: int) -> bool:
    with suppress(OSError):  # if it is closed
        return stat.S_ISFIFO(os.fstat(descriptor).st_mode)
    return False


def widen_pipe(descriptor: int) -> None:
    """So that the programs at its ends need not take turns after every 64 KB."""
    if sys.platform == "linux" and is_pipe(descriptor):
        import fcntl

        with suppress(PermissionError):  # beyond what the system allows this user
            if fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ) < _PIPE_SIZE:
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)


def is_ours(path: str) -> bool:
    """Whether files that this process makes beside it would be no obstacle to its owner."""
    return sys.platform == "win32" or os.geteuid() in (0, os.stat(path).st_uid)


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def can_fork() -> bool:
    """Only without other threads. Those of native libraries count too, unknown to `threading`."""
    return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1


class TerminalLock:
    """Of the processes on one terminal, one holds it, until that ends."""

    def __init__(self) -> None:
        self._terminal: int | None = None

    def take(self) -> bool:
        """True also if there is no telling."""
        if sys.platform == "win32":
            from ocelstream.storage import windows

            return windows.claim_console()
        import fcntl

        try:
            if self._terminal is None:  # opened anew, since a lock belongs to an open file
                self._terminal = os.open(os.ttyname(sys.stderr.fileno()), os.O_WRONLY | os.O_NOCTTY)
            fcntl.flock(self._terminal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as cause:
            return not isinstance(cause, BlockingIOError)
        return True
