"""Keeps a user's SQLite file out of the calling program's process.

SQLite's locks belong to a process. Two copies of SQLite in one process, such as apsw's and that of
Python's `sqlite3`, do not see each other's locks, and closing any descriptor of the file drops
them all. Either can corrupt the database. So in the library a helper process holds the connection,
and this process never opens the file.
"""

import errno
import os
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any

import apsw

from ocelstream.model.problems import error
from ocelstream.storage.helper import Helper, HelperLostError
from ocelstream.storage.sqlite import in_helper
from ocelstream.storage.sqlite.database import Database

SQLITE_SUFFIXES = (".sqlite", ".sqlite3", ".db")

_needs_isolation = os.name == "posix"  # on Windows, each handle has its own locks


def claim_process() -> None:
    """For the command line, in whose process no other code uses SQLite."""
    global _needs_isolation
    _needs_isolation = False


def connect_apart(path: str, connect: Callable[[], apsw.Connection]) -> Database:
    """A connection that is safe to attach the file to. `connect` must be picklable."""
    if _needs_isolation:
        with suppress(HelperLostError):
            return IsolatedConnection(Helper(), connect)
        if _is_open_here(path):
            message = "this program has the database open too, and no helper process can be "
            raise error("locked", message + "started to use it safely; close it first")
    return connect()


def database_header(path: str) -> bytes | None:
    """The first bytes of the file, if it is an SQLite database."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            return None
    except OSError:
        return None
    may_be_opened_soon = threading.active_count() > 1 and path.lower().endswith(SQLITE_SUFFIXES)
    if not (_is_open_here(path) or (may_be_opened_soon and _needs_isolation)):
        return in_helper.read_header(path)
    try:
        with closing(Helper()) as child:
            return child.call(in_helper.read_header, os.path.abspath(path))  # type: ignore[no-any-return]
    except HelperLostError:
        return in_helper.read_header(path, keep_open=_is_open_here(path))


def run_on(db: Database, function: Callable[..., Any], *arguments: object) -> Any:
    """`function(connection, *arguments)`, where the connection is. It may be a generator."""
    if isinstance(db, IsolatedConnection):
        return db.run(function, *arguments)
    return function(db, *arguments)


class IsolatedConnection:
    def __init__(self, child: Helper, connect: Callable[[], apsw.Connection]) -> None:
        self._child = child
        try:
            self._call(in_helper.connect, connect)
        except BaseException:
            self.close()
            raise

    def execute(self, sql: str, bindings: Sequence[object] | None = None, /) -> "_Rows":
        return _Rows(self, *self._call(in_helper.start, in_helper.row_chunks, (sql, bindings)))

    def total_changes(self) -> int:
        return int(self.run(apsw.Connection.total_changes))

    def close(self, force: bool = False) -> None:
        self._child.close()

    def run(self, function: Callable[..., Any], *arguments: object) -> Any:
        item, number = self._call(in_helper.start, function, arguments)
        return item if number is None else self._items(item, number)

    def advance(self, number: int) -> tuple[Any, int | None]:
        """The next item and the same number, or at the end what was returned and None."""
        return self._call(in_helper.advance, number)  # type: ignore[no-any-return]

    def _items(self, item: Any, number: int | None) -> Iterator[Any]:
        while number is not None:
            yield item
            item, number = self.advance(number)

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return self._child.call(function, *arguments)
        except HelperLostError:
            message = "the helper process that had the database open has died; try again"
            raise error("worker-died", message) from None


class _Rows:
    """Like an apsw cursor."""

    def __init__(self, db: IsolatedConnection, rows: list[Any], number: int | None) -> None:
        self._db, self._rows, self._number = db, rows, number

    def __iter__(self) -> Iterator[Any]:
        yield from self._rows
        while self._number is not None:
            self._rows, self._number = self._db.advance(self._number)
            yield from self._rows

    def fetchall(self) -> list[Any]:
        return list(self)

    @property
    def get(self) -> Any:
        """The one value of the one row, or None."""
        return next((row[0] for row in self.fetchall()), None)


def _is_open_here(path: str) -> bool:
    if os.name != "posix":
        return False
    try:
        wanted = os.stat(path)
    except OSError:
        return False
    for folder in ("/proc/self/fd", "/dev/fd"):
        with suppress(OSError):
            return any(_is_same_file(int(name), wanted) for name in os.listdir(folder))
    return True  # there is no telling


def _is_same_file(descriptor: int, wanted: os.stat_result) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), wanted)
    except OSError as cause:
        return cause.errno != errno.EBADF  # as for the one that the listing used
