"""A queue of byte strings on disk, for what has to wait its turn."""

import marshal
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Self

from ocelstream.model.progress import step

_BATCH_BYTES = 2**16


class Spool:
    """Add everything, then iterate, as often as needed. A small spool never touches the disk.

    The file has no name, so nothing is left behind however the process ends.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._batch: list[bytes] = []
        self._batch_bytes = 0
        self._count = 0

    def add(self, item: bytes) -> None:
        self._batch.append(item)
        self._count += 1
        self._batch_bytes += len(item) + 32
        if self._batch_bytes >= _BATCH_BYTES:
            self._write_batch()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[bytes]:
        if self._file is not None:
            self._file.seek(0)
            while size := self._file.read(8):
                yield from marshal.loads(self._file.read(int.from_bytes(size)))
                step()
        yield from self._batch

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # closing flushes, which fails again on a full disk
                self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write_batch(self) -> None:
        data = marshal.dumps(self._batch, 2)
        self._batch, self._batch_bytes = [], 0
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.write(len(data).to_bytes(8) + data)
        except OSError as cause:
            raise OSError(cause.errno, cause.strerror, tempfile.gettempdir()) from None
