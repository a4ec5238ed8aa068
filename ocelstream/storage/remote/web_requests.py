"""One HTTP request, sent exactly as its URL is written, and tried again if the server falters.

It uses the standard library, since aiohttp and urllib3 both requote URLs, which breaks signatures.
Every failure is an OSError that names no secret.
"""

import errno
import netrc
import os
import re
import socket
import ssl
import string
import time
import urllib.request
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus, client
from typing import Any, BinaryIO
from urllib.parse import SplitResult, quote, unquote_to_bytes, urljoin, urlsplit

from ocelstream import __version__
from ocelstream.model.problems import error, printable, show
from ocelstream.storage.remote.urls import is_web_url, scrubbed, without_secrets

PATIENCE = 60  # seconds without a byte
PAUSES = (0.25, 0.5, 1, 2, 4)  # seconds before each further attempt
NETWORK_ERRORS = (OSError, client.HTTPException)

_LONGEST_PAUSE = 60  # whatever Retry-After asks for
_MOST_REDIRECTS = 10
_REDIRECTS = (301, 302, 303, 307, 308)
_REDIRECTS_WITH_BODY = (307, 308)
_INTERIM = range(102, 200)
_LASTING_SERVER_ERRORS = (501, 505)
_UNKNOWN_AUTHORITY = (2, 18, 19, 20, 21)  # OpenSSL's codes
_ERROR_NUMBERS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}


class WebSession:
    """The requests for one URL. They share its cookies, and one allowance of further attempts."""

    def __init__(self, url: str) -> None:
        self.url = _sendable(url)
        self.name = without_secrets(url)
        try:
            self._home = urlsplit(self.url)
            if not self._home.hostname or self._home.port == 0:
                raise ValueError
        except ValueError:
            message = f"cannot use the URL {show(self.name)}: its host or port is malformed; in a "
            raise error("usage", message + "password, write / ? # as %2F %3F %23") from None
        self._secret_urls = [url, self.url]
        self._failures = 0
        self._has_connected = False
        self._opener = urllib.request.OpenerDirector()
        proxies, cookies = urllib.request.ProxyHandler(), urllib.request.HTTPCookieProcessor()
        for handler in (proxies, cookies, _Web()):
            self._opener.add_handler(handler)

    def request(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str] | None = None,
        body: BinaryIO | None = None,
    ) -> client.HTTPResponse:
        """The answer, whatever its status, unless that asks to try again or elsewhere."""
        while True:
            try:
                response = self._follow(method, url, headers or {}, body)
            except NETWORK_ERRORS as failure:
                self.pause_or_fail(failure)
                continue
            status = response.status
            if status not in (408, 429) and (status < 500 or status in _LASTING_SERVER_ERRORS):
                return response
            response.close()
            if not self._pause(_seconds_to_wait(response.headers["Retry-After"])):
                raise self.refusal(response, f", {len(PAUSES) + 1} times")

    def pause_or_fail(self, failure: BaseException) -> None:
        cause = getattr(failure, "reason", None)
        cause = cause if isinstance(cause, BaseException) else failure
        is_unreachable = isinstance(cause, ConnectionRefusedError | socket.gaierror)
        is_lasting = isinstance(cause, ssl.SSLCertVerificationError | client.InvalidURL)
        detail = getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
        detail = printable(scrubbed(detail, *self._secret_urls), 120)
        if is_lasting or (is_unreachable and not self._has_connected):
            message = f"Cannot connect to the server ({detail})"
            if getattr(cause, "verify_code", None) in _UNKNOWN_AUTHORITY:
                message += "; if you trust its authority, name that certificate in SSL_CERT_FILE"
            raise self.failure(message) from None
        if not self._pause():
            message = f"The transfer was not completed in {len(PAUSES) + 1} attempts ({detail})"
            raise self.failure(message) from None

    def forgive(self) -> None:
        """After real progress, earlier failures no longer count."""
        self._failures = 0

    def refusal(self, response: client.HTTPResponse, remark: str = "") -> OSError:
        phrase = ""
        with suppress(ValueError):  # the server's own phrase may repeat the request
            phrase = f" {HTTPStatus(response.status).phrase}"
        message = f"the server answered {response.status}{phrase}{remark}"
        return OSError(_ERROR_NUMBERS.get(response.status, errno.EIO), message, self.name)

    def failure(self, message: str) -> OSError:
        return OSError(errno.EIO, message, self.name)

    def _pause(self, asked: float = 0) -> bool:
        if self._failures == len(PAUSES):
            return False
        time.sleep(max(PAUSES[self._failures], min(asked, _LONGEST_PAUSE)))
        self._failures += 1
        return True

    def _follow(
        self, method: str, url: str, headers: Mapping[str, str], body: BinaryIO | None
    ) -> client.HTTPResponse:
        """After any other redirect, an upload would become a GET whose success means nothing."""
        for _ in range(_MOST_REDIRECTS):
            response = self._send(method, url, headers, body)
            location = response.headers["Location"]
            followed = _REDIRECTS_WITH_BODY if body else _REDIRECTS
            if not location or response.status not in followed:
                break
            location = _sendable(location, "latin-1")  # as http.client decoded it
            try:
                url = location if is_web_url(location) else urljoin(url, location)
                if not is_web_url(url) or urlsplit(url).port == 0:
                    break
            except ValueError:
                break
            response.close()
            self._secret_urls[2:] = [url]
        return response

    def _send(
        self, method: str, url: str, headers: Mapping[str, str], body: BinaryIO | None
    ) -> client.HTTPResponse:
        parts = urlsplit(url)
        all_headers = {"User-Agent": f"ocelstream/{__version__}", "Accept": "*/*", **headers}
        if login := self._login(parts):
            all_headers["Authorization"] = f"Basic {b64encode(login).decode()}"
        if body is not None:
            body.seek(0)
        bare = url.replace(parts.netloc, parts.netloc.rpartition("@")[2], 1)
        request = urllib.request.Request(bare, body, all_headers, method=method)
        response: client.HTTPResponse = self._opener.open(request, timeout=PATIENCE)
        self._has_connected = True
        return response

    def _login(self, parts: SplitResult) -> bytes | None:
        """A URL's password goes to its own server only."""
        home = self._home
        if parts.username is None and parts.hostname == home.hostname:
            is_upgrade = (parts.scheme, parts.port, home.port) == ("https", None, None)
            if is_upgrade or (parts.scheme, parts.port) == (home.scheme, home.port):
                parts = home
        if parts.username is not None:
            return unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
        with suppress(OSError, UnicodeError, netrc.NetrcParseError):
            if entry := netrc.netrc(os.environ.get("NETRC")).authenticators(str(parts.hostname)):
                return f"{entry[0]}:{entry[2]}".encode()
        return None


