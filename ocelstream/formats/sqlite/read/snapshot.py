"""Opens an SQLite input so that the whole reading sees one committed state, and changes nothing."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import apsw

from ocelstream.formats.reading import Reading
from ocelstream.formats.sqlite.opening import Location, attach, input_errors
from ocelstream.formats.sqlite.read.fetching import hold_snapshot
from ocelstream.formats.sqlite.read.write_ahead import copy_with_write_ahead_log
from ocelstream.model.problems import OcelError, error
from ocelstream.storage.input.other_files import describe, not_a_log
from ocelstream.storage.input.source import Source
from ocelstream.storage.input.stamps import Stamp, changed_while_read, stamp_of
from ocelstream.storage.sqlite.database import Database, patient_connection
from ocelstream.storage.sqlite.in_helper import HEADER_SIZE, SQLITE_MAGIC
from ocelstream.storage.sqlite.isolation import run_on
from ocelstream.storage.sqlite.locks import connect_for, file_uri
from ocelstream.storage.system import is_ours

_ATTEMPTS = 5


@dataclass
class Snapshot:
    db: Database
    location: Location | None  # None if other processes cannot see the same rows
    is_locked: bool = True

    def verify(self) -> None:
        """Without locks, only the file's stamp shows that nothing was written meanwhile."""
        location = self.location
        if not self.is_locked and location and not location.stamp.is_of(location.path):
            raise changed_while_read()


@contextmanager
def open_snapshot(source: Source, reading: Reading) -> Iterator[Snapshot]:
    settings = reading.settings
    header = source.peek(lambda head: len(head) >= HEADER_SIZE)
    if not header.startswith(SQLITE_MAGIC):
        raise not_a_log(describe(header))
    uses_wal = header[18:19] == b"\2"
    path = source.path or copy_with_write_ahead_log(source, reading.reporter, uses_wal=uses_wal)
    _refuse_cut_page(path, header)
    with ExitStack() as stack:
        stamp = stamp_of(os.stat(path))
        db = connect_for(path, settings.lock_timeout) if source.path else patient_connection()
        stack.callback(db.close, force=True)
        with input_errors(settings):
            if source.path is None:
                mode = "mode=rw" if _size(path + "-wal") else "immutable=1"
                attach(db, file_uri(path, mode), settings.max_record_size)
            else:
                path, mode = _attach_in_use(db, source, settings.max_record_size, uses_wal=uses_wal)
            held = run_on(db, hold_snapshot)
            next(held)
        # While the write-ahead log is empty, no checkpoint can write past this reader.
        is_locked = mode != "immutable=1"
        stamp = stamp_of(os.stat(path)) if is_locked else stamp
        is_all_in_file = not is_locked or not _size(path + "-wal")
        snapshot = Snapshot(db, Location(path, stamp) if is_all_in_file else None, is_locked)
        try:
            with input_errors(settings):
                yield snapshot
        except OcelError:
            snapshot.verify()  # a change looks like damage
            raise
        snapshot.verify()


def _attach_in_use(
    db: Database, source: Source, max_record_size: int, *, uses_wal: bool
) -> tuple[str, str]:
    """Returns the file that was attached, and how."""
    path = str(source.path)
    for _ in range(_ATTEMPTS):
        mode = _mode_for_wal(path) if uses_wal else "mode=ro"
        if mode is not None:
            with suppress(apsw.ReadOnlyError):
                attach(db, file_uri(path, mode), max_record_size)
                return path, mode
        # Its writer was killed. Recovery writes, so it is done on a copy.
        copy = os.path.join(source.scratch_folder(), "input")
        if run_on(db, _copy_unchanged, path, copy):
            attach(db, file_uri(copy, "mode=rw"), max_record_size)
            return copy, "mode=rw"
    raise changed_while_read()


def _mode_for_wal(path: str) -> str | None:
    """None if the write-ahead log must be recovered."""
    is_indexed = os.path.exists(path + "-shm") and os.path.exists(path + "-wal")
    if _size(path + "-wal"):
        return "mode=ro" if is_indexed else None
    # A reader's locks are in side files. Only a connection that may write removes those again,
    # and ones that belong to another user would lock the owner out.
    if is_ours(path) and os.access(path, os.W_OK) and os.access(os.path.dirname(path), os.W_OK):
        return "mode=rw"
    return "mode=ro" if is_indexed else "immutable=1"


def _copy_unchanged(db: object, path: str, copy: str) -> bool:
    """False if another program began to recover the files meanwhile."""

    def stamps() -> dict[str, Stamp]:
        present = (s for s in ("", "-wal", "-journal") if os.path.exists(path + s))
        return {suffix: stamp_of(os.stat(path + suffix)) for suffix in present}

    with suppress(FileNotFoundError):
        before = stamps()
        for suffix in before:
            shutil.copyfile(path + suffix, copy + suffix)
        return len(before) > 1 and stamps() == before
    return False


def _refuse_cut_page(path: str, header: bytes) -> None:
    page_size = int.from_bytes(header[16:18])
    rest = os.path.getsize(path) % (page_size if page_size > 1 else 2**16)
    if (len(header) < HEADER_SIZE or rest) and not any(
        _size(path + s) for s in ("-wal", "-journal")
    ):
        raise error("cut-off", "the database is cut off inside a page; fetch or export it again")


def _size(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError:
        return 0
