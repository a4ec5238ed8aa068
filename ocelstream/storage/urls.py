"""Tells URLs from paths, without importing what it takes to open them."""

import re
from typing import TypeGuard

_URL = re.compile(r"(?:\w+::)*[a-zA-Z][a-zA-Z0-9+.-]+://")
_PASSWORD = re.compile(r"(://[^/:@\s]*):[^/\s]*@")
_QUERY = re.compile(r"(https?://[^?#\s]*)[?#][^\s'\"]*", re.IGNORECASE)


def is_url(file: object) -> TypeGuard[str]:
    return isinstance(file, str) and _URL.match(file) is not None


def is_web_url(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def without_secrets(text: str) -> str:
    """Drops passwords and queries from the URLs in a text. A signed URL has its key there."""
    return _QUERY.sub(r"\1", _PASSWORD.sub(r"\1@", text))
