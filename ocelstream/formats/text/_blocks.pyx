"""What the compiled block decoders share: from the fields that they find, to a batch.

A decoder moves `at` through a copy of the block, never past `end`, and undoes escapes in place. It
raises ValueError at syntax that it does not know. A record whose syntax is fine, but whose meaning
needs a rule or a warning, goes back to Python as a `RawRecord`.
"""

from libc.string cimport memset

from ocelstream.model._buffer cimport release
from ocelstream.model._packing cimport (
    Draft, Text, Value, begin_links, begin_values, copy_value, put_head, put_name, put_text,
)
from ocelstream.model._records cimport make_link, make_name, make_text
from ocelstream.model.intake._plain cimport ABSENT, INTEGER, TEXT, checked_text, raw_value
from ocelstream.model.values._times cimport Time, take_apart

from ocelstream.model.intake import decoding
from ocelstream.model.intake import plain
from ocelstream.model.values import times

cdef object EPOCH = times.EPOCH, NOT_PLAIN = (*plain.NOT_PLAIN, OverflowError)
cdef object RawRecord = plain.RawRecord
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


cdef inline Text text_in(Field* raw) except *:
    if raw.token != TEXT and raw.token != INTEGER:
        raise ValueError
    return checked_text(raw)


cdef inline Py_ssize_t count(Buffer* entries) noexcept:
    return entries.size // sizeof(Entry)


cdef class Block:
    def __cinit__(self, PlainDecoder plain, kind, bytes text not None):
        """Without `plain`, it is only for finding fields."""
        self.copy = bytearray(text)
        self.start = self.at = self.copy
        self.end = self.start + len(text)
        self.plain, self.of_events = plain, kind == "event"
        self.pieces, self.batch = [], PackedBatch()
        self.filled, self.blank = set(), set()

    def __dealloc__(self):
        release(&self.values)
        release(&self.links)

    cdef int end_record(self, char* record_start) except -1:
        """Take the fields that were found since the last record. `at` must be at this one's end."""
        try:
            self.pack_record()
        except NOT_PLAIN:
            self.batch.drop_unfinished()
            self.pieces.append(self.raw_record(record_start))
            self.batch = PackedBatch()
        else:
            self.batch.end_record()
            if self.batch.count() == 1:
                self.pieces.append(self.batch)
        memset(&self.head, 0, sizeof(Entry))
        self.values.size = self.links.size = 0
        return 0

    cdef int pack_record(self) except -1:
        cdef Buffer* out = &self.batch.data
        cdef Py_ssize_t index
        cdef Entry* entry
        cdef Draft draft
        cdef Time time
        if not self.head.name.size:
            raise ValueError
        types = self.plain.event_types if self.of_events else self.plain.object_types
        declared = types[name_in(&self.head.value)]
        if self.of_events:
            self.plain.read_time(&self.head.time, &time)
        id, type_name = text_in(&self.head.name), text_in(&self.head.value)
        put_head(out, id, type_name, &time if self.of_events else NULL)
        begin_values(out, &draft)
        self.pack_values(out, &draft, declared)
        begin_links(out, &draft, count(&self.links))
        for index in range(count(&self.links)):
            entry = <Entry*>self.links.data + index
            put_text(out, text_in(&entry.name))
            put_text(out, Text(NULL, 0) if entry.value.token == ABSENT else text_in(&entry.value))
        if count(&self.links) > 1 and self.batch.is_repeating_a_link():
            raise ValueError
        return 0

    cdef int pack_values(self, Buffer* out, Draft* draft, dict declared) except -1:
        cdef Entry* entry
        cdef Py_ssize_t index
        cdef Value value
        self.filled.clear()
        self.blank.clear()
        for index in range(count(&self.values)):
            entry = <Entry*>self.values.data + index
            name = name_in(&entry.name)
            if self.of_events:
                if name in self.filled:
                    raise ValueError
            elif entry.time.token == ABSENT:
                take_apart(EPOCH, &value.since)
            else:
                self.plain.read_time(&entry.time, &value.since)
            if self.plain.read_value(declared[name], &entry.value, &value):
                spelt = Text(entry.name.start, entry.name.size)
                put_name(out, draft, spelt, NULL if self.of_events else &value.since)
                copy_value(out, &value)
                self.filled.add(name)
            else:
                self.blank.add(name)
        if self.blank and not self.of_events and not self.blank.isdisjoint(self.filled):
            raise ValueError  # perhaps a cleared value
        return 0

    cdef list plain_links(self):
        cdef Entry* entry
        cdef Py_ssize_t index
        cdef list links = []
        for index in range(count(&self.links)):
            entry = <Entry*>self.links.data + index
            qualifier = "" if entry.value.token == ABSENT else name_in(&entry.value)
            links.append(make_link(id_in(&entry.name), qualifier))
        if len(set(links)) < len(links):
            raise ValueError
        return links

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
            record_start - self.start, self.at - self.start, raw_value(&self.head.name),
            raw_value(&self.head.value), raw_value(&self.head.time), values, links,
        )
