"""An input that every worker opens for itself, at any offset."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from ocelstream.formats.reading import ReadOptions, cannot_split
from ocelstream.formats.sniffing import sniff
from ocelstream.model.problems import OcelError, error, naming_file, show
from ocelstream.storage.folders import is_folder
from ocelstream.storage.remote import open_url
from ocelstream.storage.source import PathOrFile, Source, name_of, open_source
from ocelstream.storage.stamps import Stamp, stamp_of
from ocelstream.storage.urls import is_url, is_web_url, without_secrets

_UNSPLITTABLE = {"bundle": "a bundle", "csv": "CSV", "ocel1": "OCEL 1.0"}


@dataclass(frozen=True)
class SharedInput:
    address: str  # absolute
    name: str
    size: int
    version: tuple[Any, ...]
    encoding: str | None

    @contextmanager
    def open(self) -> Iterator[Source]:
        with ExitStack() as stack:
            try:
                file, version = _open(self.address, stack)
            except OSError as cause:
                raise not_shared(self.address, f"cannot be read ({cause.strerror})") from None
            is_stamp = isinstance(version, Stamp) and isinstance(self.version, Stamp)
            if not (
                Stamp(*version).matches(Stamp(*self.version))
                if is_stamp
                else version == self.version
            ):
                fault = "is another file, or has changed since the start"
                raise not_shared(self.address, fault, "let nothing write to it, and use")
            yield stack.enter_context(open_source(file, self.encoding))

    def verify(self) -> None:
        with self.open():
            pass


def share(file: PathOrFile, options: ReadOptions) -> SharedInput:
    """Look at the first bytes, and refuse what cannot be read in spans."""
    if is_folder(file):
        raise cannot_split("a bundle or any other folder")
    if not isinstance(file, str | os.PathLike) or not (is_url(file) or _is_regular(file)):
        raise cannot_split("a pipe or an open file", "save it where the workers can read it")
    address = file if is_url(file) else os.path.realpath(file)
    with ExitStack() as stack, naming_file(name_of(file)):
        opened, version = _open(address, stack)
        if is_web_url(address):
            _require_ranges(address)
        source = stack.enter_context(open_source(opened, options.encoding))
        if source.compression:
            raise cannot_split("a compressed stream", "decompress it first")
        format = sniff(source, options.format)
        if format.package in _UNSPLITTABLE:
            raise cannot_split(_UNSPLITTABLE[format.package])
        if source.encoding != "utf-8":
            raise cannot_split(f"text in {source.encoding}", "save it as UTF-8 first")
        if format.name == "sqlite" and is_url(address):
            raise cannot_split("SQLite behind a URL", "copy it to a shared file system")
        return SharedInput(address, name_of(file), source.size or 0, version, options.encoding)


def not_shared(address: str, fault: str, advice: str = "use") -> OcelError:
    message = f"on a worker, {show(without_secrets(address))} {fault}; {advice} a path that is the "
    return error("not-shared", message + "same on every machine, or a URL that all can open")


def _open(address: str, stack: ExitStack) -> tuple[PathOrFile, tuple[Any, ...]]:
    if is_url(address):
        remote = open_url(address, ranges=True)
        stack.callback(remote.close)
        return remote, remote.version
    if not os.access(address, os.R_OK):
        os.stat(address)
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), address)
    return address, stamp_of(os.stat(address))


def _is_regular(path: str | os.PathLike[str]) -> bool:
    return stat.S_ISREG(os.stat(path).st_mode) and os.path.exists(os.path.realpath(path))


def _require_ranges(url: str) -> None:
    with open_url(url, ranges=True) as file:
        try:
            if file.seek(-1, os.SEEK_END):
                file.read(1)
        except OSError:
            what = "a file from a web server that serves no ranges"
            raise cannot_split(what, "copy it to shared storage") from None
