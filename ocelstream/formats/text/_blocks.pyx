"""What the compiled block decoders share: from the fields that they find, to a record.

A decoder moves `at` through a copy of the block, never past `end`, and undoes escapes in place. It
raises ValueError at syntax that it does not know. A record whose syntax is fine, but whose meaning
needs a rule or a warning, goes back to Python as a `RawRecord`.
"""

from libc.string cimport memset

from ocelstream.model._buffer cimport release
from ocelstream.model.intake._plain cimport (
    ABSENT, INTEGER, TEXT, add_value, raw_value, refuse_cleared, unrepeated,
)
from ocelstream.model._records cimport (
    make_change, make_event, make_link, make_name, make_object, make_text,
)

from ocelstream.model.intake import decoding
from ocelstream.model.intake import plain
from ocelstream.model.values import times

cdef object EPOCH = times.EPOCH, NOT_PLAIN = plain.NOT_PLAIN, RawRecord = plain.RawRecord
cdef object CheckedLinks = decoding.CheckedLinks


cdef char* put_character(char* out, unsigned int code) noexcept:
    """As UTF-8, which is never longer than an escape for it. Returns its end."""
    cdef int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000), index
    out[0] = <char>(code >> 6 * more | (0xFF80 >> more if more else 0))
    for index in range(1, more + 1):
        out[index] = <char>(0x80 | code >> 6 * (more - index) & 0x3F)
    return out + more + 1


cdef inline str id_in(Field* raw):
    if raw.token != TEXT and raw.token != INTEGER:
        raise ValueError
    return make_text(raw.start, raw.size)


cdef inline str name_in(Field* raw):
    if raw.token != TEXT and raw.token != INTEGER:
        raise ValueError
    return make_name(raw.start, raw.size)


cdef inline Py_ssize_t count(Buffer* entries) noexcept:
    return entries.size // sizeof(Entry)


cdef class Block:
    def __cinit__(self, PlainDecoder plain not None, kind, bytes text not None):
        self.copy = bytearray(text)
        self.start = self.at = self.copy
        self.end = self.start + len(text)
        self.plain, self.of_events = plain, kind == "event"
        self.pieces = []

    def __dealloc__(self):
        release(&self.values)
        release(&self.links)

    cdef int end_record(self, char* record_start) except -1:
        """Take the fields that were found since the last record. `at` must be at this one's end."""
        try:
            record = self.plain_record()
        except NOT_PLAIN:
            self.pieces.append(self.raw_record(record_start))
            self.batch = None
        else:
            if self.batch is None:
                self.batch = []
                self.pieces.append(self.batch)
            self.batch.append(record)
        memset(&self.own, 0, sizeof(Entry))
        self.values.size = self.links.size = 0
        return 0

    cdef object plain_record(self):
        cdef Entry* entry
        cdef Py_ssize_t index
        cdef list links, history, gaps = None
        cdef dict declared, attributes
        if not (id := id_in(&self.own.name)):
            raise ValueError
        type_name = name_in(&self.own.value)
        links = self.plain_links()
        if self.of_events:
            declared, attributes = self.plain.event_types[type_name], {}
            for index in range(count(&self.values)):
                entry = <Entry*>self.values.data + index
                name = name_in(&entry.name)
                add_value(attributes, name, self.plain.value_in(declared[name], &entry.value))
            time = self.plain.time_in(&self.own.time)
            return make_event(id, type_name, time, attributes, links)
        declared, history = self.plain.object_types[type_name], []
        for index in range(count(&self.values)):
            entry = <Entry*>self.values.data + index
            name = name_in(&entry.name)
            time = EPOCH if entry.time.token == ABSENT else self.plain.time_in(&entry.time)
            if (value := self.plain.value_in(declared[name], &entry.value)) is not None:
                history.append(make_change(name, time, value))
            else:
                gaps = gaps or []
                gaps.append(name)
        if gaps:
            refuse_cleared(history, gaps)
        return make_object(id, type_name, history, links)

    cdef list plain_links(self):
        cdef Entry* entry
        cdef Py_ssize_t index
        cdef list links = []
        for index in range(count(&self.links)):
            entry = <Entry*>self.links.data + index
            qualifier = "" if entry.value.token == ABSENT else name_in(&entry.value)
            links.append(make_link(id_in(&entry.name), qualifier))
        return unrepeated(links)

    cdef object raw_record(self, char* record_start):
        cdef Entry* entry
        cdef Py_ssize_t index
        cdef list values = []
        for index in range(count(&self.values)):
            entry = <Entry*>self.values.data + index
            name, value = raw_value(&entry.name), raw_value(&entry.value)
            values.append((name, value) if self.of_events else (name, raw_value(&entry.time), value))
        try:
            links = CheckedLinks(self.plain_links())
        except ValueError:
            links = []
            for index in range(count(&self.links)):
                entry = <Entry*>self.links.data + index
                links.append((raw_value(&entry.name), raw_value(&entry.value)))
        return RawRecord(
            record_start - self.start, self.at - self.start, raw_value(&self.own.name),
            raw_value(&self.own.value), raw_value(&self.own.time), values, links,
        )
