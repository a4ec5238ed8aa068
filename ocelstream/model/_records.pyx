"""Makes and measures records, for all the other compiled modules."""

from cpython.object cimport PyObject_LengthHint
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_SET_ITEM
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.string cimport memcmp, memcpy

from ocelstream.model import records

cdef extern from *:
    """
    #include <structmember.h>
    static PyObject *slot_or_none(PyObject *owner, PyObject *slot) {
        Py_ssize_t offset = ((PyMemberDescrObject *)slot)->d_member->offset;
        PyObject *value = *(PyObject **)((char *)owner + offset);
        return Py_NewRef(value ? value : Py_None);
    }
    static PyObject *allocate(PyObject *cls, Py_ssize_t items) {
        return ((PyTypeObject *)cls)->tp_alloc((PyTypeObject *)cls, items);
    }
    static PyObject *allocate_tuple(PyObject *cls, Py_ssize_t items) {
        PyObject *made = allocate(cls, items);
    #if PY_VERSION_HEX >= 0x030E0000  /* a tuple keeps its hash, and 0 would pass for one */
        if (made) ((PyTupleObject *)made)->ob_hash = -1;
    #endif
        return made;
    }
    """
    object PyUnicode_New(Py_ssize_t size, Py_UCS4 largest)
    void* PyUnicode_DATA(object text)
    object slot_or_none(object owner, object slot)
    object allocate(object cls, Py_ssize_t items)
    object allocate_tuple(object cls, Py_ssize_t items)

cdef enum:
    NAME_SLOTS = 8192
    LONGEST_NAME = 100
    FEW_LINKS = 12

cdef object Event = records.Event, Object = records.Object
cdef object Relationship = records.Relationship, AttributeValue = records.AttributeValue
cdef Py_ssize_t BYTES_PER_PART = records.BYTES_PER_PART
cdef object NOTES_SLOT = Event._notes
cdef list recent_names = [""] * NAME_SLOTS


cdef object make_event(id, type_name, time, dict values, list links):
    record = allocate(Event, 0)
    record.id, record.type, record.time = id, type_name, time
    record.attributes, record.relationships = values, links
    return record


cdef object make_object(id, type_name, list history, list links):
    record = allocate(Object, 0)
    record.id, record.type = id, type_name
    record.attributes, record.relationships = history, links
    return record


cdef object notes_of(record):
    """Of an `Event` or an `Object`. `getattr` would raise and catch an error for most."""
    return slot_or_none(record, NOTES_SLOT)


cdef inline void fill(entry, Py_ssize_t index, item) noexcept:
    Py_INCREF(item)
    PyTuple_SET_ITEM(entry, index, item)


cdef object make_link(target, qualifier):
    link = allocate_tuple(Relationship, 2)
    fill(link, 0, target)
    fill(link, 1, qualifier)
    return link


cdef object make_change(name, time, value):
    change = allocate_tuple(AttributeValue, 3)
    fill(change, 0, name)
    fill(change, 1, time)
    fill(change, 2, value)
    return change


cdef str make_text(const char* start, Py_ssize_t size):
    """Raises UnicodeDecodeError, which is a ValueError, unless it is UTF-8."""
    cdef Py_ssize_t index
    cdef unsigned char bits = 0
    for index in range(size):
        bits |= start[index]
    if bits >= 128 or size < 2:
        return PyUnicode_DecodeUTF8(start, size, NULL)
    text = PyUnicode_New(size, 127)
    memcpy(PyUnicode_DATA(text), start, size)
    return <str>text


cdef str make_name(const char* start, Py_ssize_t size):
    """Likewise for text that repeats, which is then neither made nor hashed again."""
    cdef size_t slot = 0
    cdef Py_ssize_t index, known_size
    if size > LONGEST_NAME:
        return make_text(start, size)
    for index in range(size):
        slot = slot * 33 + <unsigned char>start[index]
    slot %= NAME_SLOTS
    name = recent_names[slot]
    cdef const char* known = utf8_of(name, &known_size)
    if known_size != size or memcmp(known, start, size):
        name = recent_names[slot] = make_text(start, size)
    return <str>name


cdef bint repeats_a_link(list links) except -1:
    """The targets must be text."""
    cdef Py_ssize_t first, second
    if len(links) > FEW_LINKS:
        return len(set(links)) < len(links)
    for first in range(1, len(links)):
        target = <str?>field(links[first], 0)
        for second in range(first):
            if target == <str?>field(links[second], 0) and links[first] == links[second]:
                return True
    return False


cdef list oldest_first(list history):
    cdef Py_ssize_t index
    for index in range(1, len(history)):
        earlier, later = field(history[index - 1], 1), field(history[index], 1)
        if later is not earlier and later < earlier:
            return records.oldest_first(history)
    return history


cpdef Py_ssize_t size_of(record) except -1:
    content = record.attributes
    cdef Py_ssize_t size = BYTES_PER_PART * (1 + len(content) + len(record.relationships))
    if isinstance(content, dict):
        for value in (<dict>content).values():
            size += length_of(value)
    else:
        for entry in content:
            size += length_of(field(entry, 2))
    return size + len(record.id)


cdef inline Py_ssize_t length_of(value) except -1:
    if type(value) is float or type(value) is int or type(value) is bool:
        return 0
    return PyObject_LengthHint(value, 0)
