from libc.stdint cimport int16_t, int64_t, uint8_t, uint32_t

from ocelstream.model._buffer cimport Buffer

cdef enum:
    NO_FIXED_OFFSET = 10000


cdef packed struct Time:  # as its own clock shows it
    uint32_t nanosecond
    int16_t year
    int16_t offset  # in minutes
    uint8_t month
    uint8_t day
    uint8_t hour
    uint8_t minute
    uint8_t second


cdef bint read_usual(const char* text, Py_ssize_t size, bint zone_is_utc, Time* time) noexcept
cdef object parse_usual(const char* text, Py_ssize_t size, bint zone_is_utc)
cdef bint is_on_the_calendar(Time* time) noexcept
cdef object make_time(Time* time)
cdef int take_apart(value, Time* time) except -1
cdef int offset_of(time) except? -1
cdef int64_t seconds_of(Time* time) noexcept
cdef int put_time(Buffer* out, Time* time) except -1
cdef str time_text(Time* time)
