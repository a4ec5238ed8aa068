"""Files behind URLs. Whatever goes wrong there becomes an OSError.

Web servers are left to `web.py`, and every other store to fsspec.
"""

import errno
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from ocelstream.model.extras import missing_package, require
from ocelstream.model.problems import error, explaining, printable, show
from ocelstream.storage.remote import web
from ocelstream.storage.remote.urls import is_web_url, scrubbed, without_secrets

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem


_BLOCK_SIZE = 2**22
_SMALLEST_UPLOAD_PART = 2**23
_MOST_UPLOAD_PARTS = 5_000  # half of what S3 allows, as sizes are estimates
_SMALLEST_COPY_PART = 50 * 2**20
_LARGEST_SINGLE_COPY = 5 * 10**9
_VERSION_KEYS = ("size", "ETag", "etag", "mtime")  # as the backends call them
_PACKAGES = {"s3": "s3fs", "s3a": "s3fs"}


def locate(url: str) -> tuple["AbstractFileSystem", str]:
    """The file system of a URL, and the path in it."""
    require("fsspec", "a URL")
    import fsspec

    scheme = url.partition("://")[0].lower()
    # Cloudflare R2 refuses an upload whose parts differ in size.
    options = {"fixed_upload_size": True} if _PACKAGES.get(scheme) == "s3fs" else {}
    try:
        system, path = fsspec.url_to_fs(url, use_listings_cache=False, **options)
        return system, path
    except ImportError as cause:
        if scheme in _PACKAGES:
            raise missing_package(_PACKAGES[scheme], "this URL", "remote") from cause
        raise error("missing-package", f"this URL needs another package: {cause}") from cause
    except ValueError as cause:
        detail = printable(scrubbed(str(cause), url))
        raise error("usage", f"cannot use the URL {show(without_secrets(url))}: {detail}") from None
    except Exception as failure:  # some stores connect at once
        raise _as_os_error(failure, url) from None


def remote_errors(url: str) -> AbstractContextManager[None]:
    return explaining(lambda failure: _as_os_error(failure, url))


def _as_os_error(failure: BaseException, url: str) -> OSError:
    name = without_secrets(url)
    if isinstance(failure, FileNotFoundError):
        return OSError(errno.ENOENT, os.strerror(errno.ENOENT), name)
    if isinstance(failure, OSError) and failure.filename == name:
        return failure
    number = errno.EACCES if isinstance(failure, PermissionError) else errno.EIO
    return OSError(number, printable(scrubbed(str(failure) or repr(failure), url)), name)


def kind_at(url: str) -> str | None:
    """ "file", "directory", or None if nothing is there."""
    if is_web_url(url):
        return "file" if web.exists(url) else None
    system, path = locate(url)
    with suppress(FileNotFoundError), remote_errors(url):
        return str(system.info(path)["type"])
    return None


def open_url(url: str, *, ranges: bool = False) -> "RemoteFile | web.WebFile":
    """Open for reading. Not every web server can serve `ranges`, so only ask if it must seek."""
    return web.open_file(url, ranges=ranges) if is_web_url(url) else RemoteFile(url)


def serves_ranges(url: str) -> bool:
    if not is_web_url(url):
        return True
    with open_url(url, ranges=True) as file:
        try:
            return not file.seek(-1, os.SEEK_END) or bool(file.read(1))
        except OSError:
            return False


class RemoteFile(io.RawIOBase):
    def __init__(self, url: str, *, read_ahead: int = _BLOCK_SIZE) -> None:
        self._url = url
        self._file: Any = None
        self._system, path = locate(url)  # that of an archive closes it when it is collected
        with remote_errors(url):
            self._file = self._system.open(path, "rb", block_size=read_ahead)
        self.size: int | None = getattr(self._file, "size", None)
        details = getattr(self._file, "details", None) or {}
        self.version = tuple(str(details.get(key)) for key in _VERSION_KEYS)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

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
    if is_web_url(url):
        web.upload(path, url)
        return
    (system, key), size = locate(url), os.path.getsize(path)
    with open(path, "rb") as content:
        # To an object store, which is asynchronous, one request is all or nothing too.
        if system.async_impl and size <= _SMALLEST_UPLOAD_PART:
            with remote_errors(url):
                system.pipe_file(key, content.read())
            return
        with uploading(url, size) as stream:
            shutil.copyfileobj(content, stream, _BLOCK_SIZE)


def copy(source: str, target: str) -> None:
    """Within one store, so that the bytes do not come here."""
    system, path = locate(source)
    with remote_errors(target):
        options = {}
        # s3fs's own parts would be too many above 524 GB. It takes no size for a small file.
        if "s3" in system.protocol and (size := system.size(path)) > _LARGEST_SINGLE_COPY:
            options["block"] = max(_SMALLEST_COPY_PART, -(-size // _MOST_UPLOAD_PARTS))
        system.cp_file(path, locate(target)[1], **options)
