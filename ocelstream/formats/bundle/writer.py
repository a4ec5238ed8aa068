"""Writes a bundle: rows wait on disk, and each table is written in turn at the end."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from ocelstream.formats.bundle import METADATA
from ocelstream.formats.bundle.archive import ArchiveWriter, new_archive
from ocelstream.formats.bundle.chunks import Chunker, refuse_repeated_ids
from ocelstream.formats.bundle.joining import BundleJoiner
from ocelstream.formats.bundle.layout import BundleLayout, BundleTable
from ocelstream.formats.bundle.metadata import encode_metadata
from ocelstream.formats.bundle.reader import read_contents
from ocelstream.formats.bundle.storages import storage_named
from ocelstream.formats.reading import Reading, ReadOptions
from ocelstream.formats.sink import Sink, WriteOptions
from ocelstream.model.batches import Records
from ocelstream.model.problems import OcelError, Reporter, show
from ocelstream.model.progress import step
from ocelstream.model.records import EventType, Kind, ObjectType
from ocelstream.spill.queues import SavedQueues, open_queues
from ocelstream.storage.folders import Folder
from ocelstream.storage.output.file import Output
from ocelstream.storage.output.folder import FolderOutput
from ocelstream.storage.sqlite.database import disk_errors


def open_sink(output: Output | FolderOutput, options: WriteOptions, reporter: Reporter) -> Sink:
    return BundleSink(output, options, reporter)


def storage_of(format: str) -> str:
    return "csv" if format == "bundle-csv" else "parquet"


def open_folder(target: str | os.PathLike[str], *, overwrite: bool) -> FolderOutput:
    return FolderOutput(target, overwrite=overwrite, objection=_objection, seal=METADATA)


class BundleSink:
    needs_declarations = True

    def __init__(
        self, output: Output | FolderOutput, options: WriteOptions, reporter: Reporter
    ) -> None:
        storage = storage_of(str(options.format))
        self._storage = storage_named(storage)
        self._parts = BundleJoiner(BundleLayout(), storage, options.settings.memory)
        self.declarations = self._parts.layout.declarations
        self._output = output
        self._stack = ExitStack()
        self._store = self._stack.enter_context(open_queues())
        self._chunker = Chunker(self._parts, self._store, reporter)

    def declare(self, declared: ObjectType | EventType) -> None:
        if not self.declarations.includes(declared):
            with disk_errors():
                self._chunker.flush()
            self._parts.layout.declare(declared)

    def write(self, kind: Kind, batch: Records) -> None:
        with disk_errors():
            self._chunker.add(kind, batch)

    def part_encoder(self) -> BundleJoiner:
        with disk_errors():
            self._chunker.flush()  # whose warnings come before those of any part
        return self._parts

    def write_part(self, kind: Kind, path: str) -> None:
        with disk_errors(), open(path, "rb") as file:
            part = SavedQueues(file)
            for queue in part.places:
                for chunk in part.read(queue):
                    self._store.add(queue, chunk)

    def finish(self) -> None:
        layout, storage = self._parts.layout, self._parts.storage
        in_folder = isinstance(self._output, FolderOutput)
        path_of = partial(BundleTable.path, extension=f".{storage}", in_folder=in_folder)
        with disk_errors():
            self._chunker.flush()
            refuse_repeated_ids(self._store.read, self._parts.memory)
        with disk_errors(), self._tree() as tree:
            with tree.create(METADATA) as file:
                file.write(encode_metadata(layout, storage, path_of))
            for table in layout:
                step()
                with tree.create(path_of(table), self._store.size) as file:
                    self._storage.write(table, self._store.read(table.number), file)

    def close(self) -> None:
        self._stack.close()

    @contextmanager
    def _tree(self) -> Iterator[Folder | ArchiveWriter]:
        with self._output.naming_errors():
            if isinstance(self._output, FolderOutput):
                yield self._output.draft
            else:
                with open(self._output.draft_path(), "r+b") as file, new_archive(file) as archive:
                    yield archive


def _objection(folder: Folder) -> str | None:
    if not folder.has(METADATA):
        return "that is not a bundle, so it is not replaced; name a new one"
    try:
        _, others = read_contents(folder, Reading(ReadOptions(), Reporter(lambda problem: None)))
    except OcelError:
        return f"whose {METADATA} cannot be read, so it is not replaced; remove it yourself"
    if others:
        return (
            f"that holds {show(others[0])} besides a bundle, so it is not replaced; move that out"
        )
    return None
