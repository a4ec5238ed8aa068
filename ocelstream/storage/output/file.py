"""Where written bytes go. A file appears under its name only when it is complete and synced.

What is not a plain file (a pipe, a device, a caller's file object) is written in place. For a URL,
the draft is a temporary file, which is uploaded at the end.
"""

import errno
import io
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import BinaryIO, Self, cast

from ocelstream.model.limits import LOCK_TIMEOUT
from ocelstream.model.problems import error, show
from ocelstream.model.progress import step
from ocelstream.model.sizes import in_lists
from ocelstream.storage.compression import compressor, decompressor
from ocelstream.storage.folders import Folder, RemoteFolder, draft_name, sync_folder, temporary_file
from ocelstream.storage.input.source import READ_SIZE, PathOrFile, name_of
from ocelstream.storage.remote import stores
from ocelstream.storage.remote.urls import as_path, is_url, is_web_url, names_folder
from ocelstream.storage.sqlite.locks import replacing
from ocelstream.storage.streams import descriptor_of
from ocelstream.storage.system import (
    SEPARATORS,
    can_seek,
    identity_of,
    refuse_illegal_name,
    remove_file,
    rename,
    start_syncing,
    writing_to_a_pipe,
)

_SYNC_STEP = 2**23


def is_plain_file(target: PathOrFile) -> bool:
    """Whether `target` is, or would be created as, a regular file."""
    target = as_path(target)
    if not isinstance(target, str | os.PathLike) or descriptor_of(target) is not None:
        return False
    try:
        mode = os.stat(target).st_mode
    except OSError:
        return True
    return stat.S_ISREG(mode) or stat.S_ISDIR(mode)


def refuse_same_file(file: PathOrFile, other: PathOrFile, role: str) -> None:
    """Keep a side file, such as a report, from replacing a log."""
    if is_plain_file(file) and identity_of(name_of(file)) == identity_of(name_of(other)):
        raise error("usage", f"{role} cannot be {show(name_of(other))} itself; name another file")