class _FinalResponse(client.HTTPResponse):
    def _read_status(self) -> tuple[str, int, str]:
        """`http.client` passes over the interim status 100, but not over others such as 103."""
        version, status, reason = super()._read_status()  # type: ignore[misc]
        return version, HTTPStatus.CONTINUE if status in _INTERIM else status, reason


class _Listening(client.HTTPConnection):
    response_class = _FinalResponse

    def request(self, *arguments: Any, **options: Any) -> None:
        # A server that refuses an upload may hang up before it has all, and has still said why.
        with suppress(BrokenPipeError, ConnectionResetError):
            super().request(*arguments, **options)
        if self.sock is None:
            raise ConnectionResetError(errno.ECONNRESET, os.strerror(errno.ECONNRESET))


class _ListeningSecurely(_Listening, client.HTTPSConnection):
    pass


class _Web(urllib.request.AbstractHTTPHandler):
    """Unlike urllib's own handlers, it adds no Content-Type, which a signature would not cover."""

    def http_open(self, request: urllib.request.Request) -> client.HTTPResponse:
        return self.do_open(_Listening, request, blocksize=2**18)

    def https_open(self, request: urllib.request.Request) -> client.HTTPResponse:
        return self.do_open(_ListeningSecurely, request, blocksize=2**18)


def _sendable(url: str, encoding: str = "utf-8") -> str:
    """Quotes only what cannot stand in a request at all. A host's name is left to IDNA."""
    start = found.end() if (found := re.match(r"\w+://[^/?#]*", url)) else 0
    return url[:start] + quote(url[start:], string.punctuation, encoding, "surrogateescape")


def _seconds_to_wait(retry_after: str | None) -> float:
    with suppress(ValueError):
        if retry_after and retry_after.strip().isdigit():
            return int(retry_after)
        return parsedate_to_datetime(retry_after or "").timestamp() - time.time()
    return 0
