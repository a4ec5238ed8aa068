"""Files inside a ZIP archive. Nothing is ever extracted under its own name."""

import errno
import io
import zipfile
from contextlib import AbstractContextManager, suppress
from typing import IO, Any

from ocelstream.model.problems import OcelError, error, explaining, printable, show
from ocelstream.storage.folders import is_clutter
from ocelstream.storage.input.source import ZIP_MAGIC, Source, open_source

_METHODS = {
    9: "Deflate64, as Windows Explorer does with large files",
    93: "Zstandard",
    95: "XZ",
    98: "PPMd",
}
_ENCRYPTED = 1  # a flag of an entry


class Member(io.RawIOBase):
    def __init__(self, file: Any, name: str) -> None:
        self.name = name
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with archive_errors():
            return int(self._file.readinto(buffer))

    def close(self) -> None:
        self._file.close()
        super().close()


def names_in(source: Source) -> list[str] | None:
    """The files that matter. None if the source is no ZIP archive, or a damaged one."""
    if source.peek(len).startswith(ZIP_MAGIC):
        with suppress(OcelError), archive_errors(), zipfile.ZipFile(source.as_file()) as archive:
            names = [name for name in archive.namelist() if not name.endswith(("/", "\\"))]
            return [name for name in names if not is_clutter(name)]
    return None


def open_member(source: Source, name: str, encoding: str | None) -> Source:
    """It stays open as long as the archive's source."""
    with archive_errors():
        archive = source.keep_open(zipfile.ZipFile(source.as_file()))
        member = source.keep_open(
            Member(open_entry(archive, archive.getinfo(name)), f"{source.name}/{name}")
        )
    return source.keep_open(open_source(member, encoding))


def open_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    what = "encrypted"
    if not entry.flag_bits & _ENCRYPTED:
        with suppress(NotImplementedError):
            return archive.open(entry)
        method = _METHODS.get(entry.compress_type, f"the method {entry.compress_type}")
        what = f"compressed with {method}"
    message = f"{show(entry.filename)} in the ZIP archive is {what}; ocelstream cannot read that, "
    raise error("malformed", message + "so unpack the archive first")


def archive_errors() -> AbstractContextManager[None]:
    return explaining(_as_damage)


def _as_damage(cause: Exception) -> Exception:
    if isinstance(cause, OSError) and cause.errno not in (None, errno.EINVAL):
        return cause
    detail = printable(str(cause), 120)
    message = f"the ZIP archive is damaged or cut off ({detail}); fetch or export it again"
    return error("malformed", message)