class Output:
    """Ends with `commit`. `discard`, or the end of a `with` block, undoes what was not committed.

    With `hold_back`, a stream gets nothing before `commit`, and `restart` works on it too.
    """

    def __init__(
        self,
        target: PathOrFile,
        compression: str | None = None,
        *,
        overwrite: bool = False,
        hold_back: bool = False,
        lock_timeout: float = LOCK_TIMEOUT,
    ) -> None:
        target = as_path(target)
        self._lock_timeout, self._is_stream = lock_timeout, False
        self.name = name_of(target)
        self.compression = compression
        self._overwrite = overwrite
        self._cleanup = ExitStack()
        self._stream: BinaryIO | None = None
        self._held: BinaryIO | None = None
        self._final_path: str | None = None
        self._draft = ""
        try:
            with self.naming_errors():
                self._open(target, hold_back=hold_back)
        except BaseException:
            self.discard()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    @property
    def can_restart(self) -> bool:
        return self._final_path is not None or self._held is not None

    def write(self, data: bytes) -> None:
        step()
        with self.naming_errors():
            if self._held is not None:
                self._held.write(data)
                return
            stream = self._content_stream()
            stream.write(data)
            if self._final_path is None and self.compression is None:
                stream.flush()
            elif self._final_path is not None:
                self._start_syncing()

    def write_all(self, pieces: Iterable[bytes]) -> None:
        """Small pieces are gathered first."""
        for some in in_lists(pieces):
            self.write(b"".join(some))

    def restart(self) -> Callable[[int], bytes]:
        """Begin again, empty. Returns a `read` function over what had been written."""
        if self._held is not None:
            earlier, self._held = self._held, None
            earlier.seek(0)
            return earlier.read
        with self.naming_errors():
            self._finish_content()
            earlier = self._file
            earlier.seek(0)
            self._create_draft()
        return decompressor(earlier.read, self.compression) if self.compression else earlier.read

    def draft_path(self) -> str:
        """An empty file for a library to fill by name, in place of calls to `write`."""
        if self._final_path is not None and self.compression is None:
            return self._draft
        self._held, path = self._cleanup.enter_context(temporary_file())
        return path

    def commit(self) -> None:
        if self._held is not None:
            read = self.restart()
            while data := read(READ_SIZE):
                self.write(data)
        with self.naming_errors():
            self._finish_content()
            if is_url(self._final_path):
                self._check_url(self._final_path)
                stores.upload(self._draft, self._final_path)
            elif self._final_path is not None:
                os.fsync(self._file.fileno())
                self._file.close()
                self._publish(self._final_path)
        self.discard()

    def commit_file(self, folder: Folder, name: str) -> None:
        """In place of writing: take a complete, synced file from a folder beside the output."""
        with self.naming_errors():
            if isinstance(folder, RemoteFolder):
                self._check_url(str(self._final_path))
                folder.copy(name, str(self._final_path))
            else:
                with suppress(OSError):
                    shutil.copymode(self._draft, folder.address_of(name))
                self._file.close()
                rename(folder.address_of(name), self._draft)
                self._publish(str(self._final_path))
        self.discard()

    def discard(self) -> None:
        if self._stream is not None and self.compression:
            with suppress(OSError, ValueError):
                self._stream.close()
        self._stream = None
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            self._cleanup.close()

    def _open(self, target: PathOrFile, *, hold_back: bool) -> None:
        if is_url(target):
            self._final_path = target
            self._check_url(target)
            self._create_draft()
            return
        if isinstance(target, str | os.PathLike):
            refuse_illegal_name(os.fsdecode(target))
            if is_plain_file(target):
                self._final_path = os.path.realpath(target)  # write through a symbolic link
                self._check_replaceable(self._final_path)
                self._create_draft()
                return
            descriptor = descriptor_of(target)
            device = target if descriptor is None else os.dup(descriptor)
            self._file: BinaryIO = self._cleanup.enter_context(open(device, "wb"))  # noqa: SIM115
        elif isinstance(target, io.TextIOBase) or not hasattr(target, "write"):
            raise error("usage", "the target must be a path, or a file opened in binary mode")
        elif isinstance(target, io.RawIOBase):  # its `write` may take only a part
            buffered = io.BufferedWriter(target)
            self._cleanup.callback(buffered.detach)
            self._file = buffered
        else:
            self._file = cast(BinaryIO, target)
        self._is_stream = True
        # A file object that can seek is no pipe: nobody waits for its first bytes.
        if hold_back or can_seek(target):
            held = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._held = cast(BinaryIO, held)

    def _check_replaceable(self, path: str) -> None:
        if os.path.isdir(path) or self.name.endswith(tuple(SEPARATORS)):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        if os.path.lexists(path):
            if not self._overwrite:
                raise already_exists()
            if not os.access(path, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    def _check_url(self, url: str) -> None:
        found = None
        if not self._overwrite:
            try:
                found = stores.kind_at(url)
            except PermissionError as refusal:
                message = f"Cannot look whether it exists ({refusal.strerror}); if it may only be "
                message += "written to, --force (overwrite=True) uploads without looking"
                raise PermissionError(errno.EACCES, message) from None
        elif not is_web_url(url):  # a link may allow one upload and nothing else
            with suppress(PermissionError):
                found = stores.kind_at(url)
        if found == "directory" or names_folder(url):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        if found and not self._overwrite:
            raise already_exists()

    def _create_draft(self) -> None:
        self._syncing_up_to = 0
        if is_url(self._final_path):
            self._file, self._draft = self._cleanup.enter_context(temporary_file())
            return
        self._draft = os.path.join(os.path.dirname(self._final_path or ""), draft_name())
        self._cleanup.callback(remove_file, self._draft)
        self._file = self._cleanup.enter_context(open(self._draft, "xb+"))  # noqa: SIM115
        with suppress(OSError):  # a file that is replaced keeps its permissions
            shutil.copymode(self._final_path or "", self._draft)

    def _content_stream(self) -> BinaryIO:
        if self._stream is None:
            compression = self.compression
            self._stream = compressor(self._file, compression) if compression else self._file
        return self._stream

    def _start_syncing(self) -> None:
        """Have the disk take what is written so far, so that `commit` need not wait for all."""
        size = self._file.tell() - self._syncing_up_to
        if size >= _SYNC_STEP and not is_url(self._final_path):
            start_syncing(self._file.fileno(), self._syncing_up_to, size)
            self._syncing_up_to += size

    def _finish_content(self) -> None:
        if self.compression:
            self._content_stream().close()
        self._stream = None
        self._file.flush()

    def _publish(self, path: str) -> None:
        if self._overwrite:
            with replacing(path, self._lock_timeout):
                rename(self._draft, path, self._lock_timeout)
        else:
            try:
                os.link(self._draft, path)  # unlike a rename, this cannot replace anything
            except OSError:  # the name is taken, or the file system has no links
                if os.path.lexists(path):
                    raise already_exists() from None
                rename(self._draft, path, self._lock_timeout)
        sync_folder(os.path.dirname(path))

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Name the user's file in an OSError, not the draft."""
        try:
            with writing_to_a_pipe() if self._is_stream else nullcontext():
                yield
        except OSError as cause:
            if cause.errno is None:
                raise
            name = self.name if self._held is None else tempfile.gettempdir()
            raise OSError(cause.errno, cause.strerror, name) from None


def already_exists() -> FileExistsError:
    return FileExistsError(errno.EEXIST, "File exists; --force (overwrite=True) replaces it")
