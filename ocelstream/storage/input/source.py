"""An input as a stream of bytes: decompressed, in UTF-8 if it is text, and able to start over.

The layers are `read` functions stacked on the file. Starting over seeks where the file allows it,
and otherwise replays a temporary copy.
"""

import io
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import IO, Any, BinaryIO, TypeVar, cast

from ocelstream.model.problems import error
from ocelstream.model.progress import OnProgress, advance
from ocelstream.storage.compression import MAGIC_LENGTH, compression_of, decompressor, read_fully
from ocelstream.storage.folders import Folder, folder_at, is_folder
from ocelstream.storage.input.encoding import detect_encoding, transcoder
from ocelstream.storage.input.shared_file import SharedFile
from ocelstream.storage.input.stamps import stamp_of
from ocelstream.storage.remote.stores import RemoteFile, open_url
from ocelstream.storage.remote.urls import as_path, is_url, without_secrets
from ocelstream.storage.remote.web import WebFile
from ocelstream.storage.sqlite.in_helper import SQLITE_MAGIC
from ocelstream.storage.sqlite.isolation import database_header
from ocelstream.storage.streams import open_to_read
from ocelstream.storage.system import can_seek

T = TypeVar("T")
PathOrFile = str | os.PathLike[str] | IO[bytes] | io.BufferedIOBase | io.RawIOBase

READ_SIZE = 2**18
ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")  # the second if it is empty
_BINARY_MAGIC = (SQLITE_MAGIC, *ZIP_MAGIC, b"PAR1")
_SEEKING_FILES = (io.BufferedReader, io.BufferedRandom, io.BytesIO, io.FileIO, RemoteFile, WebFile)
_HEAD_SIZE = 1024
_USUAL_COMPRESSION = 10


def name_of(file: PathOrFile) -> str:
    """What messages call an input or output."""
    if is_url(file := as_path(file)):
        return without_secrets(file)
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return os.fsdecode(name) if isinstance(name, str | os.PathLike) else "<stream>"


