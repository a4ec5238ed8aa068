"""The twin of `add_record` in `cells.py`, for a record that lies packed."""

from ocelstream.model._batches cimport PackedBatch, for_writing
from ocelstream.model._packing cimport A_TIME, Text, Value, View, make_value, next_link, next_value
from ocelstream.model._records cimport make_name, make_text
from ocelstream.model.values._times cimport seconds_of, time_text

from ocelstream.formats.sqlite.write import cells
from ocelstream.model.values import times

cdef object EPOCH_TEXT = times.format_time(times.EPOCH)
cdef Py_ssize_t BYTES_PER_VALUE = cells.BYTES_PER_VALUE


def packed(records):
    """For `add_record`. At what cannot be packed, it raises one of `NOT_PACKABLE`."""
    return for_writing(records)


def add_record(
    table, PackedBatch batch not None, Py_ssize_t index, list main not None, list links not None
):
    cdef list values = table.values, blank = table.blank, first = blank[:], row
    cdef dict slots = table.slots
    cdef Py_ssize_t before = len(main) + len(links) + len(values), start = len(values)
    cdef View record
    cdef Text target, qualifier
    cdef Value value
    cdef tuple slot
    if not 0 <= index < batch.count():
        raise IndexError
    batch.view(index, &record)
    id = first[0] = make_text(record.id.start, record.id.size)
    first[1] = time_text(&record.time) if record.is_event else EPOCH_TEXT
    main.append(id)
    main.append(make_name(record.type.start, record.type.size))
    for _ in range(record.link_count):
        next_link(&record, &target, &qualifier)
        links.append(id)
        links.append(make_text(target.start, target.size))
        links.append(make_name(qualifier.start, qualifier.size))
    for _ in range(record.value_count):
        next_value(&record, &value)
        slot, row = slots[make_name(value.name.start, value.name.size)], first
        if not record.is_event:
            if seconds_of(&value.since) or value.since.nanosecond or first[slot[0]] is not None:
                row = blank[:]
                row[0], row[1], row[2] = id, time_text(&value.since), table.columns[slot[0]]
        row[slot[0]] = cell_of(&value, slot[1])
        if row is not first:
            values.extend(row)
    values[start:start] = first
    size = batch.start_of(index + 1) - batch.start_of(index)
    return size + (len(main) + len(links) + len(values) - before) * BYTES_PER_VALUE


cdef object cell_of(Value* value, native):
    if value.tag == A_TIME:
        return time_text(&value.time)
    made = make_value(value)
    return made if type(made) is native else cells.cell_for(made)
