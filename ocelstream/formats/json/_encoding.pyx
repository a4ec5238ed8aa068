"""The twin of `encoding.py`. At what cannot be packed, it raises one of `NOT_PACKABLE`."""

from libc.math cimport isfinite

from ocelstream.model._batches cimport PackedBatch, for_writing
from ocelstream.model._buffer cimport Buffer, content, put, put_bytes, put_word, release
from ocelstream.model._packing cimport (
    A_FLOAT, A_TEXT, A_TIME, Text, Value, View, make_value, next_link, next_value,
)
from ocelstream.model.values._times cimport put_time

import json

import orjson

from ocelstream.model.values import types

cdef object as_text = types.as_text, dump = orjson.dumps
cdef list ESCAPES = [json.dumps(chr(code))[1:-1].encode() for code in range(128)]
cdef char[256] NEEDS_AN_ESCAPE
for byte in range(256):
    NEEDS_AN_ESCAPE[byte] = byte < 32 or byte in b'"\\'


def encode_records(records, bytes joint not None, bint string_values):
    cdef PackedBatch batch = for_writing(records)
    cdef Buffer out = Buffer(NULL, 0, 0)
    cdef Py_ssize_t index
    cdef View record
    try:
        for index in range(batch.count()):
            batch.view(index, &record)
            put_bytes(&out, joint if index else b"{")
            put_word(&out, b'"id":')
            put_text(&out, record.id)
            put_word(&out, b',"type":')
            put_text(&out, record.type)
            if record.is_event:
                put_word(&out, b',"time":"')
                put_time(&out, &record.time)
                put_word(&out, b'"')
            put_word(&out, b',"attributes":[')
            put_values(&out, &record, string_values)
            put_word(&out, b'],"relationships":[')
            put_links(&out, &record)
            put_word(&out, b"]}")
        return content(&out)
    finally:
        release(&out)


cdef int put_values(Buffer* out, View* record, bint string_values) except -1:
    cdef Value value
    cdef Py_ssize_t index
    for index in range(record.value_count):
        next_value(record, &value)
        if index:
            put_word(out, b",")
        put_word(out, b'{"name":')
        put_text(out, value.name)
        if not record.is_event:
            put_word(out, b',"time":"')
            put_time(out, &value.since)
            put_word(out, b'"')
        put_word(out, b',"value":')
        put_value(out, &value, string_values)
        put_word(out, b"}")
    return 0


cdef int put_links(Buffer* out, View* record) except -1:
    cdef Text target, qualifier
    cdef Py_ssize_t index
    for index in range(record.link_count):
        next_link(record, &target, &qualifier)
        if index:
            put_word(out, b",")
        put_word(out, b'{"objectId":')
        put_text(out, target)
        put_word(out, b',"qualifier":')
        put_text(out, qualifier)
        put_word(out, b"}")
    return 0


cdef int put_value(Buffer* out, Value* value, bint string_values) except -1:
    if value.tag == A_TEXT:
        return put_text(out, value.text)
    if value.tag == A_TIME:
        put_word(out, b'"')
        put_time(out, &value.time)
        return put_word(out, b'"')
    made = make_value(value)
    if string_values or (value.tag == A_FLOAT and not isfinite(value.fraction)):
        made = as_text(made)
    return put_bytes(out, dump(made))


cdef inline int put_text(Buffer* out, Text text) except -1:
    cdef Py_ssize_t at, done = 0
    put_word(out, b'"')
    for at in range(text.size):
        if NEEDS_AN_ESCAPE[<unsigned char>text.start[at]]:
            put(out, text.start + done, at - done)
            put_bytes(out, ESCAPES[text.start[at]])
            done = at + 1
    put(out, text.start + done, text.size - done)
    return put_word(out, b'"')
