"""Recognises the records on which `shaping.py` and `conforming.py` have nothing to do."""

from cpython.long cimport PyLong_AsLongLongAndOverflow

from ocelstream.model._records cimport field, make_event, make_object, notes_of, repeats_a_link
from ocelstream.model.values._times cimport NO_FIXED_OFFSET, offset_of

from ocelstream.model import records

cdef object Event = records.Event, Object = records.Object
cdef object Relationship = records.Relationship, AttributeValue = records.AttributeValue
cdef dict NOTHING_DECLARED = {}


cpdef bint is_in_shape(record, dict types) except -1:
    """True only if, besides, each value has its declared type and all text is usual.

    False is no verdict.
    """
    cdef bint is_event = type(record) is Event
    if not is_event and type(record) is not Object:
        return False
    type_name, content, links = record.type, record.attributes, record.relationships
    if not is_usual(record.id) or not is_usual(type_name) or type(links) is not list:
        return False
    for link in <list>links:
        if type(link) is not Relationship:
            return False
        if not is_usual(field(link, 0)) or not is_usual(field(link, 1)):
            return False
    cdef dict of_kind = types["event" if is_event else "object"]
    cdef dict declared = of_kind.get(type_name, NOTHING_DECLARED)
    if type(content) is not (dict if is_event else list):
        return False
    if is_event:
        for name, value in (<dict>content).items():
            if not fits(name, value, declared):
                return False
        return offset_of(record.time) != NO_FIXED_OFFSET
    for entry in <list>content:
        if type(entry) is not AttributeValue or offset_of(field(entry, 1)) == NO_FIXED_OFFSET:
            return False
        if not fits(field(entry, 0), field(entry, 2), declared):
            return False
    return True


def conforming_copy(record, dict types not None):
    """None if it takes more than copying."""
    if not is_in_shape(record, types) or not record.id or not record.type:
        return None
    if (notes := notes_of(record)) is not None and notes.spellings:
        return None
    links = list(record.relationships)
    if repeats_a_link(links):
        return None
    if type(record) is Event:
        copy = make_event(record.id, record.type, record.time, dict(record.attributes), links)
    else:
        copy = make_object(record.id, record.type, list(record.attributes), links)
    if notes is not None:
        copy._notes = notes
    return copy


cdef bint fits(name, value, dict declared) except -1:
    cdef int is_huge = 0
    if not is_usual(name):
        return False
    if is_usual(value):
        found = "string"
    elif type(value) is float and <double>value == <double>value:
        found = "float"
    elif type(value) is int:
        PyLong_AsLongLongAndOverflow(value, &is_huge)
        found = "integer"
    elif type(value) is bool:
        found = "boolean"
    elif offset_of(value) != NO_FIXED_OFFSET:
        found = "time"
    else:
        return False
    return not is_huge and declared.get(name, found) == found


cdef inline bint is_usual(text) except -1:
    """Whether it is text that every format can hold."""
    cdef Py_UCS4 character
    if type(text) is not str:
        return False
    for character in <str>text:
        if (character < 32 and character not in "\t\n\r") or 0xD800 <= character <= 0xDFFF:
            return False
        if character == 0xFFFE or character == 0xFFFF:
            return False
    return True
