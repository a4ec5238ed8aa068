"""Compression, told from a stream's first bytes or an output's name. xopen does the writing."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO, cast

from ocelstream.model.problems import error, explaining, printable

MAGIC_LENGTH = 6
_CHUNK_SIZE = 2**18
_PADDING = b"\0\t\n\r \x1a"  # which tapes, servers and scripts add after a stream
_GZIP_WINDOW = 16 + 15  # zlib's way to ask for a gzip header, and the largest window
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


def read_fully(read: Callable[[int], bytes], size: int) -> bytes:
    """Unlike a pipe, it gives less than `size` only at the end."""
    data = read(size)
    while len(data) < size and (more := read(size - len(data))):
        data += more
    return data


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


class _GzipStream:
    """zlib's decompressor, with the interface that the other codecs have."""

    def __init__(self) -> None:
        try:
            from isal.isal_zlib import decompressobj
        except ImportError:  # xopen brings this faster one only to the common processors
            from zlib import decompressobj  # type: ignore[assignment]

        self._inner = decompressobj(_GZIP_WINDOW)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, size: int) -> bytes:
        inner = self._inner
        content: bytes = inner.decompress(data or inner.unconsumed_tail, size)
        self.needs_input = not inner.unconsumed_tail and len(content) < size
        self.eof, self.unused_data = inner.eof, inner.unused_data
        return content


def _codec(compression: str) -> Callable[[], Any]:
    """It makes the decompressor for one stream."""
    if compression == "gz":
        return _GzipStream
    if compression != "zst":
        import bz2
        import lzma

        return bz2.BZ2Decompressor if compression == "bz2" else lzma.LZMADecompressor
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    window = zstd.DecompressionParameter.window_log_max  # `zstd --long` needs more than the default
    return partial(zstd.ZstdDecompressor, options={window: window.bounds()[1]})


class _Streams:
    """Reads compressed streams in a row.

    Python's own readers take a later stream that is damaged for trailing garbage, and stop without
    a word, or take a line end for a stream that is cut off.
    """

    def __init__(self, read: Callable[[int], bytes], compression: str) -> None:
        self._read, self._compression, self._new = read, compression, _codec(compression)
        self._stream = self._new()

    def read(self, size: int) -> bytes:
        while size:
            data = b""
            if self._stream.eof:
                if not (data := self._start_of_next()):
                    break
                self._stream = self._new()
            elif self._stream.needs_input and not (data := read_fully(self._read, _CHUNK_SIZE)):
                raise EOFError
            if content := self._stream.decompress(data, size):
                return cast(bytes, content)
        return b""

    def _start_of_next(self) -> bytes:
        data: bytes = self._stream.unused_data.lstrip(_PADDING)
        while len(data) < MAGIC_LENGTH and (more := read_fully(self._read, _CHUNK_SIZE)):
            data = (data + more).lstrip(_PADDING)
        magics = [magic for magic, name in _MAGIC.items() if name == self._compression]
        is_skippable = self._compression == "zst" and data[1:4] == b"\x2a\x4d\x18"
        if is_skippable or any(magic.startswith(data[: len(magic)]) for magic in magics):
            return data
        message = f"a whole {self._compression} stream is followed by other bytes, which start "
        message += f"with {data[:8].hex(' ')}; if they are no part of the data, decompress it first"
        raise error("malformed", message)


def decompressor(read: Callable[[int], bytes], compression: str) -> Callable[[int], bytes]:
    """A `read` function over the content of another, which turns damage into `OcelError`."""
    stream = _Streams(read, compression)

    def explain(cause: Exception) -> Exception:
        if isinstance(cause, OSError) and cause.errno is not None:
            return cause
        if isinstance(cause, EOFError):
            message = f"the {compression} stream is cut off; fetch or export the file again"
            return error("cut-off", message)
        message = f"the {compression} stream is damaged ({printable(str(cause))}); "
        return error("malformed", message + "fetch the file again")

    return explaining(explain)(stream.read)
