"""An output that is a folder. It is built under a hidden name, and appears when it is complete."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ocelstream.storage.folders import (
    Folder,
    LocalFolder,
    RemoteFolder,
    draft_name,
    folder_at,
    is_draft,
    sync_folder,
)
from ocelstream.storage.input.source import name_of
from ocelstream.storage.output.file import already_exists
from ocelstream.storage.remote import stores
from ocelstream.storage.system import refuse_illegal_name, rename


class FolderOutput:
    """Fill `draft`, then `commit`; `discard` is always safe.

    `objection` says why an existing folder must not be replaced, or returns None. Where there are
    no renames, the file `seal` comes last and marks the folder as complete.
    """

    def __init__(
        self,
        target: str | os.PathLike[str],
        *,
        overwrite: bool,
        objection: Callable[[Folder], str | None],
        seal: str,
    ) -> None:
        self.name = name_of(target)
        self._final = folder_at(target)
        self._overwrite = overwrite
        self._objection = objection
        self._seal = seal
        self.draft: Folder = self._final.beside(draft_name())
        with self.naming_errors():
            if isinstance(self._final, LocalFolder):
                refuse_illegal_name(self._final.address)
            self._check_replaceable()
            self.draft.make()

    def commit(self) -> None:
        final, draft = self._final, self.draft
        with self.naming_errors():
            draft.remove([*filter(is_draft, draft.files())])  # left by a worker that was killed
            self._check_replaceable()
            if isinstance(final, RemoteFolder) and isinstance(draft, RemoteFolder):
                self._copy_over(draft, final)
            else:
                _swap(draft.address, LocalFolder(final.address))
        self.discard()

    def discard(self) -> None:
        self.draft.remove_all()

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Name the user's folder in an OSError, not the draft."""
        try:
            yield
        except OSError as cause:
            about_draft = os.path.basename(self.draft.address) in str(cause.filename)
            if cause.errno is None or (cause.filename and not about_draft):
                raise
            raise OSError(cause.errno, cause.strerror, self.name) from None

    def _check_replaceable(self) -> None:
        final = self._final
        if isinstance(final, RemoteFolder):
            is_file = stores.kind_at(final.address) == "file"
        else:
            is_file = os.path.lexists(final.address) and not os.path.isdir(final.address)
        if is_file:
            message = "Is a file, which no directory replaces; name another, or end it in .ocel.zip"
            raise NotADirectoryError(errno.ENOTDIR, message)
        if next(final.files(), None) is None:
            return
        if objection := self._objection(final):
            raise IsADirectoryError(errno.EISDIR, f"Is a directory {objection}")
        if not self._overwrite:
            raise already_exists()

    def _copy_over(self, draft: RemoteFolder, final: RemoteFolder) -> None:
        old, new = {*final.files()}, {*draft.files()}
        final.remove(old & {self._seal})
        try:
            draft.copy_into(final, new - {self._seal})
            final.remove(old - new)
            draft.copy_into(final, [self._seal])
        except BaseException:
            if not old:
                final.remove_all()
            raise


def _swap(draft: str, final: LocalFolder) -> None:
    for parent, _, _ in os.walk(draft):
        sync_folder(parent)
    old = final.beside(draft_name())
    try:
        with suppress(FileNotFoundError):
            shutil.copymode(final.address, draft)
            rename(final.address, old.address)
        rename(draft, final.address)
    except BaseException:
        if not os.path.lexists(final.address) and os.path.exists(old.address):
            rename(old.address, final.address)
        raise
    finally:
        if os.path.lexists(final.address):
            sync_folder(os.path.dirname(final.address))
            old.remove_all()
