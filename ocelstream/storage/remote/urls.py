"""Tells URLs from paths, and keeps their secrets out of messages."""

import os
import re
import sys
from typing import TypeGuard, TypeVar
from urllib.parse import unquote, unquote_plus

File = TypeVar("File")

_URL = re.compile(r"(?:\w+::)*[a-zA-Z][a-zA-Z0-9+.-]+://")
_FILE_URL = re.compile(
    r"file:(?://(?:localhost(?=/))?)?/?(?=[a-z]:[/\\])|file://(?:localhost(?=/))?", re.I
)
_NEXT_IN_CHAIN = re.compile(r"(::(?=\w+:[:/]))")
_NEXT_FILE = re.compile(r"::(?![\da-f:]*\])", re.IGNORECASE)  # but not in an IPv6 address
# A password may hold a bare / or #, which shows in that no port number follows its colon.
_PARTS = re.compile(
    r"""(?P<scheme>.*?://)
    (?P<user> (?:[^/?\#]*@)? (?:[^/?\#:\[]*:(?!\d*(?:[/?\#]|$)).*?@)? )
    (?P<rest>[^?]*) (?P<query>\?.*)?""",
    re.VERBOSE | re.DOTALL,
)
_SHORTEST_SECRET = 4
_SECRET_KEY = re.compile(
    r"(?i)[^=]*(pass|pwd|secret|token|key|sig|auth|expires|x-amz|x-goog|odbc_connect)|s[et]="
)


def is_url(file: object) -> TypeGuard[str]:
    return isinstance(file, str) and _URL.match(file) is not None


def is_web_url(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def split_chain(url: str) -> list[str]:
    """fsspec's zip://log.json::s3://bucket/a.zip has the file first, and then its archive."""
    return _NEXT_FILE.split(url) if is_url(url) else [url]


def has_query(url: str) -> bool:
    return "?" in url


def names_folder(url: str) -> bool:
    return url.endswith("/") and not (is_web_url(url) and has_query(url))


def as_path(file: File) -> File | str:
    """A `file://` URL as the path that it is, and anything else unchanged."""
    if not isinstance(file, str) or not (start := _FILE_URL.match(file)):
        return file
    written = os.path.expanduser(file[start.end() :])
    host, slash, _ = written.partition("/")
    if sys.platform == "win32" and host and slash and ":" not in host and not os.path.isdir(host):
        written = f"//{written}"  # a share of another machine
    decoded = unquote(written, errors="surrogateescape")
    # Programs also put file:// before a path without quoting it.
    return written if os.path.lexists(written) and not os.path.lexists(decoded) else decoded


def without_secrets(url: str) -> str:
    """Without its user information and its query. A signed URL has its key there."""
    return "".join(map(_public_part, _NEXT_IN_CHAIN.split(url)))


def lasting_part(url: str) -> str:
    """What says where the data is: the user's name and the query too, but no secret in them."""
    found = []
    for link in _NEXT_IN_CHAIN.split(url):
        found.append(_public_part(link))
        if parts := _PARTS.fullmatch(link):
            found.append(parts["user"].partition(":")[0].removesuffix("@"))
            pairs = (parts["query"] or "?")[1:].split("&")
            found += [pair for pair in pairs if not _SECRET_KEY.match(pair)]
    return " ".join(found)


def scrubbed(text: str, *urls: str) -> str:
    """Another library's message without the secrets of these URLs, however it quotes them."""
    secrets = set()
    for link in (link for url in urls for link in _NEXT_IN_CHAIN.split(url)):
        if parts := _PARTS.fullmatch(link):
            user, query = parts["user"] or "", parts["query"] or ""
            pieces = re.split("[:@/]", user)
            pieces += [pair.rpartition("=")[2] for pair in query[1:].split("&")]
            secrets |= {user, query, *(p for p in pieces if len(p) >= _SHORTEST_SECRET)}
    secrets |= {decode(secret) for secret in secrets for decode in (unquote, unquote_plus)}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "")
    return re.sub(r"\w+://[^\s'\"]+", lambda url: _public_part(url[0]), text)


def _public_part(link: str) -> str:
    if not (parts := _PARTS.fullmatch(link)):
        return link
    return parts["scheme"] + (
        parts["rest"].partition("#")[0] if is_web_url(link) else parts["rest"]
    )
