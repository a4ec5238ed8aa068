from ocelstream.model._packing cimport Text, Value
from ocelstream.model.values._times cimport Time

cdef enum Token:
    ABSENT  # or null
    TEXT
    INTEGER
    FRACTION
    YES
    NO


cdef struct Field:
    Token token
    const char* start
    Py_ssize_t size


cdef class PlainDecoder:
    cdef dict object_types, event_types, converters
    cdef object parse_time
    cdef object latest  # keeps the text of the latest `Value` alive
    cdef bint zone_is_utc, has_patterns

    cdef int read_time(self, Field* raw, Time* time) except -1
    cdef bint read_value(self, value_type, Field* raw, Value* value) except -1
    cdef int take_time(self, raw, Time* time) except -1
    cdef int take_since(self, raw, Time* time) except -1
    cdef bint take_value(self, value_type, raw, Value* value) except -1
    cdef object time_in(self, Field* raw)
    cdef object value_in(self, value_type, Field* raw)
    cdef object time_of(self, raw)
    cdef object value_of(self, value_type, raw)


cdef object raw_value(Field* raw)
cdef Text checked_text(Field* raw) except *
