"""The twin of `encoding.py`. At what XML cannot hold, it raises ValueError, and names no record."""

from libc.math cimport isfinite

from ocelstream.model._batches cimport PackedBatch, for_writing
from ocelstream.model._buffer cimport Buffer, content, put, put_bytes, put_word, release
from ocelstream.model._packing cimport (
    A_FLOAT, A_TEXT, A_TIME, Text, Value, View, make_value, next_link, next_value,
)
from ocelstream.model.values._times cimport put_time

import orjson

from ocelstream.formats.xml import characters
from ocelstream.model.values import types

cdef object as_text = types.as_text, dump = orjson.dumps
cdef dict ESCAPES = {ord(key): text.encode() for key, text in characters.ESCAPES.items()}
cdef bint[256] NEEDS_A_LOOK
for byte in range(256):
    NEEDS_A_LOOK[byte] = byte < 32 or byte in ESCAPES or byte == 0xEF


def encode_records(records):
    cdef PackedBatch batch = for_writing(records)
    cdef Buffer out = Buffer(NULL, 0, 0)
    cdef Py_ssize_t index
    cdef View record
    try:
        for index in range(batch.count()):
            batch.view(index, &record)
            put_record(&out, &record)
        return content(&out)
    finally:
        release(&out)


cdef int put_record(Buffer* out, View* record) except -1:
    cdef Value value
    cdef Text target, qualifier
    put_word(out, b'<event id="' if record.is_event else b'<object id="')
    put_text(out, record.id)
    put_word(out, b'" type="')
    put_text(out, record.type)
    if record.is_event:
        put_word(out, b'" time="')
        put_time(out, &record.time)
    put_word(out, b'"><attributes>')
    for _ in range(record.value_count):
        next_value(record, &value)
        put_word(out, b'<attribute name="')
        put_text(out, value.name)
        if not record.is_event:
            put_word(out, b'" time="')
            put_time(out, &value.since)
        put_word(out, b'">')
        put_value(out, &value)
        put_word(out, b"</attribute>")
    put_word(out, b"</attributes><objects>")
    for _ in range(record.link_count):
        next_link(record, &target, &qualifier)
        put_word(out, b'<relationship object-id="')
        put_text(out, target)
        put_word(out, b'" qualifier="')
        put_text(out, qualifier)
        put_word(out, b'"/>')
    return put_word(out, b"</objects></event>\n" if record.is_event else b"</objects></object>\n")


cdef int put_value(Buffer* out, Value* value) except -1:
    if value.tag == A_TEXT:
        if has_outer_blanks(value.text):
            return put_bytes(out, characters.escape_value(make_value(value)).encode())
        return put_text(out, value.text)
    if value.tag == A_TIME:
        return put_time(out, &value.time)
    if value.tag == A_FLOAT and not isfinite(value.fraction):
        return put_bytes(out, as_text(value.fraction).encode())
    return put_bytes(out, dump(make_value(value)))


cdef inline bint has_outer_blanks(Text text) noexcept:
    return text.size > 0 and (text.start[0] == c' ' or text.start[text.size - 1] == c' ')


cdef int put_text(Buffer* out, Text text) except -1:
    cdef Py_ssize_t at, done = 0
    for at in range(text.size):
        if not NEEDS_A_LOOK[<unsigned char>text.start[at]]:
            continue
        if (reference := ESCAPES.get(text.start[at])) is None:  # perhaps it is forbidden
            return put_bytes(out, characters.escape(text.start[done:text.size].decode()).encode())
        put(out, text.start + done, at - done)
        put_bytes(out, reference)
        done = at + 1
    return put(out, text.start + done, text.size - done)
