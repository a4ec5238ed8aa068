"""Reads and writes the usual spelling of a time. Every other is left to Python."""

from cpython cimport datetime as dt
from libc.string cimport memcmp, memcpy

from ocelstream.model._buffer cimport room
from ocelstream.model._records cimport make_text, utf8_of

from datetime import UTC as _UTC, timedelta, timezone as _timezone

from ocelstream.model.values import times

dt.import_datetime()

cdef enum:
    LONGEST_TIME = 35
    MINUTES_OF_A_DAY = 1440
    DAYS_BEFORE_1970 = 719468  # from 1 March of the year 0

cdef object UTC = _UTC, timezone = _timezone, EPOCH = times.EPOCH, NanoTime = times.NanoTime
cdef Time AT_THE_EPOCH = Time(0, 1970, 0, 1, 1, 0, 0, 0)
cdef int[13] LAST_DAYS = [0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
cdef dict zones = {0: UTC}  # by minutes, so there are fewer than 2,880
cdef object last_zone = UTC
cdef int last_offset = 0


cdef inline int number(const char* text, int digits) noexcept:
    """-1 unless all are digits. As a field of a `Time`, that is on no calendar."""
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


cdef bint read_usual(const char* text, Py_ssize_t size, bint zone_is_utc, Time* time) noexcept:
    """False unless it is like 2025-03-01T08:00:00.25+01:00, and on the calendar."""
    cdef Py_ssize_t at = 19
    cdef int unit = 100000000, hours, minutes
    if size < 19 or text[4] != c'-' or text[7] != c'-' or text[10] not in b"T ":
        return False
    if text[13] != c':' or text[16] != c':':
        return False
    time.nanosecond = 0
    if size > 20 and text[19] == c'.' and number(text + 20, 1) >= 0:
        at = 20
        while at < min(size, 29) and number(text + at, 1) >= 0:
            time.nanosecond += unit * number(text + at, 1)
            unit //= 10
            at += 1
    if (at == size and zone_is_utc) or (at + 1 == size and text[at] == c'Z'):
        time.offset = 0
    elif at + 6 == size and text[at] in b"+-" and text[at + 3] == c':':
        hours, minutes = number(text + at + 1, 2), number(text + at + 4, 2)
        if not (0 <= hours < 24 and 0 <= minutes < 60):
            return False
        time.offset = (60 * hours + minutes) * (1 if text[at] == c'+' else -1)
    else:
        return False
    time.year, time.month, time.day = number(text, 4), number(text + 5, 2), number(text + 8, 2)
    time.hour, time.minute = number(text + 11, 2), number(text + 14, 2)
    time.second = number(text + 17, 2)
    return is_on_the_calendar(time)


def respelt(parser, texts):
    """The twin of `TimeParser.respelt`."""
    cdef bint may_be_usual = not parser.has_patterns, zone_is_utc = parser.is_in_utc
    cdef list found = []
    cdef dict unusual = {}
    cdef const char* start
    cdef Py_ssize_t size
    cdef Time time
    for text in texts:
        try:
            start = utf8_of(text, &size)
            if may_be_usual and read_usual(start, size, zone_is_utc, &time):
                found.append(time_text(&time))
            else:
                if text not in unusual:
                    unusual[text] = times.format_time(parser.parse(str(text)))
                found.append(unusual[text])
        except ValueError:
            found.append(None)
    return found


cdef object parse_usual(const char* text, Py_ssize_t size, bint zone_is_utc):
    """None where `read_usual` is false."""
    cdef Time time
    return make_time(&time) if read_usual(text, size, zone_is_utc, &time) else None


cdef bint is_on_the_calendar(Time* time) noexcept:
    if not (1 <= time.year <= 9999 and 1 <= time.month <= 12):
        return False
    if time.month == 2 and time.day == 29:
        if time.year % 4 or (time.year % 100 == 0 and time.year % 400):
            return False
    return (
        1 <= time.day <= LAST_DAYS[time.month]
        and time.hour < 24 and time.minute < 60 and time.second < 60
        and time.nanosecond < 1000000000
        and -MINUTES_OF_A_DAY < time.offset < MINUTES_OF_A_DAY
    )


cdef object make_time(Time* time):
    """It must be on the calendar."""
    if not memcmp(time, &AT_THE_EPOCH, sizeof(Time)):
        return EPOCH
    cdef int microsecond = time.nanosecond // 1000
    zone = zone_at(time.offset) if time.offset else UTC
    if not time.nanosecond % 1000:
        return dt.datetime_new(
            time.year, time.month, time.day, time.hour, time.minute, time.second, microsecond, zone
        )
    precise = NanoTime(
        time.year, time.month, time.day, time.hour, time.minute, time.second, microsecond, zone
    )
    precise.nanosecond = time.nanosecond % 1000
    return precise


cdef int take_apart(value, Time* time) except -1:
    """Raises TypeError unless it is a time of ours, whose offset is fixed and has no seconds."""
    cdef bint is_precise = type(value) is NanoTime
    time.offset = offset_in(dt.datetime_tzinfo(value)) if is_precise else offset_of(value)
    if time.offset == NO_FIXED_OFFSET:
        raise TypeError
    time.year, time.month = dt.datetime_year(value), dt.datetime_month(value)
    time.day, time.hour = dt.datetime_day(value), dt.datetime_hour(value)
    time.minute, time.second = dt.datetime_minute(value), dt.datetime_second(value)
    time.nanosecond = 1000 * dt.datetime_microsecond(value)
    if is_precise:
        if not 0 < value.nanosecond < 1000:
            raise TypeError
        time.nanosecond += <int>value.nanosecond
    return 0


cdef int offset_of(time) except? -1:
    """In minutes, for a plain datetime whose offset is fixed and has no seconds."""
    return offset_in(dt.datetime_tzinfo(time)) if dt.PyDateTime_CheckExact(time) else NO_FIXED_OFFSET


cdef inline int offset_in(zone) except? -1:
    global last_zone, last_offset
    if zone is UTC:
        return 0
    if zone is not last_zone:
        if type(zone) is not timezone or (seconds := zone.utcoffset(None).total_seconds()) % 60:
            return NO_FIXED_OFFSET
        last_offset, last_zone = int(seconds) // 60, zone
    return last_offset


cdef int64_t seconds_of(Time* time) noexcept:
    """Since 1970. Years are counted from March here, so that a leap day comes last."""
    cdef int64_t year = time.year - (time.month < 3), month = (time.month + 9) % 12
    cdef int64_t days = 365 * year + year // 4 - year // 100 + year // 400
    days += (153 * month + 2) // 5 + time.day - 1 - DAYS_BEFORE_1970
    return 60 * (MINUTES_OF_A_DAY * days + 60 * time.hour + time.minute - time.offset) + time.second


cdef inline void set_digits(char* end, unsigned int value) noexcept:
    """Over the zeros that stand before `end`."""
    while value:
        end -= 1
        end[0] = c'0' + value % 10
        value //= 10


cdef Py_ssize_t spell(char* out, Time* time) noexcept:
    """The time must be on the calendar, and `out` must have room for the longest."""
    cdef Py_ssize_t size = 29 if time.nanosecond % 1000 else 26 if time.nanosecond else 19
    memcpy(out, b"0000-00-00T00:00:00.000000000", 29)
    set_digits(out + 4, time.year)
    set_digits(out + 7, time.month)
    set_digits(out + 10, time.day)
    set_digits(out + 13, time.hour)
    set_digits(out + 16, time.minute)
    set_digits(out + 19, time.second)
    set_digits(out + 29, time.nanosecond)
    if not time.offset:
        out[size] = c'Z'
        return size + 1
    memcpy(out + size, b"+00:00", 6)
    out[size] = c'+' if time.offset > 0 else c'-'
    set_digits(out + size + 3, abs(time.offset) // 60)
    set_digits(out + size + 6, abs(time.offset) % 60)
    return size + 6


cdef int put_time(Buffer* out, Time* time) except -1:
    cdef char* place = room(out, LONGEST_TIME)
    out.size += spell(place, time)
    return 0


cdef str time_text(Time* time):
    cdef char[LONGEST_TIME] text
    return make_text(text, spell(text, time))
