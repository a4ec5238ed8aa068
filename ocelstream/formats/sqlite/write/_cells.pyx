"""The twin of `add_record` in `cells.py`."""

from cpython.datetime cimport PyDateTime_Check, import_datetime

from ocelstream.model._records cimport field, oldest_first
from ocelstream.model.values._times cimport time_text

from ocelstream.formats.sqlite.write import cells
from ocelstream.model import records
from ocelstream.model.values import times

import_datetime()

cdef object Event = records.Event, EPOCH = times.EPOCH, EPOCH_TEXT = time_text(times.EPOCH)
cdef Py_ssize_t BYTES_PER_VALUE = cells.BYTES_PER_VALUE


def add_record(table, record, list main not None, list links not None):
    cdef list values = table.values, blank = table.blank, first = blank[:], row
    cdef dict slots = table.slots
    cdef Py_ssize_t before = len(main) + len(links) + len(values), start = len(values)
    id = first[0] = record.id
    cdef Py_ssize_t size = len(id)
    main.append(id)
    main.append(record.type)
    for link in record.relationships:
        links.append(id)
        links.append(field(link, 0))
        links.append(field(link, 1))
        size += len(field(link, 0)) + len(field(link, 1))
    if isinstance(record, Event):
        first[1] = time_text(record.time)
        for name, value in (<dict?>record.attributes).items():
            size += set_cell(first, slots[name], value)
    else:
        first[1] = EPOCH_TEXT
        for entry in oldest_first(record.attributes):
            slot, time, row = slots[field(entry, 0)], field(entry, 1), first
            if (time is not EPOCH and time != EPOCH) or first[slot[0]] is not None:
                row = blank[:]
                row[0], row[1], row[2] = id, time_text(time), table.columns[slot[0]]
            size += set_cell(row, slot, field(entry, 2))
            if row is not first:
                values.extend(row)
    values[start:start] = first
    return size + (len(main) + len(links) + len(values) - before) * BYTES_PER_VALUE


cdef Py_ssize_t set_cell(list row, tuple slot, value) except -1:
    if type(value) is slot[1]:
        row[slot[0]] = value
    else:
        row[slot[0]] = time_text(value) if PyDateTime_Check(value) else cells.cell_for(value)
    return len(value) if type(value) is str else 0
