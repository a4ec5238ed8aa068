"""The twin of `encoding.py`. At what orjson cannot write, it raises one of `NOT_PLAIN`."""

from cpython.datetime cimport PyDateTime_Check, import_datetime
from libc.math cimport isfinite

from ocelstream.model._buffer cimport Buffer, content, put, put_bytes, put_word, release
from ocelstream.model._records cimport field, oldest_first, utf8_of
from ocelstream.model.values._times cimport put_time

import json

import orjson

from ocelstream.model import records
from ocelstream.model.values import types

import_datetime()

cdef object Event = records.Event, as_text = types.as_text, dump = orjson.dumps
cdef list ESCAPES = [json.dumps(chr(code))[1:-1].encode() for code in range(128)]


def encode_records(list batch not None, bytes joint not None, bint string_values):
    cdef Buffer out = Buffer(NULL, 0, 0)
    try:
        for record in batch:
            put_bytes(&out, joint if out.size else b"{")
            put_word(&out, b'"id":')
            put_text(&out, record.id)
            put_word(&out, b',"type":')
            put_text(&out, record.type)
            if isinstance(record, Event):
                put_word(&out, b',"time":"')
                put_time(&out, record.time)
                put_word(&out, b'","attributes":[')
                put_values(&out, record.attributes, string_values)
            else:
                put_word(&out, b',"attributes":[')
                put_history(&out, oldest_first(record.attributes), string_values)
            put_word(&out, b'],"relationships":[')
            put_links(&out, record.relationships)
            put_word(&out, b"]}")
        return content(&out)
    finally:
        release(&out)


cdef inline int open_entry(Buffer* out, const char* start) except -1:
    if out.data[out.size - 1] != c'[':
        put_word(out, b",")
    return put_word(out, start)


cdef int put_values(Buffer* out, dict attributes, bint string_values) except -1:
    for name, value in attributes.items():
        open_entry(out, b'{"name":')
        put_text(out, name)
        put_word(out, b',"value":')
        put_value(out, value, string_values)
        put_word(out, b"}")
    return 0


cdef int put_history(Buffer* out, list history, bint string_values) except -1:
    for entry in history:
        open_entry(out, b'{"name":')
        put_text(out, field(entry, 0))
        put_word(out, b',"time":"')
        put_time(out, field(entry, 1))
        put_word(out, b'","value":')
        put_value(out, field(entry, 2), string_values)
        put_word(out, b"}")
    return 0


cdef int put_links(Buffer* out, list links) except -1:
    for link in links:
        open_entry(out, b'{"objectId":')
        put_text(out, field(link, 0))
        put_word(out, b',"qualifier":')
        put_text(out, field(link, 1))
        put_word(out, b"}")
    return 0


cdef int put_value(Buffer* out, value, bint string_values) except -1:
    if type(value) is str:
        return put_text(out, value)
    if PyDateTime_Check(value):
        put_word(out, b'"')
        put_time(out, value)
        return put_word(out, b'"')
    if string_values or (type(value) is float and not isfinite(value)):
        return put_text(out, as_text(value))
    return put_bytes(out, dump(value))  # a TypeError for an integer beyond 64 bits


cdef int put_text(Buffer* out, text) except -1:
    cdef Py_ssize_t size, at, done = 0
    cdef const char* start = utf8_of(text, &size)
    put_word(out, b'"')
    for at in range(size):
        if <unsigned char>start[at] < 32 or start[at] in b'"\\':
            put(out, start + done, at - done)
            put_bytes(out, ESCAPES[start[at]])
            done = at + 1
    put(out, start + done, size - done)
    return put_word(out, b'"')
