"""The file that holds the secret key of `pseudonymise`."""

import errno
import os

from ocelstream.model.problems import error, show
from ocelstream.storage.folders import sync_folder
from ocelstream.storage.streams import open_to_read
from ocelstream.storage.system import create_private

_RANDOM_BYTES = 32
_LARGEST = 2**16


def read_key(path: str) -> bytes:
    try:
        with open_to_read(path) as file:
            key = file.read(_LARGEST + 1)
    except FileNotFoundError:
        message = "There is no such key file; name the one that you used before, or add --new-key"
        raise FileNotFoundError(errno.ENOENT, message, path) from None
    if len(key) > _LARGEST:
        raise error("usage", f"{show(path)} is too large to be a key file")
    return key


def make_key(path: str) -> None:
    """It is on disk before any pseudonym is, since those could not be made again without it."""
    try:
        file = open(path, "xb", opener=create_private)  # noqa: SIM115
    except FileExistsError:
        message = "File exists, and a key is never replaced; leave out --new-key to use this one"
        raise FileExistsError(errno.EEXIST, message, path) from None
    try:
        with file:
            file.write(os.urandom(_RANDOM_BYTES).hex().encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        os.unlink(path)
        raise
    sync_folder(os.path.dirname(os.path.abspath(path)))
