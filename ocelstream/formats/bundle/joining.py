"""On a cluster: the tasks that make a bundle from parts, and the order in which they run."""

import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Self

from ocelstream.formats.bundle import METADATA
from ocelstream.formats.bundle.archive import new_archive
from ocelstream.formats.bundle.chunks import BundleParts, refuse_repeated_ids
from ocelstream.formats.bundle.layout import BundleTable
from ocelstream.formats.bundle.metadata import encode_metadata
from ocelstream.formats.bundle.storages import storage_named
from ocelstream.formats.sink import JOINED, Joining
from ocelstream.model.records import Kind
from ocelstream.spill.queues import SavedQueues
from ocelstream.spill.workspace import Parts
from ocelstream.storage.folders import Folder
from ocelstream.storage.input.source import READ_SIZE
from ocelstream.storage.output.folder import FolderOutput

_MOST_ID_BUCKETS = 64  # the search of each opens every part


class BundleJoiner(BundleParts):
    """A `PartJoiner`."""

    def spread_over(self, threads: int) -> Self:
        return replace(self, id_buckets=min(threads, _MOST_ID_BUCKETS))

    def require_packages(self) -> None:
        storage_named(self.storage)

    def join(self, joining: Joining) -> None:
        if isinstance(joining.output, FolderOutput):
            self._make_folder(joining, joining.output.draft)
            joining.output.commit()
        else:
            self._make_archive(joining)
            joining.output.commit_file(joining.parts.workspace.folder, JOINED)

    def _make_archive(self, joining: Joining) -> None:
        tasks, folder = _Tasks(self, joining.parts), joining.parts.workspace.folder
        # Numbers for names, since the file system may not tell `Order` from `order`.
        joins = (
            partial(tasks.join_table, table, folder, _loose_name(number))
            for number, table in enumerate(self.layout)
        )
        self._run_with_id_checks(joining, joins)
        path_of = partial(_path, self, in_folder=False)
        metadata = encode_metadata(self.layout, self.storage, path_of)
        [_] = joining.run([partial(tasks.zip_tables, metadata, [*map(path_of, self.layout)])])

    def _make_folder(self, joining: Joining, folder: Folder) -> None:
        tasks, path_of = _Tasks(self, joining.parts), partial(_path, self, in_folder=True)
        part_counts = None
        if joining.keep_parts:
            part_counts = self._keep_parts(joining, folder)
        else:
            joins = (partial(tasks.join_table, t, folder, path_of(t)) for t in self.layout)
            self._run_with_id_checks(joining, joins)
        with folder.create(METADATA) as file:
            file.write(encode_metadata(self.layout, self.storage, path_of, part_counts))

    def _keep_parts(self, joining: Joining, folder: Folder) -> dict[str, int]:
        """Make each table a folder of files. Returns how many each has, by path."""
        workspace, parts = joining.parts.workspace, joining.parts.parts
        paths = {table.number: _path(self, table, in_folder=True) for table in self.layout}
        file_name = f"part-{{:0{max(5, len(str(len(parts))))}}}.{self.storage}".format
        unpacking = (
            partial(_Tasks(self, Parts(workspace, [part])).unpack_part, folder, file_name(number))
            for number, part in enumerate(parts)
        )
        filled = Counter(chain.from_iterable(joining.run(unpacking)))
        # A table without rows gets one file, which has its columns.
        write_empty = _Tasks(self, Parts(workspace, [])).join_table
        empty_files = (
            partial(write_empty, table, folder, f"{paths[table.number]}/{file_name(0)}")
            for table in self.layout
            if table.number not in filled
        )
        self._run_with_id_checks(joining, empty_files)
        return {path: filled[number] or 1 for number, path in paths.items()}

    def _run_with_id_checks(self, joining: Joining, joins: "Iterable[partial[None]]") -> None:
        check_ids = _Tasks(self, joining.parts).check_ids
        checks = (partial(check_ids, bucket) for bucket in range(self.id_buckets))
        for _ in joining.run(chain(checks, joins)):
            pass


@dataclass(frozen=True)
class _Tasks:
    bundle: BundleParts
    parts: Parts

    def join_table(self, table: BundleTable, folder: Folder, path: str) -> None:
        with self.parts.workspace.create(path, self.parts.size, folder) as file:
            rows = self._queue(table.number, table.kind)
            storage_named(self.bundle.storage).write(table, rows, file)

    def check_ids(self, bucket: int) -> None:
        refuse_repeated_ids(self._queue, self.bundle.memory, bucket)

    def zip_tables(self, metadata: bytes, paths: list[str]) -> None:
        """Each table is in the workspace, under `_loose_name`."""
        workspace = self.parts.workspace
        with workspace.create(JOINED, self.parts.size) as file, new_archive(file) as archive:
            with archive.create(METADATA) as member:
                member.write(metadata)
            for number, path in enumerate(paths):
                with (
                    workspace.folder.open(_loose_name(number)) as table,
                    archive.create(path) as member,
                ):
                    shutil.copyfileobj(table, member, READ_SIZE)

    def unpack_part(self, folder: Folder, file_name: str) -> set[int]:
        """Put the one part's rows into the folders of their tables. Returns which had any."""
        workspace, bundle = self.parts.workspace, self.bundle
        with workspace.open(self.parts.parts[0], whole=True) as file:
            part = SavedQueues(file)
            tables = [table for table in bundle.layout if table.number in part.places]
            for table in tables:
                path = f"{_path(bundle, table, in_folder=True)}/{file_name}"
                with workspace.create(path, self.parts.size, folder) as written:
                    storage_named(bundle.storage).write(table, part.read(table.number), written)
        return {table.number for table in tables}

    def _queue(self, queue: int, kind: Kind | None = None) -> Iterator[bytes]:
        for file in self.parts.opened(kind):
            yield from SavedQueues(file).read(queue)


def _path(bundle: BundleParts, table: BundleTable, *, in_folder: bool) -> str:
    return table.path(f".{bundle.storage}", in_folder=in_folder)


def _loose_name(number: int) -> str:
    return f"table-{number}"
