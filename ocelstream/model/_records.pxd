cdef extern from *:
    """
    static inline const char *utf8_of(PyObject *text, Py_ssize_t *size) {
        if (!PyUnicode_CheckExact(text) || !PyUnicode_IS_COMPACT_ASCII(text))
            return PyUnicode_AsUTF8AndSize(text, size);
        *size = PyUnicode_GET_LENGTH(text);
        return PyUnicode_DATA(text);
    }
    """
    # Raises UnicodeEncodeError at a lone surrogate, and TypeError at what is not text.
    const char* utf8_of(object text, Py_ssize_t* size) except NULL

cdef object make_event(id, type_name, time, dict values, list links)
cdef object make_object(id, type_name, list history, list links)
cdef object notes_of(record)
cdef object make_link(target, qualifier)
cdef object make_change(name, time, value)
cdef str make_text(const char* start, Py_ssize_t size)
cdef str make_name(const char* start, Py_ssize_t size)
cdef bint repeats_a_link(list links) except -1
cdef list oldest_first(list history)
cpdef Py_ssize_t size_of(record) except -1


cdef inline object field(entry, Py_ssize_t index):
    """Of a named tuple, which Cython would otherwise index the slow way."""
    return (<tuple>entry)[index] if isinstance(entry, tuple) else entry[index]
