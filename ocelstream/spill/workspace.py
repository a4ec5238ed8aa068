"""A folder in which parts wait. For a cluster it is hidden beside the output.

A file appears there only when it is complete, and a task that runs twice writes the same content
under the same name. Removing the folder also tells tasks that still run to leave nothing behind.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, cast

from ocelstream.model.problems import error, show
from ocelstream.model.records import Kind
from ocelstream.storage.folders import (
    Folder,
    LocalFolder,
    RemoteFolder,
    draft_name,
    folder_at,
    temporary_file,
)
from ocelstream.storage.input.shared_file import not_shared
from ocelstream.storage.input.source import name_of
from ocelstream.storage.remote import stores
from ocelstream.storage.system import remove_file, rename

_MARKER = "in-use"
_READ_AHEAD = 2**18  # a task may want only a small table of each part


class Part(NamedTuple):
    kind: Kind
    name: str
    size: int


@dataclass(frozen=True)
class Workspace:
    folder: Folder

    def verify(self) -> None:
        """That this machine sees the folder which the client has made, and may write to it."""
        parent = os.path.dirname(self.folder.address)
        try:
            if not self.folder.has(_MARKER):
                raise not_shared(parent, "is missing, or another folder than the output's")
            with self.create(draft_name()):
                pass
        except OSError as cause:
            raise not_shared(parent, f"cannot be written to ({cause.strerror})") from None

    @contextmanager
    def create(
        self, name: str, likely_size: int = 0, inside: Folder | None = None
    ) -> Iterator[BinaryIO]:
        """A synced file in the workspace, or `inside` a folder that is removed after it."""
        folder = inside or self.folder
        with folder.create(name, likely_size) as file:
            yield file
        self._remove_if_late(folder, name)

    @contextmanager
    def filling(self, name: str) -> Iterator[str]:
        """A local path to write to, whose content gets the name if the block succeeds."""
        if isinstance(self.folder, RemoteFolder):
            with temporary_file() as (_, path):
                yield path
                stores.upload(path, self.folder.address_of(name))
            self._remove_if_late(self.folder, name)
            return
        path = self.folder.address_of(draft_name())
        try:
            yield path
            rename(path, self.folder.address_of(name))
        finally:
            remove_file(path)

    @contextmanager
    def open(self, part: Part, *, whole: bool = False) -> Iterator[BinaryIO]:
        file: BinaryIO
        if isinstance(self.folder, LocalFolder):  # whose checks are for other people's folders
            file = open(self.folder.address_of(part.name), "rb")  # noqa: SIM115
        elif whole:
            file = self.folder.open(part.name)
        else:
            address = self.folder.address_of(part.name)
            file = cast(BinaryIO, stores.RemoteFile(address, read_ahead=_READ_AHEAD))
        with file:
            # Parts are not synced, so a crash of the storage could leave one short.
            if file.seek(0, os.SEEK_END) != part.size:
                message = f"the part {show(part.name)} is not as a worker wrote it; "
                raise error("cut-off", message + "check the output's storage, and run again")
            file.seek(0)
            yield file

    def _remove_if_late(self, folder: Folder, name: str) -> None:
        # Object storage accepts a file for a folder that is gone.
        if isinstance(folder, RemoteFolder) and not self.folder.has(_MARKER):
            folder.remove([name])
            raise not_shared(name_of(self.folder.address), "has been removed")


@dataclass(frozen=True)
class Parts:
    """In the order of their records."""

    workspace: Workspace
    parts: list[Part]

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def opened(self, kind: Kind | None, *, whole: bool = False) -> Iterator[BinaryIO]:
        """Each is open until the next is asked for."""
        for part in self.parts:
            if kind in (None, part.kind):
                with self.workspace.open(part, whole=whole) as file:
                    yield file


@contextmanager
def open_workspace(target: str | os.PathLike[str]) -> Iterator[Workspace]:
    folder = folder_at(target).beside(draft_name())
    try:
        folder.make()
        with folder.create(_MARKER):
            pass
        yield Workspace(folder)
    finally:
        with suppress(OSError):
            folder.remove([_MARKER])
        folder.remove_all()