class _Peekable:
    """A `read` function with a look ahead. Like a pipe, it may return less than is asked for."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._ahead = b""

    def peek(self, enough: Callable[[bytes], object]) -> bytes:
        while not enough(self._ahead) and (more := self._read(_HEAD_SIZE * 16)):
            self._ahead += more
        return self._ahead

    def read(self, size: int) -> bytes:
        if not self._ahead:
            return self._read(size)
        data, self._ahead = self._ahead[:size], self._ahead[size:]
        return data


class Source:
    """Use `open_source`."""

    def __init__(
        self,
        file: PathOrFile,
        stack: ExitStack,
        encoding: str | None,
        on_progress: OnProgress | None,
        ranges: bool,
    ) -> None:
        self.name = name_of(file)
        self.path: str | None = None  # set if this is a regular file that is not compressed
        self.url: str | None = None
        self.version: object = None  # of that file or URL: it changes when they do
        self.folder: Folder | None = None  # set if this is a folder, whose content is empty
        self.size: int | None = None
        self.encoding = "utf-8"
        self.start = 0  # the offset of the content: after a byte-order mark
        self.counting = True  # off while passing over bytes that will be read again
        self._stack = stack
        self._requested_encoding = encoding
        self._on_progress = on_progress
        self._ranges = ranges
        self._done = 0.0
        self._copy: IO[bytes] | None = None
        self._copy_start = 0
        self._saved_as: str | None = None
        self._open(file)
        self._content = self._stack_layers()
        if self.compression:
            self.path = None

    @property
    def likely_size(self) -> int:
        """Of the content. Of a pipe, only what has arrived so far."""
        return (self.size or round(self._done)) * (_USUAL_COMPRESSION if self.compression else 1)

    @property
    def shared(self) -> SharedFile | None:
        """Set if other processes can open the content for themselves, at any offset."""
        address = self.path or (self.url if self._ranges else None)
        is_plain = self.compression is None and self.encoding == "utf-8"
        return SharedFile(address, self.version) if address and is_plain else None

    def peek(self, enough: Callable[[bytes], object]) -> bytes:
        """The start of the content: as much as satisfies `enough`, or all there is."""
        return self._content.peek(enough)

    def read(self, size: int) -> bytes:
        data = self._content.read(size)
        if self._copy is not None:
            self._copy.write(data)
        return data

    def keep_from(self, offset: int, already_read: bytes) -> None:
        """Make sure that `restart` can return to `offset`, or to anything after it."""
        if self._origin is None and self._copy is None:
            self._copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._copy.write(already_read)
            self._copy_start = offset

    def restart(self, offset: int) -> None:
        """Go on reading from `offset`. On a pipe, what was not read before is out of reach."""
        if self._origin is None:
            if self._copy is not None:
                self._replay, self._copy = self._copy, None
            self._replay.seek(offset - self._copy_start)
            self._content = _Peekable(self._replay.read)
        elif self.compression is None and self.encoding == "utf-8":
            self._file.seek(self._origin + offset)
            self._content = _Peekable(self._read_file)
        else:
            self._file.seek(self._origin)
            self.counting = False
            self._content = self._stack_layers()
            left = offset - self.start
            while left and (data := self._content.peek(len)):
                left -= len(self._content.read(min(left, len(data))))
        self.counting = True

    def as_file(self) -> str:
        """A path that holds the content: the input itself, or a temporary copy.

        After this, only `peek` may be used.
        """
        if self.path is None and self._saved_as is None:
            head, path = self.peek(len), os.path.join(self.scratch_folder(), "input")
            with open(path, "wb") as copy:
                while data := self.read(READ_SIZE):
                    copy.write(data)
            self._saved_as, self._content = path, _Peekable(io.BytesIO(head).read)
        return str(self.path or self._saved_as)

    def scratch_folder(self) -> str:
        """A new temporary folder that lasts as long as the source is open."""
        return self.keep_open(tempfile.TemporaryDirectory(prefix="ocelstream-"))

    def keep_open(self, resource: AbstractContextManager[T]) -> T:
        """Until just before the source is closed."""
        return self._stack.enter_context(resource)

    def advance_progress(self, size: float) -> None:
        self._done += size
        done = round(min(self._done, self.size or self._done))
        advance("reading", done, self.size, also=self._on_progress)

    def _open(self, file: PathOrFile) -> None:
        self._file: Any
        if isinstance(file, str | os.PathLike) and is_folder(file):
            self.folder, self._file = folder_at(file), io.BytesIO()
        elif is_url(file):
            self._file = self._stack.enter_context(open_url(file, ranges=self._ranges))
            self.url, self.size, self.version = file, self._file.size, self._file.version
        elif isinstance(file, str | os.PathLike) and (header := _header_if_database(file)):
            # Only SQLite may open it: see `isolation.py`.
            self._file, self.path = io.BytesIO(header), os.path.realpath(file)
            self.version = stamp_of(os.stat(file))
        elif isinstance(file, str | os.PathLike):
            self._file = self._stack.enter_context(open_to_read(file))
            status = os.fstat(self._file.fileno())
            real = os.path.realpath(file)
            if stat.S_ISREG(status.st_mode) and os.path.exists(real):
                self.path = real
                self.version = stamp_of(status)
        elif isinstance(file, io.TextIOBase) or not hasattr(file, "read"):
            raise error("usage", "the source must be a path, or a file opened in binary mode")
        else:
            self._file = file
        # On a pipe, read1 returns what has arrived instead of waiting for more.
        buffered = isinstance(self._file, io.BufferedReader)
        self._read_some = self._file.read1 if buffered else self._file.read
        self._origin: int | None = None
        # Other file objects may claim to seek and fail at it, as gzip's does over a pipe.
        if isinstance(self._file, _SEEKING_FILES):
            self._measure()
        if self.path is not None:
            self.size = os.path.getsize(self.path) or None

    def _measure(self) -> None:
        try:
            if can_seek(self._file):
                origin = self._file.tell()
                self.size = self._file.seek(0, os.SEEK_END) - origin or None
                self._origin = self._file.seek(origin)
        except OSError:
            self._origin = None

    def _read_file(self, size: int) -> bytes:
        data: bytes = self._read_some(size)
        if self.counting:
            self.advance_progress(len(data))
        return data

    def _stack_layers(self) -> _Peekable:
        layer = _Peekable(self._read_file)
        self.compression = compression_of(layer.peek(lambda head: len(head) >= MAGIC_LENGTH))
        if self.compression:
            layer = _Peekable(decompressor(layer.read, self.compression))
        head = layer.peek(_shows_encoding)
        if head.startswith(_BINARY_MAGIC):
            return layer
        self.encoding, mark = detect_encoding(head, self._requested_encoding)
        read_fully(layer.read, mark)
        if self.encoding != "utf-8":
            return _Peekable(transcoder(layer.read, self.encoding))
        self.start = mark
        return layer


def _header_if_database(file: str | os.PathLike[str]) -> bytes | None:
    # A file that has lost its name, as behind /dev/stdin, is read as a stream.
    return database_header(os.fspath(file)) if os.path.exists(os.path.realpath(file)) else None


def _shows_encoding(head: bytes) -> bool:
    if head.lstrip().startswith(b"<"):
        return len(head) >= 16 and (b">" in head or len(head) >= _HEAD_SIZE)
    return len(head) >= 16


@contextmanager
def open_source(
    file: PathOrFile,
    encoding: str | None = None,
    on_progress: OnProgress | None = None,
    *,
    ranges: bool = False,
) -> Iterator[Source]:
    """Open a path or a URL, or borrow a file object, which stays open afterwards.

    With `ranges`, a URL is read in the pieces that are asked for, which not every server allows.
    """
    with ExitStack() as stack:
        yield Source(file, stack, encoding, on_progress, ranges)


def open_bytes(file: str | os.PathLike[str]) -> BinaryIO:
    """A path or a URL, just as it is."""
    file = as_path(file)
    return cast(BinaryIO, io.BufferedReader(open_url(file))) if is_url(file) else open_to_read(file)
