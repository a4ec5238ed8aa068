"""For a database that is read from a copy: the latest commits may lie in a file beside it."""

import os
import shutil
from contextlib import suppress

from ocelstream.model.problems import Reporter
from ocelstream.storage.input.source import READ_SIZE, Source
from ocelstream.storage.input.stamps import changed_while_read
from ocelstream.storage.remote.stores import open_url
from ocelstream.storage.remote.urls import has_query
from ocelstream.storage.system import remove_file


def copy_with_write_ahead_log(source: Source, reporter: Reporter, *, uses_wal: bool) -> str:
    """Returns the copy's path. What cannot be fetched is warned of."""
    path = source.as_file()
    if not uses_wal:
        return path
    if source.url is not None:
        if source.compression or has_query(source.url) or not _fetch(source, path):
            _warn_that(reporter, "may have a write-ahead log, which cannot be fetched")
        return path
    stem = os.path.splitext(source.name)[0] if source.compression else source.name
    with suppress(OSError):
        if os.path.getsize(f"{os.path.realpath(stem)}-wal"):
            message = "has a write-ahead log, which is read only if its plain file is named"
            _warn_that(reporter, message)
    return path


def _fetch(source: Source, path: str) -> bool:
    """Whether the copy now has every commit."""
    url = str(source.url)
    try:
        with open_url(f"{url}-wal") as log, open(f"{path}-wal", "wb") as copy:
            shutil.copyfileobj(log, copy, READ_SIZE)
    except FileNotFoundError:
        return True
    except OSError:
        remove_file(f"{path}-wal")
        return False
    with open(f"{path}-wal", "rb") as copy:
        if copy.read(3) not in (b"", b"\x37\x7f\x06"):  # some servers answer any path with a page
            os.unlink(f"{path}-wal")
            return False
    with open_url(url) as again:  # a checkpoint in between would leave two halves that do not fit
        if again.version != source.version:
            raise changed_while_read()
    return True


def _warn_that(reporter: Reporter, state: str) -> None:
    message = f"the database {state}, so its latest commits may be missing; "
    reporter.warn("unread-wal", message + "a copy made with SQLite's `VACUUM INTO` has them all")
