"""The options that many functions share. Each public function checks them once, here."""

import codecs
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal
from functools import cached_property
from typing import Unpack

from ocelstream.model import limits
from ocelstream.model.keywords import ReaderKeywords, keywords_for, with_keywords
from ocelstream.model.problems import error, show
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.model.values.time_parsing import TimeParser, find_zone

_LEAST_FRACTIONAL_SIZE = 1024
_AS_GOOD_AS_ENDLESS = 2**60  # in bytes; a size that C's integers can still add to


@dataclass(frozen=True)
class Settings:
    """Whatever takes these can rely on them. Use `checked_settings` for what a user gave."""

    timezone: tzinfo | None = None
    time_formats: tuple[str, ...] = ()
    encoding: str | None = None  # a codec's own name
    max_record_size: int = limits.MAX_RECORD_SIZE
    lock_timeout: float = limits.LOCK_TIMEOUT
    memory: int = limits.MEMORY

    @cached_property
    def times(self) -> TimeParser:
        return TimeParser(self.timezone, self.time_formats)


@with_keywords
def checked_settings(**given: Unpack[ReaderKeywords]) -> Settings:
    """Raises `OcelError` for an option that makes no sense."""
    zone, encoding, memory = given["timezone"], given["encoding"], given["memory"]
    if zone is not None and not isinstance(zone, tzinfo):
        zone = find_zone(zone)
    formats = _formats(given["time_format"])
    TimeParser(zone, formats)
    return Settings(
        zone,
        formats,
        None if encoding is None else _codec(encoding),
        _size(given["max_record_size"], "the largest record size"),
        _seconds(given["lock_timeout"]),
        limits.MEMORY if memory is None else _size(memory, "memory"),
    )


def settings_among(keywords: Mapping[str, object]) -> Settings:
    """Likewise, where there may be other keywords too."""
    return checked_settings(**keywords_for(ReaderKeywords, keywords))


def find_codec(name: str) -> str | None:
    try:
        "<".encode(name).decode(name)  # refuses codecs that are not text encodings
    except (LookupError, ValueError):
        return None
    return codecs.lookup(name).name.removesuffix("-sig")


def _formats(given: object) -> tuple[str, ...]:
    formats = () if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in formats):
        raise error("usage", f"a time format is text, or a list of texts, not {show(given)}")
    return tuple(map(str, formats))


def _codec(name: str) -> str:
    if not isinstance(name, str) or (codec := find_codec(name)) is None:
        raise error("usage", f"{show(name)} is not an encoding; try utf-8, cp1252 or latin-1")
    return codec


def _size(given: object, what: str) -> int:
    size = plain_scalar(given)
    if isinstance(size, bool) or not isinstance(size, int | float | Decimal) or not _is_size(size):
        raise error("usage", f"{what} must be a positive number of bytes, not {show(given)}")
    return int(min(size, _AS_GOOD_AS_ENDLESS))


def _is_size(size: int | float | Decimal) -> bool:
    """A fraction is fine if it comes from arithmetic, but 1.5 was meant as megabytes or more."""
    return size >= _LEAST_FRACTIONAL_SIZE or (size >= 1 and size == int(size))


def _seconds(given: object) -> float:
    seconds = plain_scalar(given)
    with suppress(TypeError, ValueError):
        if not isinstance(seconds, str | bool) and float(seconds) >= 0:
            return float(seconds)
    raise error("usage", f"the lock timeout must be 0 or more seconds, not {show(given)}")
