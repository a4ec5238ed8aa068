"""Reads and writes the usual spelling of a time. Every other is left to Python."""

from cpython cimport datetime as dt
from libc.string cimport memcmp, memcpy

from ocelstream.model._buffer cimport put_bytes, room
from ocelstream.model._records cimport make_text

from datetime import UTC as _UTC, timedelta, timezone as _timezone

from ocelstream.model.values import times

dt.import_datetime()

cdef enum:
    LONGEST_TIME = 32

cdef object UTC = _UTC, timezone = _timezone, EPOCH = times.EPOCH
cdef dict zones = {0: UTC}  # by minutes, so there are fewer than 2,880
cdef object last_zone = UTC
cdef int last_offset = 0


cdef inline int number(const char* text, int digits) noexcept:
    """-1 unless all are digits."""
    cdef int index, result = 0
    for index in range(digits):
        if not c'0' <= text[index] <= c'9':
            return -1
        result = 10 * result + text[index] - c'0'
    return result


cdef object zone_at(int minutes):
    if (zone := zones.get(minutes)) is None:
        zone = zones[minutes] = timezone(timedelta(minutes=minutes))
    return zone


cdef object parse_usual(const char* text, Py_ssize_t size, bint zone_is_utc):
    """None unless it is like 2025-03-01T08:00:00.25+01:00, and on the calendar."""
    cdef Py_ssize_t at = 19
    cdef int microsecond = 0, unit = 100000, hours, minutes
    if size < 19 or text[4] != c'-' or text[7] != c'-' or text[10] not in b"T ":
        return None
    if text[13] != c':' or text[16] != c':':
        return None
    if size > 20 and text[19] == c'.' and number(text + 20, 1) >= 0:
        at = 20
        while at < min(size, 29) and number(text + at, 1) >= 0 and (unit or text[at] == c'0'):
            microsecond += unit * number(text + at, 1)
            unit //= 10
            at += 1
    if (at == size and zone_is_utc) or (at + 1 == size and text[at] == c'Z'):
        zone = UTC
    elif at + 6 == size and text[at] in b"+-" and text[at + 3] == c':':
        hours, minutes = number(text + at + 1, 2), number(text + at + 4, 2)
        if not (0 <= hours < 24 and 0 <= minutes < 60):
            return None
        zone = zone_at((60 * hours + minutes) * (1 if text[at] == c'+' else -1))
    else:
        return None
    if zone is UTC and not microsecond and not memcmp(text, b"1970-01-01T00:00:00", 19):
        return EPOCH
    try:
        return dt.datetime_new(
            number(text, 4), number(text + 5, 2), number(text + 8, 2),
            number(text + 11, 2), number(text + 14, 2), number(text + 17, 2), microsecond, zone,
        )
    except ValueError:
        return None


cdef int offset_of(time) except? -1:
    """In minutes, for a plain datetime whose offset is fixed and has no seconds."""
    global last_zone, last_offset
    if not dt.PyDateTime_CheckExact(time):
        return NO_FIXED_OFFSET
    zone = dt.datetime_tzinfo(time)
    if zone is UTC:
        return 0
    if zone is not last_zone:
        if type(zone) is not timezone or (seconds := zone.utcoffset(None).total_seconds()) % 60:
            return NO_FIXED_OFFSET
        last_offset, last_zone = int(seconds) // 60, zone
    return last_offset


cdef inline void set_digits(char* end, int value) noexcept:
    """Over the zeros that stand before `end`."""
    while value:
        end -= 1
        end[0] = c'0' + value % 10
        value //= 10


cdef Py_ssize_t spell(char* out, time, int offset) noexcept:
    cdef Py_ssize_t size = 26 if dt.datetime_microsecond(time) else 19
    memcpy(out, b"0000-00-00T00:00:00.000000", 26)
    set_digits(out + 4, dt.datetime_year(time))
    set_digits(out + 7, dt.datetime_month(time))
    set_digits(out + 10, dt.datetime_day(time))
    set_digits(out + 13, dt.datetime_hour(time))
    set_digits(out + 16, dt.datetime_minute(time))
    set_digits(out + 19, dt.datetime_second(time))
    set_digits(out + 26, dt.datetime_microsecond(time))
    if not offset:
        out[size] = c'Z'
        return size + 1
    memcpy(out + size, b"+00:00", 6)
    out[size] = c'+' if offset > 0 else c'-'
    set_digits(out + size + 3, abs(offset) // 60)
    set_digits(out + size + 6, abs(offset) % 60)
    return size + 6


cdef int put_time(Buffer* out, time) except -1:
    cdef int offset = offset_of(time)
    if offset == NO_FIXED_OFFSET:
        return put_bytes(out, times.format_time(time).encode())
    cdef char* place = room(out, LONGEST_TIME)
    out.size += spell(place, time, offset)
    return 0


cdef str time_text(time):
    cdef char[LONGEST_TIME] text
    cdef int offset = offset_of(time)
    if offset == NO_FIXED_OFFSET:
        return times.format_time(time)
    return make_text(text, spell(text, time, offset))
