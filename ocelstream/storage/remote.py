"""Files behind URLs, through fsspec. Whatever goes wrong there becomes an OSError.

A web server is read as a stream, since not every one can serve ranges. All else can seek.
"""

import errno
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, cast
from urllib.parse import quote

from ocelstream.model.extras import missing_package, require
from ocelstream.model.problems import OcelError, error, printable, show
from ocelstream.storage.urls import is_web_url, without_secrets

_BLOCK_SIZE = 2**22
_SMALLEST_UPLOAD_PART = 2**23
_MOST_UPLOAD_PARTS = 5_000  # half of what S3 allows, as sizes are estimates
_PATIENCE = 60
_VERSION_KEYS = ("size", "ETag", "etag", "mtime")  # as the backends call them
_PACKAGES = {"http": "aiohttp", "https": "aiohttp", "s3": "s3fs", "s3a": "s3fs"}
_HTTP_ERRORS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT}


def locate(url: str) -> tuple[Any, str]:
    """The file system of a URL, and the path in it."""
    require("fsspec", "a URL")
    import fsspec

    scheme = url.partition("://")[0].lower()
    try:
        if not is_web_url(url):
            return cast(tuple[Any, str], fsspec.url_to_fs(url, use_listings_cache=False))
        from aiohttp import ClientTimeout

        # By default a transfer would be broken off after five minutes, and proxies ignored.
        timeout = ClientTimeout(total=None, sock_connect=_PATIENCE / 3, sock_read=_PATIENCE)
        session = {"timeout": timeout, "trust_env": True}
        # A signature in the URL would not survive being quoted anew.
        web = fsspec.filesystem("http", encoded=True, client_kwargs=session)
        return web, quote(url, safe="%/:?&=#@+,;[]!$'()*")
    except ImportError as cause:
        if scheme in _PACKAGES:
            raise missing_package(_PACKAGES[scheme], "this URL", "remote") from cause
        raise error("missing-package", f"this URL needs another package: {cause}") from cause
    except ValueError as cause:
        detail = printable(without_secrets(str(cause)))
        raise error("usage", f"cannot use the URL {show(without_secrets(url))}: {detail}") from None


@contextmanager
def remote_errors(url: str) -> Iterator[None]:
    try:
        yield
    except (OcelError, MemoryError):
        raise
    except Exception as failure:  # each backend has exceptions of its own
        raise _as_os_error(failure, without_secrets(url)) from None


def _as_os_error(failure: BaseException, name: str) -> OSError:
    if isinstance(failure, FileNotFoundError) and is_web_url(name) and failure.__cause__:
        failure = failure.__cause__  # fsspec calls every failed request "not found"
    if isinstance(status := getattr(failure, "status", None), int):
        reason = f"the server answered {status} {printable(getattr(failure, 'message', ''))}"
        return OSError(_HTTP_ERRORS.get(status, errno.EIO), reason.strip(), name)
    if isinstance(failure, FileNotFoundError):
        return OSError(errno.ENOENT, os.strerror(errno.ENOENT), name)
    if isinstance(failure, OSError) and failure.filename == name:
        return failure
    number = errno.EACCES if isinstance(failure, PermissionError) else errno.EIO
    return OSError(number, printable(without_secrets(str(failure) or repr(failure))), name)


def kind_at(url: str) -> str | None:
    """ "file", "directory", or None if nothing is there."""
    system, path = locate(url)
    with suppress(FileNotFoundError), remote_errors(url):
        return str(system.info(path)["type"])
    return None


class RemoteFile(io.RawIOBase):
    """Open for reading. With `ranges`, a web server must let it seek too."""

    def __init__(self, url: str, *, ranges: bool = False, read_ahead: int = _BLOCK_SIZE) -> None:
        self._url = url
        self._file: Any = None
        self._can_seek = ranges or not is_web_url(url)
        system, path = locate(url)
        with remote_errors(url):
            self._file = system.open(path, "rb", block_size=read_ahead if self._can_seek else 0)
        self.size: int | None = getattr(self._file, "size", None)
        details = getattr(self._file, "details", None) or {}
        self.version = tuple(str(details.get(key)) for key in _VERSION_KEYS)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._can_seek

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with remote_errors(self._url):
            self._file.seek(offset, whence)
        return self.tell()

    def tell(self) -> int:
        return int(self._file.tell())

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        with remote_errors(self._url):
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if self._file is not None:
            with suppress(Exception):
                self._file.close()
        super().close()


class _Upload(io.RawIOBase):
    def __init__(self, file: Any, url: str) -> None:
        self._file = file
        self._url = url

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        with remote_errors(self._url):
            self._file.write(data)
        return len(data)


@contextmanager
def uploading(url: str, likely_size: int) -> Iterator[BinaryIO]:
    """A stream whose content appears at the URL if the block succeeds."""
    system, path = locate(url)
    block_size = max(_SMALLEST_UPLOAD_PART, likely_size // _MOST_UPLOAD_PARTS)
    with remote_errors(url):
        file = system.open(path, "wb", block_size=block_size, autocommit=False)
    try:
        yield cast(BinaryIO, _Upload(file, url))
        with remote_errors(url):
            file.close()
            file.commit()
    except BaseException:
        with suppress(Exception):
            file.close()
        with suppress(Exception):
            file.discard()
        raise


def upload(path: str, url: str) -> None:
    size = os.path.getsize(path)
    if is_web_url(url):
        system, address = locate(url)
        with remote_errors(url):  # with a length, the server can tell an upload that broke off
            system.put_file(path, address, method="put", headers={"Content-Length": str(size)})
        return
    with open(path, "rb") as content, uploading(url, size) as stream:
        shutil.copyfileobj(content, stream, _BLOCK_SIZE)
