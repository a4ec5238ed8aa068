"""Files on a web server. A download takes one request unless it breaks off, so a link may be for
one use only. What it takes to send requests is imported when the first is made.
"""

import errno
import io
import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ocelstream.model.problems import show
from ocelstream.storage.compression import decompressor

if TYPE_CHECKING:
    from http.client import HTTPResponse

    from ocelstream.storage.remote.web_requests import WebSession

_STORED = (200, 201, 204)
_CONTENT_ENCODINGS = {"gzip": "gz", "x-gzip": "gz", "zstd": "zst"}
_PROGRESS = 2**20  # bytes after which a download has earned new attempts


class Version(NamedTuple):
    size: int | None
    etag: str | None
    modified: str | None


def open_file(url: str, *, ranges: bool) -> "WebFile":
    return WebFile(_session(url), ranges=ranges)


def exists(url: str) -> bool:
    session = _session(url)
    with _look(session) as response:
        if response.status == 405:
            raise PermissionError(errno.EACCES, session.refusal(response).strerror, session.name)
        if response.status not in (200, 404, 410):
            raise session.refusal(response)
        return response.status == 200


def upload(path: str, url: str) -> None:
    session, size = _session(url), str(os.path.getsize(path))
    # With a length, the server can tell an upload that broke off.
    with open(path, "rb") as body:
        # Azure refuses an upload that does not name its kind. Other servers pass over that.
        headers = {"Content-Length": size, "x-ms-blob-type": "BlockBlob"}
        response = session.request("PUT", session.url, headers, body)
    response.close()
    if response.status not in _STORED:
        remark = ", which does not say that it stored the file" if response.status < 400 else ""
        raise session.refusal(response, remark)
    # A login page, or a site that has a page for every path, answers just like that.
    is_page = response.headers.get_content_type() == "text/html" and response.length != 0
    if response.status == 200 and is_page:
        with _look(session) as stored:
            if stored.status != 200 or stored.headers["Content-Length"] != size:
                raise session.failure("the server answered with a web page, and has no such file")


class WebFile(io.RawIOBase):
    """The content of a URL. A download that breaks off goes on only if the file is the same."""

    def __init__(self, session: "WebSession", *, ranges: bool) -> None:
        self._download = download = _Download(session)
        self.version = download.version
        self.size = download.version.size
        self._read: Callable[[int], bytes] = download.read
        self._can_seek = ranges and self.size is not None
        # Some servers compress although they were asked not to.
        if (coding := download.coding) not in ("", "identity"):
            self.size, self._can_seek = None, False
            if coding not in _CONTENT_ENCODINGS:
                raise session.failure(f"the server sent it in the unknown encoding {show(coding)}")
            self._read = decompressor(download.read, _CONTENT_ENCODINGS[coding])

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._can_seek

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if not self._can_seek:
            raise io.UnsupportedOperation("seek")
        self._download.position = offset + (0, self.tell(), self.size or 0)[whence]
        return self.tell()

    def tell(self) -> int:
        return self._download.position

    def readinto(self, buffer: Any) -> int:
        data = self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if hasattr(self, "_download"):
            self._download.hang_up()
        super().close()


