"""Bytes that grow at their end. Whoever makes a buffer must `release` it."""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memcpy, strlen


cdef struct Buffer:
    char* data
    Py_ssize_t size
    Py_ssize_t capacity


cdef inline char* room(Buffer* buffer, Py_ssize_t size) except NULL:
    """Where that many more bytes may be written. Add to `buffer.size` what was."""
    cdef char* larger
    if size >= buffer.capacity - buffer.size:
        if size > PY_SSIZE_T_MAX // 4 - buffer.size:
            raise MemoryError
        larger = <char*>PyMem_Realloc(buffer.data, 2 * buffer.size + size + 400)
        if larger == NULL:
            raise MemoryError
        buffer.data, buffer.capacity = larger, 2 * buffer.size + size + 400
    return buffer.data + buffer.size


cdef inline int put(Buffer* buffer, const void* data, Py_ssize_t size) except -1:
    memcpy(room(buffer, size), data, size)
    buffer.size += size
    return 0


cdef inline int put_word(Buffer* buffer, const char* word) except -1:
    return put(buffer, word, strlen(word))


cdef inline int put_bytes(Buffer* buffer, bytes data) except -1:
    return put(buffer, <const char*>data, len(data))


cdef inline bytes content(Buffer* buffer):
    return buffer.data[:buffer.size] if buffer.size else b""


cdef inline void release(Buffer* buffer) noexcept:
    PyMem_Free(buffer.data)
