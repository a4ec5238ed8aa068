"""An input that workers open for themselves, here or on other machines."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ocelstream.model.problems import OcelError, error, show
from ocelstream.storage.input.stamps import Stamp, stamp_of
from ocelstream.storage.remote.stores import open_url
from ocelstream.storage.remote.urls import is_url, without_secrets


@dataclass(frozen=True)
class SharedFile:
    address: str  # absolute
    version: object

    @contextmanager
    def open(self) -> Iterator[Any]:
        """A binary file that can seek."""
        try:
            file = self._open()
        except OSError as cause:
            raise not_shared(self.address, f"cannot be read ({cause.strerror})") from None
        with file:
            self._refuse_changed(file)
            yield file
            self._refuse_changed(file)

    def verify(self) -> None:
        with self.open():
            pass

    def _open(self) -> Any:
        if is_url(self.address):
            return open_url(self.address, ranges=True)
        return open(self.address, "rb")

    def _refuse_changed(self, file: Any) -> None:
        if isinstance(self.version, Stamp):
            is_same = self.version.matches(stamp_of(os.fstat(file.fileno())))
        else:
            is_same = file.version == self.version
        if not is_same:
            fault = "is another file, or has changed since the start"
            raise not_shared(self.address, fault, "let nothing write to it, and use")


def not_shared(address: str, fault: str, advice: str = "use") -> OcelError:
    message = f"on a worker, {show(without_secrets(address))} {fault}; {advice} a path that is the "
    return error("not-shared", message + "same on every machine, or a URL that all can open")
