"""Files inside a ZIP archive. Nothing is ever extracted under its own name."""

import errno
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ocelstream.model.problems import OcelError, error, printable
from ocelstream.storage.folders import is_clutter
from ocelstream.storage.input.source import ZIP_MAGIC, Source, open_source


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
        member = source.keep_open(Member(archive.open(name), f"{source.name}/{name}"))
    return source.keep_open(open_source(member, encoding))


@contextmanager
def archive_errors() -> Iterator[None]:
    try:
        yield
    except (OcelError, MemoryError):
        raise
    except Exception as cause:  # each codec has exceptions of its own
        if isinstance(cause, OSError) and cause.errno not in (None, errno.EINVAL):
            raise
        detail = "encrypted" if "encrypted" in str(cause) else printable(str(cause), 120)
        message = f"the ZIP archive is damaged or cut off ({detail}); fetch or export it again"
        raise error("malformed", message) from None
