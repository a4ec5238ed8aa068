"""The twin of `encoding.py`. At what XML cannot hold, it raises ValueError, and names no record."""

from cpython.datetime cimport PyDateTime_Check, import_datetime
from libc.math cimport isfinite

from ocelstream.model._buffer cimport Buffer, content, put, put_bytes, put_word, release
from ocelstream.model._records cimport field, oldest_first, utf8_of
from ocelstream.model.values._times cimport put_time

import orjson

from ocelstream.formats.xml import characters
from ocelstream.model import records
from ocelstream.model.values import types

import_datetime()

cdef object Event = records.Event, as_text = types.as_text, dump = orjson.dumps
cdef dict ESCAPES = {ord(key): text.encode() for key, text in characters.ESCAPES.items()}
cdef bint[256] NEEDS_A_LOOK
for byte in range(256):
    NEEDS_A_LOOK[byte] = byte < 32 or byte in ESCAPES or byte == 0xEF


def encode_records(list batch not None):
    cdef Buffer out = Buffer(NULL, 0, 0)
    try:
        for record in batch:
            if isinstance(record, Event):
                put_event(&out, record)
            else:
                put_object(&out, record)
        return content(&out)
    finally:
        release(&out)


cdef int put_event(Buffer* out, record) except -1:
    put_word(out, b'<event id="')
    put_text(out, record.id)
    put_word(out, b'" type="')
    put_text(out, record.type)
    put_word(out, b'" time="')
    put_time(out, record.time)
    put_word(out, b'"><attributes>')
    for name, value in (<dict?>record.attributes).items():
        put_word(out, b'<attribute name="')
        put_text(out, name)
        put_value(out, value)
    put_links(out, record.relationships)
    return put_word(out, b"</event>\n")


cdef int put_object(Buffer* out, record) except -1:
    put_word(out, b'<object id="')
    put_text(out, record.id)
    put_word(out, b'" type="')
    put_text(out, record.type)
    put_word(out, b'"><attributes>')
    for entry in oldest_first(record.attributes):
        put_word(out, b'<attribute name="')
        put_text(out, field(entry, 0))
        put_word(out, b'" time="')
        put_time(out, field(entry, 1))
        put_value(out, field(entry, 2))
    put_links(out, record.relationships)
    return put_word(out, b"</object>\n")


cdef int put_links(Buffer* out, list links) except -1:
    put_word(out, b"</attributes><objects>")
    for link in links:
        put_word(out, b'<relationship object-id="')
        put_text(out, field(link, 0))
        put_word(out, b'" qualifier="')
        put_text(out, field(link, 1))
        put_word(out, b'"/>')
    return put_word(out, b"</objects>")


cdef int put_value(Buffer* out, value) except -1:
    """With the end of the start tag, and the end tag."""
    put_word(out, b'">')
    if type(value) is str:
        if (<str>value).startswith(" ") or (<str>value).endswith(" "):
            put_bytes(out, characters.escape_value(value).encode())
        else:
            put_text(out, value)
    elif PyDateTime_Check(value):
        put_time(out, value)
    elif type(value) is float and not isfinite(value):
        put_text(out, as_text(value))
    else:
        put_bytes(out, dump(value))  # a TypeError for an integer beyond 64 bits
    return put_word(out, b"</attribute>")


cdef int put_text(Buffer* out, text) except -1:
    cdef Py_ssize_t size, at, done = 0
    cdef const char* start = utf8_of(text, &size)
    for at in range(size):
        if not NEEDS_A_LOOK[<unsigned char>start[at]]:
            continue
        if (reference := ESCAPES.get(start[at])) is None:  # perhaps it is forbidden
            return put_bytes(out, characters.escape(start[done:size].decode()).encode())
        put(out, start + done, at - done)
        put_bytes(out, reference)
        done = at + 1
    return put(out, start + done, size - done)
