"""A bundle as a ZIP archive, with the methods of a folder."""

import errno
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, cast

from ocelstream.formats.bundle import METADATA
from ocelstream.model.problems import error, show
from ocelstream.storage.input.archives import Member, archive_errors, open_entry
from ocelstream.storage.input.other_files import TRY_BUILD, not_a_log

_UNIX = 3  # on every system, for the same bytes
_FILE_MODE = 0o100644 << 16


class ArchiveReader:
    """Use `open_archive`. Nothing is ever extracted under its own name."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        entries = [entry for entry in archive.infolist() if entry.filename[-1:] not in "/\\"]
        names = [entry.filename.replace("\\", "/") for entry in entries]
        # Zipping a folder by hand puts everything one level down.
        roots = [n.removesuffix(METADATA) for n in names if f"/{n}".endswith(f"/{METADATA}")]
        if not roots or ("" not in roots and len(roots) > 1):
            what = "several bundles" if roots else f"no {METADATA}"
            remedy = f"unpack the log from it; {TRY_BUILD}"
            raise not_a_log(f"a ZIP archive or a spreadsheet with {what}; {remedy}")
        root = min(roots, key=len)
        self._entries: dict[str, zipfile.ZipInfo] = {}
        for name, entry in zip(names, entries):
            key = name.removeprefix(root) if name.startswith(root) else f"../{name}"
            if self._entries.setdefault(key, entry) is not entry:
                raise error("malformed", f"the archive has {show(name)} twice; remove one")

    def files(self) -> Iterator[str]:
        return iter(self._entries)

    def open(self, name: str) -> BinaryIO:
        if name not in self._entries:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
        with archive_errors():
            return cast(BinaryIO, Member(open_entry(self._archive, self._entries[name]), name))


@contextmanager
def open_archive(path: str) -> Iterator[ArchiveReader]:
    with archive_errors():
        archive = zipfile.ZipFile(path)
    with archive:
        yield ArchiveReader(archive)


class ArchiveWriter:
    """Use `new_archive`."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    @contextmanager
    def create(self, name: str, likely_size: int = 0) -> Iterator[BinaryIO]:
        entry = zipfile.ZipInfo(name)  # dated 1980, so that the same log gives the same bytes
        entry.create_system, entry.external_attr = _UNIX, _FILE_MODE
        is_compressed = name.endswith(".parquet")
        entry.compress_type = zipfile.ZIP_STORED if is_compressed else zipfile.ZIP_DEFLATED
        with self._archive.open(entry, "w", force_zip64=True) as file:
            yield cast(BinaryIO, file)


@contextmanager
def new_archive(file: BinaryIO) -> Iterator[ArchiveWriter]:
    archive = zipfile.ZipFile(file, "w")
    try:
        yield ArchiveWriter(archive)
    except BaseException:
        with suppress(Exception):
            archive.close()
        raise
    archive.close()
