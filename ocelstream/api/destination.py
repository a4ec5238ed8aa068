"""An output with the sink of its format: everything that is written passes through here."""

import os
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Self, cast

from ocelstream.api.declaring import DeclaringSink
from ocelstream.api.targets import TargetForm, choose_format
from ocelstream.formats.sink import PartEncoder, PartSink, Sink, WriteOptions
from ocelstream.model.batches import Records
from ocelstream.model.problems import OcelError, Reporter, naming_file, with_file
from ocelstream.model.progress import busy
from ocelstream.model.records import Event, EventType, Kind, Object, ObjectType, Record, kind_of
from ocelstream.model.sizes import BATCH_BYTES, size_of
from ocelstream.model.summary import Summary
from ocelstream.spill.workspace import Part, Workspace
from ocelstream.stages.common.batching import pieces_of
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import Output, refuse_same_file
from ocelstream.storage.output.folder import FolderOutput
from ocelstream.storage.output.rejects import conflicts_for, open_rejects
from ocelstream.storage.remote.urls import as_path


class Destination:
    """Leaving the `with` block without `commit` discards the output.

    With `infer`, undeclared types and attributes are declared in every format, and a stream is held
    back until the end, so that late records can be put in place.
    """

    def __init__(
        self, target: PathOrFile, options: WriteOptions, reporter: Reporter, *, infer: bool = False
    ) -> None:
        target = as_path(target)
        self.name = name_of(target)
        self.address = os.fspath(target) if isinstance(target, str | os.PathLike) else self.name
        self.summary = self._counted = Summary()
        self.reporter = reporter
        self._waiting: list[Object | Event] = []
        self._waiting_size = 0
        self.output: Output | FolderOutput | None = None
        choice = choose_format(target, options)
        with ExitStack() as stack:
            if options.keywords["append"]:
                self._sink = self._appending_sink(options, stack)
            else:
                self.output = _open_output(target, choice, options, hold_back=infer)
                stack.callback(self.output.discard)
                options = replace(options, format=choice.format.name)
                self._sink = choice.format.open_sink(self.output, options, reporter)
                if infer or self._sink.needs_declarations:
                    self._sink = DeclaringSink(self._sink, reporter, options.settings)
            stack.callback(self._sink.close)
            self._cleanup = stack.pop_all()
        self.declarations = self._sink.declarations

    def _appending_sink(self, options: WriteOptions, stack: ExitStack) -> Sink:
        from ocelstream.formats.sqlite.append.sink import AppendingSink

        if options.rejects is not None:
            refuse_same_file(options.rejects, self.address, "the file for rejects")
        rejects = stack.enter_context(open_rejects(options.rejects))
        conflicts = conflicts_for(options.keywords["on_conflict"], self.reporter, rejects)
        sink = AppendingSink(self.name, options, self.reporter, conflicts)
        self.summary = sink.added
        return sink

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def declare(self, declared: ObjectType | EventType) -> None:
        self.flush()
        with naming_file(self.name):
            self._sink.declare(declared)

    def add(self, record: Record) -> None:
        """A record that is in shape, and that nobody changes afterwards. It may wait in a batch."""
        if isinstance(record, Event):
            self._counted.events += 1
            self._counted.e2o += len(record.relationships)
        elif isinstance(record, Object):
            self._counted.objects += 1
            self._counted.o2o += len(record.relationships)
        else:
            self.declare(record)
            return
        if self._waiting and type(record) is not type(self._waiting[0]):
            self.flush()
        self._waiting.append(record)
        self._waiting_size += size_of(record)
        if self._waiting_size >= BATCH_BYTES:
            self.flush()

    def add_all(self, records: Iterable[Record]) -> None:
        """`add` for each, at less cost."""
        self.flush()
        with closing(pieces_of(records)) as pieces:
            for piece in pieces:
                if isinstance(piece, ObjectType | EventType):
                    self.declare(piece)
                else:
                    self.write_batches(piece.kind, [piece])

    def flush(self) -> None:
        if batch := self._waiting:
            self._waiting, self._waiting_size = [], 0
            self._write(kind_of(batch[0]), batch)

    def write_batches(self, kind: Kind, batches: Iterable[Records]) -> None:
        for batch in batches:
            self._write(kind, batch)
            self._counted.count(kind, batch)

    def part_encoder(self) -> PartEncoder | None:
        return self._sink.part_encoder()

    def take_part(self, workspace: Workspace, part: Part, written: Summary) -> None:
        with naming_file(self.name):
            cast(PartSink, self._sink).write_part(part.kind, workspace.folder.address_of(part.name))
        workspace.folder.remove([part.name])
        self._counted.add(written)

    def commit(self) -> None:
        self.flush()
        with naming_file(self.name), busy("finishing"):
            self._sink.finish()
            if self.output is not None:
                self.output.commit()
        self._cleanup.close()  # which completes the file of rejects

    def discard(self) -> None:
        self._cleanup.__exit__(GeneratorExit, GeneratorExit(), None)

    def _write(self, kind: Kind, batch: Records) -> None:
        try:  # `naming_file` would cost as much as writing a record
            self._sink.write(kind, batch)
        except OcelError as failure:
            raise with_file(failure, self.name) from None


def _open_output(
    target: PathOrFile, choice: TargetForm, options: WriteOptions, *, hold_back: bool
) -> Output | FolderOutput:
    overwrite, timeout = options.keywords["overwrite"], options.settings.lock_timeout
    if choice.folder is not None:
        from ocelstream.formats.bundle.writer import open_folder

        return open_folder(choice.folder, overwrite=overwrite)
    return Output(
        target, choice.compression, overwrite=overwrite, hold_back=hold_back, lock_timeout=timeout
    )
