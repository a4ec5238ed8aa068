"""Tells whether a file is still the one that was first opened, also on another machine."""

import os
from typing import NamedTuple

from ocelstream.model.problems import OcelError, error


class Stamp(NamedTuple):
    machine: str
    inode: int
    size: int
    nanoseconds: int

    def is_of(self, path: str) -> bool:
        try:
            return self.matches(stamp_of(os.stat(path)))
        except FileNotFoundError:
            return False

    def matches(self, other: "Stamp") -> bool:
        if self.machine == other.machine:
            return self == other
        # The inode, and fractions of a second, can differ between two mounts of one file.
        return (self.size, self.nanoseconds // 10**9) == (other.size, other.nanoseconds // 10**9)


def stamp_of(status: os.stat_result) -> Stamp:
    machine = os.uname().nodename if hasattr(os, "uname") else os.environ.get("COMPUTERNAME", "")
    return Stamp(machine, status.st_ino, status.st_size, status.st_mtime_ns)


def changed_while_read() -> OcelError:
    message = "the file changed while it was being read; try again when nothing writes to it"
    return error("input-changed", message)