class _Download:
    def __init__(self, session: "WebSession") -> None:
        from hashlib import sha256

        self._session = session
        self._response: HTTPResponse | None = None
        response = session.request("GET", session.url)
        if response.status not in (200, 203):
            response.close()
            raise session.refusal(response)
        self._response, self._address = response, response.url
        self.version = _version_of(response)
        self.coding = response.headers.get("Content-Encoding", "").strip().lower()
        self._validator = _strong_validator(response)
        self.position = self._reached = self._forgiven_at = 0
        self._new_digest = sha256
        self._digest: Any = sha256()  # of all that was read, until the first jump

    def read(self, size: int) -> bytes:
        from ocelstream.storage.remote.web_requests import NETWORK_ERRORS

        total = self.version.size
        while size and (total is None or self.position < total):
            if self._reached != self.position:
                self.hang_up()
                self._reached, self._digest = self.position, None
            response = self._response or self._resume()
            try:
                data = response.read1(size)
                if not data and total is not None:
                    raise ConnectionError("the connection was closed early")
            except NETWORK_ERRORS as failure:
                self.hang_up()
                self._session.pause_or_fail(failure)
                continue
            self._advance(data)
            if self.position == _end_of_range(response):  # which may be less than was asked for
                self.hang_up()
            return data
        return b""

    def hang_up(self) -> None:
        if self._response is not None:
            self._response.close()
            self._response = None

    def _advance(self, data: bytes) -> None:
        self.position = self._reached = self.position + len(data)
        if self._digest is not None:
            self._digest.update(data)
        if abs(self.position - self._forgiven_at) >= _PROGRESS:
            self._forgiven_at = self.position
            self._session.forgive()

    def _resume(self) -> "HTTPResponse":
        from ocelstream.storage.remote.web_requests import NETWORK_ERRORS

        while True:
            self._response = response = self._request_rest()
            if response.status == 206 or not self.position:
                return response
            if self._digest is None:
                raise self._session.failure("the server does not serve ranges")
            try:
                digest = _digest_of(response, self.position, self._new_digest())
            except NETWORK_ERRORS as failure:
                self.hang_up()
                self._session.pause_or_fail(failure)
                continue
            if digest != self._digest.digest():
                raise self._changed()
            return response

    def _request_rest(self) -> "HTTPResponse":
        """Without a validator, only a jump asks for a range. Otherwise all is fetched again."""
        session, size, headers = self._session, self.version.size, {}
        if self.position and size is not None and (self._validator or self._digest is None):
            headers["Range"] = f"bytes={self.position}-{size - 1}"
            headers |= {"If-Range": self._validator} if self._validator else {}
        response = session.request("GET", self._address, headers)
        if response.status >= 400 and self._address != session.url:  # a signed target may expire
            response.close()
            response = session.request("GET", session.url, headers)
        self._response = response
        if response.status not in (200, 203, 206, 412, 416):
            raise session.refusal(response, ", when the download was to go on")
        if response.status > 206 or not _is_same(self.version, _version_of(response)):
            raise self._changed()
        served = response.headers.get("Content-Range", f"bytes {self.position}-")
        if response.status == 206 and not served.startswith(f"bytes {self.position}-"):
            raise session.failure("the server sent another range than was asked for")
        return response

    def _changed(self) -> OSError:
        return self._session.failure("the file changed on the server while it was being read")


def _session(url: str) -> "WebSession":
    from ocelstream.storage.remote.web_requests import WebSession

    return WebSession(url)


def _look(session: "WebSession") -> "HTTPResponse":
    response = session.request("HEAD", session.url)
    if response.status in (400, 403, 405, 501):  # a signature is for one method only
        response.close()
        response = session.request("GET", session.url)
    return response


def _version_of(response: "HTTPResponse") -> Version:
    headers, size = response.headers, response.length
    if response.status == 206:
        total = re.search(r"/(\d+)$", headers.get("Content-Range", ""))
        size = int(total[1]) if total else None
    return Version(size, headers["ETag"], headers["Last-Modified"])


def _end_of_range(response: "HTTPResponse") -> int | None:
    served = response.status == 206 and response.headers["Content-Range"]
    return int(last[1]) + 1 if served and (last := re.search(r"-(\d+)/", served)) else None


def _is_same(first: Version, second: Version) -> bool:
    if first.etag and second.etag:  # the servers of one site may differ in their dates
        first, second = first._replace(modified=None), second._replace(modified=None)
    return all(one == other or None in (one, other) for one, other in zip(first, second))


def _strong_validator(response: "HTTPResponse") -> str | None:
    """A date proves nothing if the file could have changed again within that second."""
    etag, modified = response.headers["ETag"], response.headers["Last-Modified"]
    if etag:
        return None if etag.startswith("W/") else etag
    return modified if modified != response.headers.get("Date", modified) else None


def _digest_of(response: "HTTPResponse", size: int, digest: Any) -> bytes:
    while size:
        if not (data := response.read(min(size, _PROGRESS))):
            raise ConnectionError("the connection was closed early")
        digest.update(data)
        size -= len(data)
    return bytes(digest.digest())
