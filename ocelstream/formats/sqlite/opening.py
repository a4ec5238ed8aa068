"""Attaches an SQLite log as `log`, to a connection that can also attach scratch space."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import apsw

from ocelstream.model.problems import error, printable
from ocelstream.model.settings import Settings
from ocelstream.storage.input.other_files import not_a_log
from ocelstream.storage.input.scanner import record_too_large
from ocelstream.storage.input.stamps import Stamp, changed_while_read
from ocelstream.storage.sqlite.database import Database, disk_errors, patient_connection
from ocelstream.storage.sqlite.isolation import run_on
from ocelstream.storage.sqlite.locks import file_uri, locked

CACHE_KIB = 4096


class Location(NamedTuple):
    """Where a worker finds the rows that a reader sees, for as long as that holds its snapshot."""

    path: str
    stamp: Stamp
    scratch_path: str | None = None


def attach(db: Database, uri: str, max_record_size: int) -> None:
    db.execute("ATTACH ? AS log", (uri,))
    db.execute(f"PRAGMA log.cache_size = -{CACHE_KIB}; PRAGMA cell_size_check = ON")
    longest = min(max(max_record_size, 2**16), 10**9)
    run_on(db, apsw.Connection.limit, apsw.SQLITE_LIMIT_LENGTH, longest)


@contextmanager
def open_location(location: Location, max_record_size: int) -> Iterator[apsw.Connection]:
    """It takes no locks, since a writer that waits for the snapshot would make it wait too."""
    db = patient_connection()
    try:
        with input_errors(Settings(max_record_size=max_record_size, lock_timeout=0)):
            attach(db, file_uri(location.path, "immutable=1"), max_record_size)
            if location.scratch_path is not None:
                db.execute("ATTACH ? AS scratch", (file_uri(location.scratch_path, "immutable=1"),))
            yield db
    finally:
        db.close(force=True)
    if not location.stamp.is_of(location.path):
        raise changed_while_read()


@contextmanager
def input_errors(settings: Settings) -> Iterator[None]:
    """Turn what SQLite says about a bad input into OcelError."""
    try:
        with disk_errors():
            yield
    except apsw.TooBigError:
        raise record_too_large(settings.max_record_size, None) from None
    except (apsw.BusyError, apsw.LockedError):
        raise locked("is writing the database", settings.lock_timeout) from None
    except apsw.NotADBError:
        raise not_a_log("not an SQLite database, or one with a damaged header") from None
    except UnicodeDecodeError:
        message = "the database holds text that is not UTF-8; name its encoding with --encoding"
        raise error("bad-encoding", message) from None
    except apsw.Error as cause:
        detail = printable(str(cause).partition(": file:")[0], 120)
        message = f"the database is damaged or cut off ({detail})"
        raise error("malformed", f"{message}; fetch or export it again") from None
