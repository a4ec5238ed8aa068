"""The twin of `list.sort` for byte strings, which spends most of its time in finding their bytes.

Eight bytes of each item lie beside it as a number. Items are sorted by those, and each group that
ties is sorted by its next eight.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from cpython.sequence cimport PySequence_Fast_ITEMS
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

cdef enum:
    KEY_SIZE = 8
    FEW = 8  # so many that tie are compared whole
    DEEPEST = 96  # and so are those that share this many bytes


cdef struct Entry:
    uint64_t key
    PyObject* item


def sort(list items not None):
    cdef Py_ssize_t index, count = len(items)
    cdef PyObject** places = PySequence_Fast_ITEMS(items)
    for item in items:
        if type(item) is not bytes:
            raise TypeError("only byte strings can be sorted")
    cdef Entry* entries = <Entry*>PyMem_Malloc((count + count // 2 + 1) * sizeof(Entry))
    if entries == NULL:
        raise MemoryError
    for index in range(count):
        entries[index].item = places[index]
    sort_from(0, entries, count, entries + count)
    for index in range(count):
        places[index] = entries[index].item
    PyMem_Free(entries)


cdef void sort_from(Py_ssize_t depth, Entry* entries, Py_ssize_t count, Entry* spare) noexcept:
    """The items are alike in their first `depth` bytes. `spare` has room for half of them."""
    cdef bint is_last = count <= FEW or depth >= DEEPEST
    cdef Py_ssize_t index, start = 0
    for index in range(count):
        entries[index].key = key_at(<object>entries[index].item, depth)
    merge_sort(entries, count, spare, is_last)
    for index in range(1, 0 if is_last else count + 1):
        if index == count or entries[index].key != entries[start].key:
            if index - start > 1:
                sort_from(depth + KEY_SIZE, entries + start, index - start, spare)
            start = index


cdef void merge_sort(Entry* entries, Py_ssize_t count, Entry* spare, bint breaks_ties) noexcept:
    cdef Py_ssize_t half = count // 2, left = 0, right = half
    if count < 2:
        return
    merge_sort(entries, half, spare, breaks_ties)
    merge_sort(entries + half, count - half, spare, breaks_ties)
    if not is_before(entries + half, entries + half - 1, breaks_ties):
        return
    memcpy(spare, entries, half * sizeof(Entry))
    while left < half:
        if right < count and is_before(entries + right, spare + left, breaks_ties):
            entries[left + right - half] = entries[right]
            right += 1
        else:
            entries[left + right - half] = spare[left]
            left += 1


cdef inline bint is_before(Entry* one, Entry* other, bint breaks_ties) noexcept:
    if one.key != other.key or not breaks_ties:
        return one.key < other.key
    cdef Py_ssize_t size = PyBytes_GET_SIZE(<object>one.item)
    cdef Py_ssize_t other_size = PyBytes_GET_SIZE(<object>other.item)
    cdef int order = memcmp(
        PyBytes_AS_STRING(<object>one.item), PyBytes_AS_STRING(<object>other.item), min(size, other_size)
    )
    return order < 0 if order else size < other_size


cdef inline uint64_t key_at(item, Py_ssize_t depth) noexcept:
    """Zeros stand for the bytes beyond its end."""
    cdef const unsigned char* data = <const unsigned char*>PyBytes_AS_STRING(item)
    cdef Py_ssize_t at, size = PyBytes_GET_SIZE(item)
    cdef uint64_t key = 0
    for at in range(depth, depth + KEY_SIZE):
        key = key << 8 | (data[at] if at < size else 0)
    return key
