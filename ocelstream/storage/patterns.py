"""Names that stand for several files: `*` in an input, and `{}` in an output."""

import errno
import glob
import os
import re

from ocelstream.model.problems import error, show
from ocelstream.storage.folders import folder_at, is_clutter, is_draft
from ocelstream.storage.input.source import name_of
from ocelstream.storage.remote import stores
from ocelstream.storage.remote.urls import as_path, is_url, is_web_url, split_chain
from ocelstream.storage.system import SEPARATORS

SLOT = "{}"


def has_slot(name: str) -> bool:
    return SLOT in _split_query(name)[0]


def has_star(name: str) -> bool:
    return "*" in _split_query(name)[0]


def filled(pattern: str, name: str) -> str:
    path, query = _split_query(as_path(pattern))
    return path.replace(SLOT, name) + query


def only_stars(pattern: str) -> str:
    """For `matching`: the other characters of a glob are taken as they stand."""
    return re.sub(r"[?[]", r"[\g<0>]", pattern)


def matching(pattern: str) -> list[str]:
    """The files and folders that match a glob, in the order of their names."""
    if not is_url(pattern):
        slash = os.sep if os.sep in pattern else "/"  # on Windows, glob would mix the two
        names = (name.replace(os.sep, slash) for name in glob.glob(pattern, recursive=True))
        return sorted(name for name in names if not is_clutter(name))
    if is_web_url(pattern):
        message = f"a web server cannot list its files, so {show(name_of(pattern))} is no pattern"
        raise error("usage", message)
    system, path = stores.locate(pattern)
    with stores.remote_errors(pattern):
        found = [name for name in system.glob(path) if not is_draft(name.rpartition("/")[2])]
    found = [name for name in found if not is_clutter(name)]
    inner, *outer = split_chain(pattern)
    if outer:  # the archive that the files lie in is the same for all
        scheme = inner.partition("://")[0]
        return sorted("::".join([f"{scheme}://{name}", *outer]) for name in found)
    return sorted(map(system.unstrip_protocol, found))


def exists(target: str) -> bool:
    """An empty folder does not count, since a bundle may fill it."""
    if is_url(target):
        return stores.kind_at(target) is not None
    if os.path.isdir(target):
        return next(folder_at(target).files(), None) is not None
    return os.path.lexists(target)


def make_room(target: str) -> None:
    """Create the folders that it lies in."""
    if not is_url(target) and (folder := os.path.dirname(target.rstrip(SEPARATORS))):
        try:
            os.makedirs(folder, exist_ok=True)
        except FileExistsError:
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), folder) from None


def _split_query(name: str) -> tuple[str, str]:
    path, mark, query = name.partition("?") if is_url(name) else (name, "", "")
    return path, mark + query
