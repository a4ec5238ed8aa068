"""Waiting for the other programs that use an SQLite database."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from urllib.parse import quote

import apsw

from ocelstream.model.problems import OcelError, error
from ocelstream.storage.sqlite.database import Database, patient_connection, set_patience
from ocelstream.storage.sqlite.isolation import connect_apart, database_header, run_on
from ocelstream.storage.system import in_use, remove_file

SIDE_FILES = ("-wal", "-shm", "-journal")


def connect_for(path: str, timeout: float) -> Database:
    """A connection that waits that long for a lock, even if the program has the file open."""
    return connect_apart(path, partial(patient_connection, timeout))


def file_uri(path: str, parameters: str) -> str:
    return f"file:{quote(os.fsencode(path))}?{parameters}"


def begin_writing(db: Database, timeout: float) -> None:
    """Take all locks now. With readers about, SQLite would hold the changes in memory instead."""
    try:
        db.execute("BEGIN EXCLUSIVE")
    except apsw.BusyError:
        run_on(db, set_patience, 0)
        try:
            db.execute("BEGIN IMMEDIATE; ROLLBACK")  # which readers do not stand in the way of
        except apsw.BusyError:
            raise locked("is writing the database", timeout) from None
        advice = "; readers hold nobody up after PRAGMA journal_mode = WAL"
        raise locked("is reading the database", timeout, advice) from None


def locked(activity: str, timeout: float, advice: str = "") -> OcelError:
    message = f"another program {activity}, and was still at it after {timeout:g} s; try again "
    return error("locked", f"{message}later, or raise --lock-timeout{advice}")


@contextmanager
def replacing(path: str, timeout: float) -> Iterator[None]:
    """If the file is a database, wait until no other program would go on writing to the old one."""
    header = None
    with suppress(OSError):
        header = database_header(path)
    if header is None:
        yield
        return
    uses_wal = header[18:19] == b"\2"
    with closing(connect_for(path, timeout)) as db:
        try:
            db.execute("ATTACH ? AS log", (file_uri(path, "mode=rw"),))
            if uses_wal:  # even an idle connection would later write to the new file's side files
                db.execute("PRAGMA log.locking_mode = EXCLUSIVE").fetchall()
            db.execute("BEGIN IMMEDIATE")
        except apsw.BusyError:
            activity = "has the database open" if uses_wal else "is writing the database"
            raise locked(activity, timeout) from None
        except (apsw.Error, UnicodeDecodeError):
            pass  # a damaged database is no reason to keep it
        if os.name != "posix":  # where an open file cannot be replaced
            db.close()
        for suffix in SIDE_FILES:  # SQLite would play the old journal into the new database
            try:
                remove_file(path + suffix)
            except PermissionError:
                raise in_use(path) from None
        yield
