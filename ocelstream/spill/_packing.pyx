"""The twin of `packing.py`. Its bytes are its own: sizes and values as they lie in memory."""

from cpython cimport datetime as dt
from libc.stdint cimport int16_t, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from ocelstream.model._buffer cimport Buffer, content, put, put_bytes, release
from ocelstream.model._records cimport (
    field, make_change, make_event, make_link, make_name, make_object, make_text, notes_of, utf8_of,
)
from ocelstream.model.values._times cimport NO_FIXED_OFFSET, offset_of, zone_at

import pickle

from ocelstream.model import notes, records
from ocelstream.model.values import times

dt.import_datetime()

cdef struct Time:
    uint32_t microsecond
    int16_t year, offset
    uint8_t month, day, hour, minute, second

cdef struct Reader:
    const char* at
    const char* end

cdef object Event = records.Event, Object = records.Object, EPOCH = times.EPOCH


def pack(record):
    cdef Buffer out = Buffer(NULL, 0, 0)
    try:
        put_record(&out, record)
        return content(&out)
    except (ValueError, TypeError, OverflowError):
        return pickle.dumps(record, pickle.HIGHEST_PROTOCOL)
    finally:
        release(&out)


def unpack(bytes data not None):
    cdef Reader reader = Reader(data, <const char*>data + len(data))
    cdef char kind = take(&reader, 1)[0]
    if kind not in b"EO":
        return pickle.loads(data)
    id, type_name = take_text(&reader), take_name(&reader)
    links = [make_link(take_text(&reader), take_name(&reader)) for _ in range(take_size(&reader))]
    if kind == c'E':
        time, values = take_value(&reader), {}
        for _ in range(take_size(&reader)):
            name = take_name(&reader)
            values[name] = take_value(&reader)
        return take_notes(&reader, make_event(id, type_name, time, values, links))
    history = [
        make_change(take_name(&reader), take_value(&reader), take_value(&reader))
        for _ in range(take_size(&reader))
    ]
    return take_notes(&reader, make_object(id, type_name, history, links))


cdef object take_notes(Reader* reader, record):
    cdef Py_ssize_t size
    if reader.at < reader.end:
        size = take_size(reader)
        record._notes = notes.unpack_notes(take(reader, size)[:size])
    return record


cdef int put_record(Buffer* out, record) except -1:
    if type(record) is not Event and type(record) is not Object:
        raise TypeError
    put_tag(out, c'E' if type(record) is Event else c'O')
    put_text(out, record.id)
    put_text(out, record.type)
    cdef list links = record.relationships
    put_size(out, len(links))
    for link in links:
        put_text(out, field(link, 0))
        put_text(out, field(link, 1))
    if type(record) is Event:
        put_value(out, record.time)
        put_size(out, len(record.attributes))
        for name, value in (<dict?>record.attributes).items():
            put_text(out, name)
            put_value(out, value)
    else:
        put_size(out, len(record.attributes))
        for entry in <list?>record.attributes:
            put_text(out, field(entry, 0))
            put_value(out, field(entry, 1))
            put_value(out, field(entry, 2))
    if (noted := notes_of(record)) is not None:
        packed = notes.pack_notes(noted)
        put_size(out, len(packed))
        put_bytes(out, packed)
    return 0


cdef int put_value(Buffer* out, value) except -1:
    cdef int64_t integer
    cdef double fraction
    cdef Time time
    if type(value) is str:
        put_tag(out, c's')
        return put_text(out, value)
    if value is True or value is False or value is EPOCH:
        return put_tag(out, c'0' if value is EPOCH else c'y' if value else c'n')
    if type(value) is int:
        integer = value
        put_tag(out, c'i')
        return put(out, &integer, sizeof(integer))
    if type(value) is float:
        fraction = value
        put_tag(out, c'f')
        return put(out, &fraction, sizeof(fraction))
    memset(&time, 0, sizeof(time))  # equal records must give equal bytes
    time.offset = offset_of(value)
    if time.offset == NO_FIXED_OFFSET:
        raise TypeError
    time.year, time.month = dt.datetime_year(value), dt.datetime_month(value)
    time.day, time.hour = dt.datetime_day(value), dt.datetime_hour(value)
    time.minute, time.second = dt.datetime_minute(value), dt.datetime_second(value)
    time.microsecond = dt.datetime_microsecond(value)
    put_tag(out, c't')
    return put(out, &time, sizeof(time))


cdef object take_value(Reader* reader):
    cdef int64_t integer
    cdef double fraction
    cdef Time time
    cdef char tag = take(reader, 1)[0]
    if tag == c's':
        return take_text(reader)
    if tag == c'i':
        memcpy(&integer, take(reader, sizeof(integer)), sizeof(integer))
        return integer
    if tag == c'f':
        memcpy(&fraction, take(reader, sizeof(fraction)), sizeof(fraction))
        return fraction
    if tag == c't':
        memcpy(&time, take(reader, sizeof(time)), sizeof(time))
        return dt.datetime_new(
            time.year, time.month, time.day, time.hour, time.minute, time.second,
            time.microsecond, zone_at(time.offset),
        )
    return EPOCH if tag == c'0' else tag == c'y'


cdef inline int put_tag(Buffer* out, char tag) except -1:
    return put(out, &tag, 1)


cdef inline int put_size(Buffer* out, Py_ssize_t size) except -1:
    """One byte, or for a large size 255 and then all of it."""
    cdef uint8_t small = min(size, 255)
    put(out, &small, 1)
    return put(out, &size, sizeof(size)) if small == 255 else 0


cdef inline Py_ssize_t take_size(Reader* reader) except? -1:
    cdef Py_ssize_t size = <uint8_t>take(reader, 1)[0]
    if size == 255:
        memcpy(&size, take(reader, sizeof(size)), sizeof(size))
    return size


cdef inline int put_text(Buffer* out, text) except -1:
    cdef Py_ssize_t size
    cdef const char* start = utf8_of(text, &size)
    put_size(out, size)
    return put(out, start, size)


cdef inline str take_text(Reader* reader):
    cdef Py_ssize_t size = take_size(reader)
    return make_text(take(reader, size), size)


cdef inline str take_name(Reader* reader):
    cdef Py_ssize_t size = take_size(reader)
    return make_name(take(reader, size), size)


cdef inline const char* take(Reader* reader, Py_ssize_t size) except NULL:
    if not 0 <= size <= reader.end - reader.at:
        raise EOFError("a temporary file is damaged")
    reader.at += size
    return reader.at - size
