"""Appends a batch to an SQLite log that others may be using, or creates the log.

The batch waits on disk until it is complete. So the log is locked only while the rows go in, and
the batch can be tried again if another program creates or replaces the log first.
"""

import errno
import os
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import apsw

from ocelstream.formats.sink import WriteOptions
from ocelstream.formats.sqlite.append.places import store_places
from ocelstream.formats.sqlite.append.preparing import NO_LIMIT
from ocelstream.formats.sqlite.append.transaction import Transaction, WaitingBatch
from ocelstream.formats.sqlite.opening import attach, input_errors
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Inference
from ocelstream.model.packing import pack
from ocelstream.model.problems import Reporter, naming_file, printable
from ocelstream.model.records import KINDS, EventType, Kind, Object, ObjectType
from ocelstream.model.summary import Summary
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.objects import AppendedObjects
from ocelstream.model.uniting.types import TypeUnion
from ocelstream.spill.spool import Spool
from ocelstream.storage.input.other_files import describe, not_a_log
from ocelstream.storage.output.file import Output
from ocelstream.storage.sqlite.database import (
    Database,
    disk_errors,
    forgo_durability,
    patient_connection,
)
from ocelstream.storage.sqlite.isolation import database_header
from ocelstream.storage.sqlite.locks import begin_writing, connect_for, file_uri


class AppendingSink:
    needs_declarations = False

    def __init__(
        self, path: str, options: WriteOptions, reporter: Reporter, conflicts: Conflicts
    ) -> None:
        """`options.moves` may still be filled, until `finish`."""
        self.added, self._moves = Summary(), options.moves
        self._name, self._path = path, os.path.realpath(path)
        self._reporter, self._settings, self._conflicts = reporter, options.settings, conflicts
        self._own_types = TypeUnion(reporter, options.settings)
        self.declarations = self._own_types.types
        self._inference = Inference()
        self._draft: Output | None = None
        with ExitStack() as stack, naming_file(path):
            self._batch = WaitingBatch(
                name=printable(options.source_name or "the batch"),
                types=[],
                records={kind: stack.enter_context(Spool()) for kind in KINDS},
                objects=AppendedObjects(),
                must_be_valid=options.keywords["validate"],
                is_a_night=options.moves is not None,
            )
            try:
                self._draft = stack.enter_context(Output(path))
            except FileExistsError:
                _refuse_other_files(path)
            self._stack = stack.pop_all()

    def declare(self, declared: ObjectType | EventType) -> None:
        if isinstance(declared, ObjectType):
            self._batch.objects.declare(declared)
        if not self.declarations.includes(declared):
            self._own_types.declare(declared, self._batch.name)
            self._batch.types.append(declared)

    def write(self, kind: Kind, batch: Records) -> None:
        for record in batch:
            if not self.declarations.covers(record):
                self._inference.observe(record)
            if isinstance(record, Object):
                self._batch.objects.targets.observe(record)
            self._batch.records[kind].add(pack(record))

    def part_encoder(self) -> None:
        """Every record must be looked up in the log, so there are no parts."""

    def finish(self) -> None:
        self._batch.types.extend(self._inference.missing_from(self.declarations))
        with self._errors():
            added = self._create()
            while added is None:
                added = self._append()
        self.added.add(added)

    def close(self) -> None:
        self._stack.close()

    def _create(self) -> Summary | None:
        """None if the log exists. A new one appears complete, or not at all."""
        if self._draft is None or os.path.exists(self._path):
            return None
        with closing(patient_connection()) as db:
            attach(db, file_uri(self._draft.draft_path(), "mode=rw"), NO_LIMIT)
            forgo_durability(db, "log")
            db.execute("BEGIN")
            added, settled = self._add_batch(db)
            db.execute("COMMIT")
        with suppress(FileExistsError):
            self._draft.commit()
            self._tell(settled)
            return added
        return None

    def _append(self) -> Summary | None:
        """None if the log was replaced while this waited for its lock."""
        before = os.stat(self._path)
        db = connect_for(self._path, self._settings.lock_timeout)
        try:
            attach(db, file_uri(self._path, "mode=rw"), NO_LIMIT)
            begin_writing(db, self._settings.lock_timeout)
            if not os.path.samestat(before, os.stat(self._path)):
                return None
            added, settled = self._add_batch(db)
            self._tell(settled)
            db.execute("COMMIT")
            return added
        finally:
            db.close(force=True)  # rolls back what is not committed

    def _add_batch(self, db: Database) -> tuple[Summary, Spool]:
        """The conflicts that it settles wait in the spool, since another attempt may follow."""
        settled = self._stack.enter_context(Spool())
        held = Conflicts(self._conflicts.policy, lambda *told: settled.add(pickle.dumps(told)))
        union = TypeUnion(self._reporter, self._settings)
        added = Transaction(db, self._name, self._batch, union, held).run()
        if self._moves is not None:
            store_places(db, self._moves, lambda: (pickle.loads(told)[0] for told in settled))
        return added, settled

    def _tell(self, settled: Spool) -> None:
        for told in settled:
            self._conflicts.listener(*pickle.loads(told))

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with input_errors(self._settings), disk_errors(self._name):
            try:
                yield
            except apsw.ReadOnlyError:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), self._name) from None


def _refuse_other_files(path: str) -> None:
    """Before the batch is made, which may take long. An empty file is as good as none."""
    if os.path.getsize(path) and database_header(path) is None:
        with open(path, "rb") as file:
            head = file.read(1024)
        if head.strip(b"\0"):  # not a log whose first commit is being written just now
            raise not_a_log(f"{describe(head)}, and only SQLite can be appended to")
