"""What a target's name and the options ask for: a format, a compression, a file or a folder."""

import io
import os
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from ocelstream.formats.table import (
    FORMATS,
    PIPE_FORMAT,
    Format,
    format_named,
    from_file_name,
    split_compression,
)
from ocelstream.model.limits import LOCK_TIMEOUT
from ocelstream.model.problems import error, show
from ocelstream.model.time_parsing import TimeParser
from ocelstream.storage.folders import folder_at, is_folder
from ocelstream.storage.locks import checked_timeout
from ocelstream.storage.output import is_plain_file
from ocelstream.storage.source import PathOrFile, name_of
from ocelstream.storage.urls import is_url

_FLATTEN = "`ocelstream flatten IN OUT --object-type TYPE`"
_NO_LOG_ENDINGS = {
    ".xes": f"XES has cases and no objects, so choose the type of the cases with {_FLATTEN}",
    ".parquet": "one Parquet table cannot hold a whole log; end the name in .ocel.zip or / for a "
    f"bundle of Parquet tables, or make one flat table with {_FLATTEN}",
    ".csv": f"end the name in .ocel.csv for the whole log, or make a flat table with {_FLATTEN}",
}


@dataclass(frozen=True)
class WriteOptions:
    format: str | None = None
    overwrite: bool = False
    string_values: bool = False
    append: bool = False
    lock_timeout: float = LOCK_TIMEOUT
    timezone: str | tzinfo | None = None  # for text that an append turns into times
    source_name: str | None = None  # for a conflict to name

    def __post_init__(self) -> None:
        object.__setattr__(self, "lock_timeout", checked_timeout(self.lock_timeout))
        TimeParser(self.timezone)


class Choice(NamedTuple):
    format: Format
    compression: str | None
    folder: str | None = None  # the target, if it is to be a folder


def choose_format(target: PathOrFile, options: WriteOptions) -> Choice:
    name = name_of(target)
    format, compression = from_file_name(name)[0], compression_for(target)
    if options.format is not None:
        format = format_named(options.format, to_write=True)
    address = os.fspath(target) if isinstance(target, str | os.PathLike) else None
    if format is None and address is not None and is_plain_file(address):
        format = _format_of_folder(address)
    format = format or PIPE_FORMAT
    if options.append:
        _check_append(target, options, format.name == "sqlite" and not compression)
    is_archive = split_compression(name)[0].endswith(".zip")
    wants_folder = format.is_bundle and not is_archive and is_plain_file(target)
    return Choice(format, compression, address if wants_folder else None)


def compression_for(target: PathOrFile) -> str | None:
    """None for a file object such as `gzip.open` gives, which compresses by itself."""
    is_raw = isinstance(target, io.FileIO | io.BufferedWriter | io.BufferedRandom)
    if is_raw or isinstance(target, str | os.PathLike):
        return split_compression(name_of(target))[1]
    return None


def _format_of_folder(address: str) -> Format:
    """For a name without a known ending."""
    from ocelstream.formats.bundle import METADATA

    exists = is_folder(address)
    if address.endswith(("/", os.sep)) or (exists and folder_at(address).has(METADATA)):
        return FORMATS["bundle"]
    ending = os.path.splitext(split_compression(name_of(address))[0])[1]
    if ending in _NO_LOG_ENDINGS and not exists:
        raise error("usage", f"cannot write {show(name_of(address))}: {_NO_LOG_ENDINGS[ending]}")
    endings = ", ".join(known.suffixes[0] for known in FORMATS.values() if known.suffixes)
    what = "the directory" if exists else "the name"
    message = f"cannot tell the format from {what} {show(name_of(address))}; "
    raise error("usage", f"{message}end it in one of {endings}, or pass --to (format=)")


def _check_append(target: PathOrFile, options: WriteOptions, is_sqlite: bool) -> None:
    if not is_sqlite or not is_plain_file(target) or is_url(target):
        message = "only an uncompressed SQLite file can be appended to, and not through a URL"
        raise error("usage", f"{message}; `merge` unites others")
    if options.overwrite:
        raise error("usage", "choose between --append and --force (overwrite=)")
