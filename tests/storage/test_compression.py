"""Compressed streams and archives that are whole, but unusual."""

import gzip
import io
import random
import re
import sys
import zipfile

import pytest

import ocelstream as ocel
from ocelstream.storage.compression import SUFFIXES, compressor, decompressor
from tests.support import FIXTURES, bikes, ignore, load

CONTENT = random.Random(1).randbytes(300_000) + bytes(3_000_000)
each_codec = pytest.mark.parametrize("codec", SUFFIXES.values())


def compressed(content, codec):
    stream = compressor(file := io.BytesIO(), codec)
    stream.write(content)
    stream.close()
    return file.getvalue()


def decompressed(data, codec, size=2**16):
    read = decompressor(io.BytesIO(data).read, codec)
    return b"".join(iter(lambda: read(size), b""))


@pytest.mark.slow
@each_codec
@pytest.mark.parametrize("tail", [b"\n", b"\r\n", b"\x1a", bytes(2**19)], ids=len)
def test_padding_after_a_stream_is_passed_over(codec, tail):
    data = compressed(b"first", codec) + tail + compressed(CONTENT, codec) + tail
    assert decompressed(data, codec) == b"first" + CONTENT


@each_codec
@pytest.mark.parametrize("tail", [b"0", b"OK", b"<!-- served in 3 ms -->"])
def test_other_bytes_after_a_stream_are_named(codec, tail):
    with pytest.raises(ocel.OcelError, match=f"a whole {codec} stream is followed by other bytes"):
        decompressed(compressed(b"all", codec) + tail, codec)


@each_codec
def test_a_later_stream_that_is_cut_anywhere_is_cut_off(codec):
    one = compressed(b"some text", codec)
    for end in range(1, len(one)):
        with pytest.raises(ocel.OcelError, match="cut off"):
            decompressed(one + one[:end], codec)


@pytest.mark.parametrize("has_isal", [True, False])
@pytest.mark.parametrize("size", [1000, 2**22])
def test_gzip_is_read_whole_and_checked(size, has_isal, monkeypatch):
    if not has_isal:
        monkeypatch.setitem(sys.modules, "isal.isal_zlib", None)
    data = gzip.compress(CONTENT)
    assert decompressed(data * 2, "gz", size) == CONTENT * 2
    with pytest.raises(ocel.OcelError, match="damaged"):
        decompressed(data[:-8] + bytes(4) + data[-4:], "gz", size)


@pytest.mark.parametrize(("offset", "value", "words"), [(10, 9, "Deflate64"), (8, 1, "encrypted")])
@pytest.mark.parametrize("is_bundle", [False, True])
def test_an_archive_that_cannot_be_read_is_not_called_damaged(
    tmp_path, is_bundle, offset, value, words
):
    ocel.write(bikes(), path := tmp_path / "log.ocel.zip", on_problem=ignore)
    if not is_bundle:
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(FIXTURES / "bikes.json", "log.json")
    data = bytearray(path.read_bytes())
    for entry in re.finditer(b"PK\1\2", path.read_bytes()):
        data[entry.start() + offset] = value
    path.write_bytes(data)
    with pytest.raises(ocel.OcelError, match=f"{words}.*unpack the archive") as raised:
        load(path)
    assert "damaged" not in str(raised.value)
