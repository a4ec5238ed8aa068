"""The twin of `BatchMaker` in `making.py`. It packs the fields, and makes no record."""

from libc.math cimport isfinite

from ocelstream.model._batches cimport PackedBatch
from ocelstream.model._buffer cimport Buffer
from ocelstream.model._packing cimport (
    A_FLOAT, A_TIME, AN_INTEGER, Draft, Text, Value, begin_links, begin_values, copy_value,
    make_value, put_head, put_name, put_notes, put_text, text_of,
)
from ocelstream.model._records cimport field
from ocelstream.model.intake._plain cimport PlainDecoder
from ocelstream.model.values._times cimport Time, make_time, time_text

from ocelstream.model import notes
from ocelstream.model.intake import plain as plain_module
from ocelstream.model.values import types

cdef object NOT_PLAIN = (*plain_module.NOT_PLAIN, OverflowError)


cdef class BatchMaker:
    cdef PlainDecoder plain
    cdef bint of_events
    cdef dict declared, yielding
    cdef PackedBatch batch
    cdef set filled  # the names of the event's attributes

    def __cinit__(self, PlainDecoder plain not None, kind, dict yielding not None):
        self.plain, self.of_events, self.yielding = plain, kind == "event", yielding
        self.declared = plain.event_types if self.of_events else plain.object_types
        self.batch, self.filled = PackedBatch(), set()

    @property
    def size(self):
        return self.batch.data.size

    def add(self, id, type_name, time, values, links, written):
        try:
            self.pack(id, type_name, time, values, links, written)
        except NOT_PLAIN:
            self.batch.drop_unfinished()
            return False
        self.batch.end_record()
        return True

    def take(self):
        batch, self.batch = self.batch, PackedBatch()
        return batch

    cdef int pack(self, id, type_name, raw_time, values, links, written) except -1:
        cdef Buffer* out = &self.batch.data
        cdef Py_ssize_t start = out.size, count = len(links), index
        cdef Draft draft
        cdef Time time
        if type(id) is not str or not id:
            raise ValueError
        if self.of_events:
            self.plain.take_time(raw_time, &time)
        put_head(out, text_of(id), text_of(type_name), &time if self.of_events else NULL)
        begin_values(out, &draft)
        cdef set yielding = self.yielding[type_name]
        respelt = self.put_values(out, &draft, self.declared[type_name], values, yielding, written)
        begin_links(out, &draft, count)
        for index in range(count):
            target, qualifier = links[index]
            put_text(out, text_of(target))
            put_text(out, text_of(qualifier))
        if count > 1 and self.batch.is_repeating_a_link():
            raise ValueError
        if yielding:
            put_notes(out, start, notes.pack_spellings(respelt) if respelt else b"")
        return 0

    cdef list put_values(self, Buffer* out, Draft* draft, dict declared, values, set yielding, written):
        """Returns the cells that may be spelt otherwise than ours, as `spellings_in` takes them."""
        cdef Py_ssize_t index, last = 1 if self.of_events else 2
        cdef Value value
        cdef list respelt = []
        self.filled.clear()
        for index in range(len(values)):
            entry = values[index]
            name = field(entry, 0)
            if not self.of_events:
                self.plain.take_since(field(entry, 1), &value.since)
            elif name in self.filled:
                raise ValueError
            if not self.plain.take_value(declared[name], field(entry, last), &value):
                if yielding or not self.of_events:
                    raise ValueError
                continue
            self.filled.add(name)
            put_name(out, draft, text_of(name), NULL if self.of_events else &value.since)
            copy_value(out, &value)
            if name in yielding and not is_as_ours(cell := field(written[index], last), &value):
                since = None if self.of_events else make_time(&value.since)
                respelt.append((name, since, make_value(&value), types.as_text(cell)))
        return respelt


cdef bint is_as_ours(cell, Value* value) except -1:
    """False where in doubt."""
    if value.tag == A_FLOAT and isfinite(value.fraction):
        return type(cell) is float or cell == repr(value.fraction)
    if value.tag == AN_INTEGER:
        return type(cell) is int or cell == str(value.integer)
    return value.tag == A_TIME and cell == time_text(&value.time)
