"""SQLite connections with the settings that every use of them here needs."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import apsw

from ocelstream.model.progress import step

CREATE = apsw.SQLITE_OPEN_READWRITE | apsw.SQLITE_OPEN_CREATE
_LONGEST_NAP = 0.05
_SIGNAL_CHECK_STEPS = 200_000


class Database(Protocol):
    """What `apsw.Connection` and `IsolatedConnection` both can do."""

    def execute(self, sql: str, bindings: Any = None, /) -> Any: ...

    def total_changes(self) -> int: ...

    def close(self, force: bool = False) -> None: ...


def connect(path: str, flags: int = CREATE, *, cache_kib: int = 8192) -> apsw.Connection:
    """The empty path makes a temporary database, which leaves no file however the process ends."""
    db = apsw.Connection(path, flags=flags, statementcachesize=512)
    try:
        # Otherwise a misspelt column is read as a string, and a schema can call functions.
        db.config(apsw.SQLITE_DBCONFIG_DQS_DML, 0)
        db.config(apsw.SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0)
        # Python handles Ctrl-C only while it runs, so have long statements call back.
        db.set_progress_handler(_report_step, _SIGNAL_CHECK_STEPS)
        db.execute(f"PRAGMA temp_store = FILE; PRAGMA cache_size = -{cache_kib}")
    except BaseException:
        db.close()
        raise
    return db


def _report_step() -> bool:
    step()
    return False  # or the statement is ended


def patient_connection(timeout: float = 0) -> apsw.Connection:
    """An empty connection to attach files to, which waits that long for a lock."""
    db = connect(":memory:", CREATE | apsw.SQLITE_OPEN_URI)
    set_patience(db, timeout)
    return db


def set_patience(db: apsw.Connection, timeout: float) -> None:
    deadline = 0.0

    def wait(attempts: int) -> bool:  # unlike SQLite's own waiting, Ctrl-C can end this
        nonlocal deadline
        if attempts == 0:
            deadline = time.monotonic() + timeout
        left = deadline - time.monotonic()
        time.sleep(max(0, min(left, 0.002 * (attempts + 1), _LONGEST_NAP)))
        return left > 0

    db.set_busy_handler(wait)


def forgo_durability(db: Database, schema: str = "main") -> None:
    """For a database that is thrown away if anything fails."""
    db.execute(f"PRAGMA {schema}.journal_mode = OFF").fetchall()
    db.execute(f"PRAGMA {schema}.synchronous = OFF")


def allow_sorting(db: Database, memory: int) -> None:
    """SQLite's runs have the size of the main cache. It fills one while a thread sorts another."""
    db.execute(f"PRAGMA main.cache_size = -{memory // 2048 + 1}; PRAGMA threads = 1").fetchall()


def quote(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


@contextmanager
def disk_errors(name: str | None = None, folder: str | None = None) -> Iterator[None]:
    """Raise SQLite's disk failures as the OSError that any other file would give.

    SQLite does not say which file it was. So the one of that `name`, in `folder`, is blamed unless
    TMPDIR lies on another disk, with less room.
    """
    try:
        yield
    except (apsw.FullError, apsw.IOError, apsw.CantOpenError) as cause:
        import shutil  # these are slow to import, and a helper process does without
        import tempfile

        temporary = tempfile.gettempdir()
        with suppress(OSError):
            is_apart = folder and os.stat(folder).st_dev != os.stat(temporary).st_dev
            if is_apart and shutil.disk_usage(temporary).free < shutil.disk_usage(str(folder)).free:
                name = None
        number = errno.ENOSPC if isinstance(cause, apsw.FullError) else errno.EIO
        raise OSError(number, os.strerror(number), name or temporary) from cause
