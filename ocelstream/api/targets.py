"""What a target's name and the options ask for: a format, a compression, a file or a folder."""

import io
import os
from dataclasses import replace
from typing import NamedTuple

from ocelstream.formats.sink import WriteOptions
from ocelstream.formats.table import (
    FORMATS,
    PIPE_FORMAT,
    Format,
    format_named,
    from_file_name,
    split_compression,
)
from ocelstream.model.problems import OcelError, error, show
from ocelstream.storage.folders import folder_at, is_folder
from ocelstream.storage.input.source import PathOrFile, name_of
from ocelstream.storage.output.file import is_plain_file
from ocelstream.storage.remote.urls import as_path, is_url, is_web_url
from ocelstream.storage.system import SEPARATORS

_FLATTEN = "`ocelstream flatten IN OUT --object-type TYPE`"
_NO_LOG_ENDINGS = {
    ".xes": f"XES has cases and no objects, so choose the type of the cases with {_FLATTEN}",
    ".parquet": "one Parquet table cannot hold a whole log; end the name in .ocel.zip or / for a "
    f"bundle of Parquet tables, or make one flat table with {_FLATTEN}",
    ".csv": f"end the name in .ocel.csv for the whole log, or make a flat table with {_FLATTEN}",
}


class TargetForm(NamedTuple):
    format: Format
    compression: str | None
    folder: str | None = None  # the target, if it is to be a folder


def choose_format(target: PathOrFile, options: WriteOptions) -> TargetForm:
    name = name_of(target)
    format, compression = from_file_name(name)[0], compression_for(target)
    if options.format is not None:
        format = format_named(options.format)
    address = os.fspath(target) if isinstance(target, str | os.PathLike) else None
    if format is None and address is not None and is_plain_file(address):
        format = _format_of_folder(address)
    format = format or PIPE_FORMAT
    if options.keywords["append"]:
        _check_append(target, options, format.name == "sqlite" and not compression)
    is_archive = split_compression(name)[0].endswith(".zip")
    wants_folder = format.is_bundle and not is_archive and is_plain_file(target)
    return TargetForm(format, compression, address if wants_folder else None)


def for_cluster(target: PathOrFile, options: WriteOptions, *, keep_parts: bool) -> WriteOptions:
    """Refuses a target that workers cannot make from parts."""
    if options.keywords["append"]:
        raise _not_on_a_cluster("append")
    if not isinstance(target, str | os.PathLike) or not is_plain_file(target):
        raise _not_on_a_cluster("write to a pipe or an open file", "name a path or a URL")
    if is_url(target) and is_web_url(target):
        raise _not_on_a_cluster("keep its parts on a web server", "write to shared storage")
    if keep_parts and options.format is None and from_file_name(name_of(target))[0] is None:
        options = replace(options, format="bundle")
    format, compression, folder = choose_format(as_path(target), options)
    if not format.joins_parts:
        what = f"write {format.title}, which takes one writer for all of it"
        raise _not_on_a_cluster(what, "write a bundle, JSON, XML or JSON Lines")
    if format.is_bundle and compression:
        raise _not_on_a_cluster("compress a bundle once more", "end its name in .ocel.zip")
    if keep_parts and (format.name != "bundle" or folder is None):
        message = "--keep-parts (keep_parts=) writes a folder of Parquet tables; "
        raise error("usage", message + "give OUT no format's ending, and no --to other than bundle")
    return options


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
    if address.endswith(tuple(SEPARATORS)) or (exists and folder_at(address).has(METADATA)):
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
    if options.keywords["overwrite"]:
        raise error("usage", "choose between --append and --force (overwrite=)")


def _not_on_a_cluster(what: str, instead: str | None = None) -> OcelError:
    remedy = f"{instead}, or run" if instead else "run"
    return error("cannot-split", f"a cluster cannot {what}; {remedy} without --scheduler")


def format_by_ending(target: PathOrFile, requested: str | None, formats: tuple[str, ...]) -> str:
    """For a single table."""
    choices = ", ".join(formats)
    if requested is not None:
        if requested not in formats:
            raise error("usage", f"{show(requested)} is not a flat format; use one of {choices}")
        return requested
    name = split_compression(name_of(target))[0]
    if name.endswith(".ocel.csv"):
        message = ".ocel.csv is for a whole log; end the name of a flat table in .csv alone"
        raise error("usage", message)
    if (ending := name.rpartition(".")[2]) in formats:
        return ending
    if is_plain_file(target):
        endings = ", ".join(f".{format}" for format in formats)
        message = f"cannot tell the format from the name {show(name_of(target))}; "
        raise error("usage", f"{message}end it in one of {endings}, or pass --to (format=)")
    return "csv"
