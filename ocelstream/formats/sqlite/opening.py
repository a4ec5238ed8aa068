"""Opens an SQLite input so that nothing is written to it or beside it.

The input is attached read-only as `log`, to a connection that can also attach scratch space.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import quote

import apsw

from ocelstream.formats.sniffing import describe, not_a_log
from ocelstream.model.problems import error, printable
from ocelstream.storage.cursor import record_too_large
from ocelstream.storage.database import CREATE, connect, disk_errors
from ocelstream.storage.source import SQLITE_MAGIC, Source

_HEADER_SIZE = 100
_CACHE_KIB = 4096


class Location(NamedTuple):
    uri: str
    scratch_path: str | None = None


def locate(source: Source) -> str:
    """The URI under which SQLite sees all of the input's committed rows."""
    head = source.peek(lambda head: len(head) >= _HEADER_SIZE)
    if not head.startswith(SQLITE_MAGIC):
        raise not_a_log(describe(head))
    path = source.as_file()
    page_size = int.from_bytes(head[16:18])
    uses_wal = head[18:19] == b"\2"
    pending = [path + s for s in ("-wal", "-journal") if os.path.isfile(path + s)]
    if not any(map(os.path.getsize, pending)):
        if len(head) < _HEADER_SIZE or os.path.getsize(path) % (
            page_size if page_size > 1 else 2**16
        ):
            raise error(
                "cut-off", "the database is cut off inside a page; fetch or export it again"
            )
        # Only `immutable` keeps SQLite from creating -wal and -shm files.
        return file_uri(path, "immutable=1" if uses_wal and not pending else "mode=ro")
    if os.path.exists(path + "-shm") if uses_wal else not _needs_rollback(path):
        return file_uri(path, "mode=ro")  # perhaps in use, so read it under SQLite's locks
    # Its writer was killed. Recovery writes, so it is done on a copy.
    folder = source.scratch_folder()
    for file in (path, *pending):
        shutil.copyfile(file, os.path.join(folder, "input" + file[len(path) :]))
    return file_uri(os.path.join(folder, "input"), "mode=rw")


def attach(location: Location, max_record_size: int) -> apsw.Connection:
    db = connect(":memory:", CREATE | apsw.SQLITE_OPEN_URI)
    try:
        db.execute("ATTACH ? AS log", (location.uri,))
        if location.scratch_path is not None:
            db.execute("ATTACH ? AS scratch", (location.scratch_path,))
        db.execute(f"PRAGMA log.cache_size = -{_CACHE_KIB}; PRAGMA cell_size_check = ON")
        db.limit(apsw.SQLITE_LIMIT_LENGTH, min(max(max_record_size, 2**16), 10**9))
    except BaseException:
        db.close()
        raise
    return db


@contextmanager
def input_errors(max_record_size: int) -> Iterator[None]:
    """Turn what SQLite says about a bad input into OcelError."""
    try:
        with disk_errors():
            yield
    except apsw.TooBigError:
        raise record_too_large(max_record_size, None) from None
    except (apsw.BusyError, apsw.LockedError):
        raise error("locked", "another program is writing the database; try again later") from None
    except apsw.NotADBError:
        raise not_a_log("no SQLite database, or one with a damaged header") from None
    except UnicodeDecodeError:
        message = "the database holds text that is not UTF-8; name its encoding with --encoding"
        raise error("bad-encoding", message) from None
    except apsw.Error as cause:
        detail = printable(str(cause).partition(": file:")[0], 120)
        message = f"the database is damaged or cut off ({detail})"
        raise error("malformed", f"{message}; fetch or export it again") from None


def _needs_rollback(path: str) -> bool:
    try:
        connect(path, apsw.SQLITE_OPEN_READONLY).close()
    except apsw.Error as failure:
        return isinstance(failure, apsw.ReadOnlyError)
    return False


def file_uri(path: str, parameters: str) -> str:
    return f"file:{quote(os.fsencode(path))}?{parameters}"
