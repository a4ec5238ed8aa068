"""The standard streams. Their Unix names work on every system."""

import io
import os
import re
import sys
from typing import BinaryIO

_BY_NAME = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}


def descriptor_of(path: str | os.PathLike[str]) -> int | None:
    """The open file that a name such as /dev/stdout stands for."""
    name = os.fspath(path) if os.fspath(path) in _BY_NAME else os.path.abspath(path)
    match = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name)
    return int(match[1]) if match else _BY_NAME.get(name)


def open_to_read(path: str | os.PathLike[str]) -> BinaryIO:
    is_only_a_name = sys.platform == "win32" and descriptor_of(path) == 0
    return open(os.dup(0) if is_only_a_name else path, "rb")


def stand_in_for_closed_streams() -> None:
    """Writing to a closed standard output must fail, and not go to a file that got its number."""
    for number, name, flags in ((1, "stdout", os.O_RDONLY), (2, "stderr", os.O_WRONLY)):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, flags), number)
            setattr(sys, name, open(number, "w", closefd=False))  # noqa: SIM115


def write_text_as_utf8() -> None:
    """For pipes and files, where Windows would use its code page and its line ends."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            encoding = None if os.environ.get("PYTHONIOENCODING") else "utf-8"
            stream.reconfigure(encoding=encoding, errors=stream.errors, newline="\n")
