"""The tasks that make the output from the parts, and the order in which they run."""

import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import BinaryIO

from ocelstream.cluster.connection import Cluster
from ocelstream.cluster.workspace import Part, Workspace
from ocelstream.formats.bundle import METADATA
from ocelstream.formats.bundle.archive import new_archive
from ocelstream.formats.bundle.chunks import BundleParts, PartReader, refuse_repeated_ids
from ocelstream.formats.bundle.layout import Table
from ocelstream.formats.bundle.metadata import encode_metadata
from ocelstream.formats.bundle.storages import storage_named
from ocelstream.formats.bundle.writer import check_all_present
from ocelstream.formats.text_sink import TextParts
from ocelstream.model.declarations import Declarations
from ocelstream.model.records import Kind
from ocelstream.storage.compression import compressor
from ocelstream.storage.folders import Folder
from ocelstream.storage.source import READ_SIZE

JOINED = "joined"  # in the workspace: an output that is one file


@dataclass(frozen=True)
class Joiner:
    """Its public methods are tasks."""

    workspace: Workspace
    parts: list[Part]

    def join_text(self, text: TextParts, types: Declarations, compression: str | None) -> None:
        with (
            self.workspace.create(JOINED, self._size) as file,
            closing(compressor(file, compression)) if compression else nullcontext(file) as content,
        ):
            text.join(types, partial(self._opened, whole=True), content)

    def join_table(self, storage: str, table: Table, folder: Folder, path: str) -> None:
        with self.workspace.create(path, self._size, folder) as file:
            storage_named(storage).write(table, self._queue(table.number, table.kind), file)

    def check_ids(self, bucket: int) -> None:
        refuse_repeated_ids(self._queue, bucket)

    def zip_tables(self, metadata: bytes, paths: list[str]) -> None:
        """Each table is in the workspace, under `_loose_name`."""
        with self.workspace.create(JOINED, self._size) as file, new_archive(file) as archive:
            with archive.create(METADATA) as member:
                member.write(metadata)
            for number, path in enumerate(paths):
                with (
                    self.workspace.folder.open(_loose_name(number)) as table,
                    archive.create(path) as member,
                ):
                    shutil.copyfileobj(table, member, READ_SIZE)

    def unpack_part(self, bundle: BundleParts, folder: Folder, file_name: str) -> set[int]:
        """Put the one part's rows into the folders of their tables. Returns which had any."""
        with self.workspace.open(self.parts[0], whole=True) as file:
            part = PartReader(file)
            tables = [table for table in bundle.layout if table.number in part.queues]
            for table in tables:
                path = f"{_path(bundle, table, in_folder=True)}/{file_name}"
                with self.workspace.create(path, self._size, folder) as written:
                    storage_named(bundle.storage).write(table, part.read(table.number), written)
        return {table.number for table in tables}

    @property
    def _size(self) -> int:
        return sum(part.size for part in self.parts)

    def _opened(self, kind: Kind | None, *, whole: bool = False) -> Iterator[BinaryIO]:
        for part in self.parts:
            if kind in (None, part.kind):
                with self.workspace.open(part, whole=whole) as file:
                    yield file

    def _queue(self, queue: int, kind: Kind | None = None) -> Iterator[bytes]:
        for file in self._opened(kind):
            yield from PartReader(file).read(queue)


def make_archive(cluster: Cluster, joiner: Joiner, bundle: BundleParts) -> None:
    # Numbers for names, since the file system may not tell `Order` from `order`.
    joins = (
        partial(joiner.join_table, bundle.storage, table, joiner.workspace.folder, _loose_name(n))
        for n, table in enumerate(bundle.layout)
    )
    _run_all(cluster, joins, joiner, bundle)
    path_of = partial(_path, bundle, in_folder=False)
    metadata = encode_metadata(bundle.layout, bundle.storage, path_of)
    cluster.run(partial(joiner.zip_tables, metadata, [*map(path_of, bundle.layout)]))


def make_folder(
    cluster: Cluster, joiner: Joiner, bundle: BundleParts, folder: Folder, *, keep_parts: bool
) -> None:
    path_of = partial(_path, bundle, in_folder=True)
    part_counts = None
    if keep_parts:
        part_counts = _keep_parts(cluster, joiner, bundle, folder)
    else:
        joins = (
            partial(joiner.join_table, bundle.storage, table, folder, path_of(table))
            for table in bundle.layout
        )
        _run_all(cluster, joins, joiner, bundle)
    with folder.create(METADATA) as file:
        file.write(encode_metadata(bundle.layout, bundle.storage, path_of, part_counts))
    check_all_present(folder, map(path_of, bundle.layout))


def _keep_parts(
    cluster: Cluster, joiner: Joiner, bundle: BundleParts, folder: Folder
) -> dict[str, int]:
    """Make each table a folder of files. Returns how many each has, by path."""
    paths = {table.number: _path(bundle, table, in_folder=True) for table in bundle.layout}
    digits = max(5, len(str(len(joiner.parts))))
    file_name = f"part-{{:0{digits}}}.{bundle.storage}".format
    unpacking = (
        partial(Joiner(joiner.workspace, [part]).unpack_part, bundle, folder, file_name(number))
        for number, part in enumerate(joiner.parts)
    )
    filled = Counter(chain.from_iterable(cluster.in_order(unpacking)))
    # A table without rows gets one file, which has its columns.
    write_empty = Joiner(joiner.workspace, []).join_table
    empty_files = (
        partial(write_empty, bundle.storage, table, folder, f"{paths[table.number]}/{file_name(0)}")
        for table in bundle.layout
        if table.number not in filled
    )
    _run_all(cluster, empty_files, joiner, bundle)
    return {path: filled[number] or 1 for number, path in paths.items()}


def _run_all(
    cluster: Cluster, joins: "Iterable[partial[None]]", joiner: Joiner, bundle: BundleParts
) -> None:
    """The joins, and beside them the search for repeated ids."""
    checks = (partial(joiner.check_ids, bucket) for bucket in range(bundle.id_buckets))
    for _ in cluster.in_order(chain(checks, joins)):
        pass


def _path(bundle: BundleParts, table: Table, *, in_folder: bool) -> str:
    return table.path(f".{bundle.storage}", in_folder=in_folder)


def _loose_name(number: int) -> str:
    return f"table-{number}"
