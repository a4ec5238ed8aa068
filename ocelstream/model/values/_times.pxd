from ocelstream.model._buffer cimport Buffer

cdef enum:
    NO_FIXED_OFFSET = 10000

cdef object parse_usual(const char* text, Py_ssize_t size, bint zone_is_utc)
cdef object zone_at(int minutes)
cdef int offset_of(time) except? -1
cdef int put_time(Buffer* out, time) except -1
cdef str time_text(time)
