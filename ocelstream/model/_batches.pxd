from ocelstream.model._buffer cimport Buffer
from ocelstream.model._packing cimport View


cdef class PackedBatch:
    cdef Buffer data  # the records, one after the other
    cdef Buffer ends  # a Py_ssize_t for each

    cdef Py_ssize_t count(self) noexcept
    cdef Py_ssize_t start_of(self, Py_ssize_t index) noexcept
    cdef int view(self, Py_ssize_t index, View* view) except -1
    cdef int end_record(self) except -1
    cdef void drop_unfinished(self) noexcept
    cdef bint is_repeating_a_link(self) except -1
    cdef int add_copy(self, PackedBatch other, Py_ssize_t index) except -1


cdef PackedBatch for_writing(records)
