"""Compression, told from a stream's first bytes or an output's name. xopen does most of it."""

import io
from collections.abc import Callable
from typing import BinaryIO, cast

from ocelstream.model.problems import OcelError, error, printable

MAGIC_LENGTH = 6
_CHUNK_SIZE = 2**18
SUFFIXES = {".gz": "gz", ".bz2": "bz2", ".xz": "xz", ".zst": "zst"}
_MAGIC = {
    b"\x1f\x8b": "gz",
    b"BZh": "bz2",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zst",
    b"\x50\x2a\x4d\x18": "zst",  # a skippable frame, with which pzstd starts
}


def compression_of(head: bytes) -> str | None:
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def compressor(file: BinaryIO, compression: str) -> BinaryIO:
    """A stream that compresses into `file`, reproducibly. Closing it leaves `file` open."""
    from xopen import xopen  # slow to import, and most runs do without

    return cast(BinaryIO, _EvenWriter(xopen(file, "wb", format=compression, threads=0)))


class FileView(io.RawIOBase):
    """A `read` function as a file."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self.read = read  # type: ignore[method-assign, assignment]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self.read(len(buffer)) or b""
        buffer[: len(data)] = data
        return len(data)


class _EvenWriter:
    """Compressed bytes can depend on how the writes were cut, so cut them always alike."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._pending = bytearray()

    def write(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) >= _CHUNK_SIZE:
            self._stream.write(self._pending[:_CHUNK_SIZE])
            del self._pending[:_CHUNK_SIZE]

    def close(self) -> None:
        with self._stream:
            self._stream.write(self._pending)


class _Streams:
    """Reads bzip2 or xz streams in a row.

    Python's own readers take a later stream that is damaged, or that follows padding, for trailing
    garbage, and stop without a word.
    """

    def __init__(self, file: BinaryIO, compression: str) -> None:
        import bz2
        import lzma

        self._file = file
        self._new = bz2.BZ2Decompressor if compression == "bz2" else lzma.LZMADecompressor
        self._stream = self._new()

    def read(self, size: int) -> bytes:
        while True:
            data = b""
            if self._stream.eof:
                data = self._stream.unused_data.lstrip(b"\0")
                while not data:
                    if not (more := self._file.read(_CHUNK_SIZE)):
                        return b""
                    data = more.lstrip(b"\0")
                self._stream = self._new()
            elif self._stream.needs_input and not (data := self._file.read(_CHUNK_SIZE)):
                raise EOFError
            if content := self._stream.decompress(data, size):
                return content


def decompressor(file: object, compression: str) -> Callable[[int], bytes]:
    """A `read` function over the content of `file`, which turns damage into `OcelError`."""
    stream: BinaryIO | _Streams
    if compression in ("bz2", "xz"):
        stream = _Streams(cast(BinaryIO, file), compression)
    else:
        from xopen import xopen

        stream = xopen(cast(BinaryIO, file), "rb", format=compression, threads=0)

    def read(size: int) -> bytes:
        try:
            return stream.read(size)
        except EOFError:
            message = f"the {compression} stream is cut off; fetch or export the file again"
            raise error("cut-off", message) from None
        except (OcelError, MemoryError):
            raise
        except Exception as cause:  # each codec has exceptions of its own
            if isinstance(cause, OSError) and cause.errno is not None:
                raise
            detail = printable(str(cause))
            message = f"the {compression} stream is damaged ({detail}); fetch the file again"
            raise error("malformed", message) from None

    return read
