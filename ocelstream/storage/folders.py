"""A tree of files, on this machine or behind a URL. Names in it are relative, with `/`."""

import os
import posixpath
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO, cast
from urllib.parse import quote, unquote

from ocelstream.model.problems import error, show
from ocelstream.storage.remote import stores
from ocelstream.storage.remote.urls import is_url, is_web_url, names_folder, without_secrets
from ocelstream.storage.system import remove_file, remove_tree, rename, unlimited

_DRAFT_NAME = re.compile(r"\.ocelstream-[0-9a-f]{16}\.tmp")
_REQUESTS_AT_ONCE = 16
_CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini", "_SUCCESS")
_NULL_PARTITIONS = ("__HIVE_DEFAULT_PARTITION__", "NULL")  # by Spark and by DuckDB


def draft_name() -> str:
    return f".ocelstream-{os.urandom(8).hex()}.tmp"


@contextmanager
def temporary_file() -> Iterator[tuple[BinaryIO, str]]:
    """With its path. Unlike a `NamedTemporaryFile`, it can be opened again on Windows too."""
    descriptor, path = tempfile.mkstemp(prefix="ocelstream-")
    try:
        with open(descriptor, "w+b") as file:
            yield file, path
    finally:
        remove_file(path)


def is_draft(name: str) -> bool:
    return _DRAFT_NAME.fullmatch(os.path.basename(name)) is not None


def is_clutter(path: str) -> bool:
    """What file managers, Office and Spark leave beside the files that matter."""
    path = path.replace("\\", "/")
    name = path.rpartition("/")[2]
    is_hidden = name.startswith(("._", "~$")) or (name.startswith(".") and name.endswith(".crc"))
    return is_hidden or name in _CLUTTER or "__MACOSX/" in path


def partition_values(path: str) -> dict[str, str | None]:
    """The columns that a file's folders stand for, as year=2025 does. None is no value."""
    steps = (map(unquote, step.partition("=")) for step in re.split(r"[/\\]", path)[:-1])
    pairs = [(column, text) for column, sign, text in steps if sign and column]
    return {column: None if text in _NULL_PARTITIONS else text for column, text in pairs}


def sync_folder(path: str) -> None:
    with suppress(OSError):  # not every system can
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@dataclass(frozen=True)
class LocalFolder:
    address: str

    def address_of(self, name: str) -> str:
        return unlimited(os.path.join(self.address, *name.split("/")))

    def beside(self, name: str) -> "LocalFolder":
        return LocalFolder(os.path.join(os.path.dirname(self.address), name))

    def make(self) -> None:
        os.mkdir(self.address)

    def has(self, name: str) -> bool:
        return os.path.isfile(self.address_of(name))

    def files(self) -> Iterator[str]:
        for parent, folders, names in os.walk(root := unlimited(self.address, always=True)):
            links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
            for name in names + links:
                yield os.path.relpath(os.path.join(parent, name), root).replace(os.sep, "/")

    def open(self, name: str) -> BinaryIO:
        path, root = self.address_of(name), unlimited(self.address, always=True)
        real = os.path.realpath(path if os.path.islink(path) else os.path.dirname(path))
        if not os.path.join(unlimited(real, always=True), "").startswith(os.path.join(root, "")):
            message = f"{show(name)} is a link that leads out of the folder; copy the file in"
            raise error("malformed", message)
        if os.path.exists(path) and not os.path.isfile(path):  # a FIFO would block for ever
            raise error("malformed", f"{show(name)} is not a plain file")
        return open(path, "rb")

    @contextmanager
    def create(self, name: str, likely_size: int = 0, *, sync: bool = True) -> Iterator[BinaryIO]:
        """The file appears if the block succeeds. A folder that is gone is not made again."""
        parent = self.address
        for step in name.split("/")[:-1]:
            parent = unlimited(os.path.join(parent, step))
            with suppress(FileExistsError):
                os.mkdir(parent)
        draft = unlimited(os.path.join(parent, draft_name()))
        try:
            with open(draft, "xb") as file:
                yield file
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            rename(draft, self.address_of(name))
        finally:
            remove_file(draft)

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            remove_file(self.address_of(name))

    def remove_all(self) -> None:
        # Under another name, so that nobody can add a file while the others go.
        doomed = self.beside(draft_name()).address
        try:
            os.rename(self.address, doomed)
        except OSError:
            doomed = self.address
        remove_tree(doomed)


@dataclass(frozen=True)
class RemoteFolder:
    address: str

    def address_of(self, name: str) -> str:
        return f"{self.address}/{quote(name) if is_web_url(self.address) else name}"

    def beside(self, name: str) -> "RemoteFolder":
        parent = self.address.rpartition("/")[0]
        if parent.endswith(":/") or is_web_url(self.address):
            shown = show(without_secrets(self.address))
            instead = "name a file such as log.ocel.zip, or a folder inside a bucket"
            raise error("usage", f"cannot make a folder at {shown}; {instead}")
        return RemoteFolder(f"{parent}/{name}")

    def make(self) -> None:
        """A folder is only a prefix here."""

    def has(self, name: str) -> bool:
        return stores.kind_at(self.address_of(name)) == "file"

    def files(self) -> Iterator[str]:
        """A web server is not asked for a listing."""
        if is_web_url(self.address):
            return
        system, root = stores.locate(self.address)
        with stores.remote_errors(self.address):
            paths = system.find(root)
        for path in paths:
            if path.startswith(f"{root}/") and not path.endswith("/"):
                yield path[len(root) + 1 :]

    def open(self, name: str) -> BinaryIO:
        return cast(BinaryIO, stores.open_url(self.address_of(name)))

    def create(
        self, name: str, likely_size: int = 0, *, sync: bool = True
    ) -> AbstractContextManager[BinaryIO]:
        self._prepare(name)
        return stores.uploading(self.address_of(name), likely_size)

    def copy(self, name: str, url: str) -> None:
        """Within the storage, so that the bytes do not come here."""
        stores.copy(self.address_of(name), url)

    def copy_into(self, other: "RemoteFolder", names: Iterable[str]) -> None:
        def copy(name: str) -> None:
            other._prepare(name)
            self.copy(name, other.address_of(name))

        _for_each(copy, names)

    def remove(self, names: Iterable[str]) -> None:
        def remove(name: str) -> None:
            system, path = stores.locate(self.address_of(name))
            with suppress(FileNotFoundError), stores.remote_errors(self.address):
                system.rm_file(path)

        _for_each(remove, names)

    def remove_all(self) -> None:
        with suppress(OSError):
            self.remove([*self.files()])
            system, root = stores.locate(self.address)
            if not system.async_impl and system.exists(root):
                system.rm(root, recursive=True)

    def _prepare(self, name: str) -> None:
        # Object stores, which are the asynchronous ones, would take this to mean a new bucket.
        system, path = stores.locate(self.address_of(name))
        if not system.async_impl:
            with stores.remote_errors(self.address):
                system.makedirs(posixpath.dirname(path), exist_ok=True)


Folder = LocalFolder | RemoteFolder


def folder_at(address: str | os.PathLike[str]) -> Folder:
    if is_url(address):
        return RemoteFolder(address.rstrip("/"))
    return LocalFolder(os.path.realpath(address))


def is_folder(file: object) -> bool:
    if is_url(file):
        return names_folder(file) if is_web_url(file) else stores.kind_at(file) == "directory"
    return isinstance(file, str | os.PathLike) and os.path.isdir(file)


def _for_each(request: Callable[[str], None], names: Iterable[str]) -> None:
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        for _ in pool.map(request, names):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
