"""The twin of `add_rows` and `columns_of` in `rows.py`."""

from ocelstream.model._records cimport field, oldest_first, size_of

from ocelstream.formats.bundle import layout as layout_module
from ocelstream.model import records
from ocelstream.model.values import times

cdef object Event = records.Event, EPOCH = times.EPOCH
cdef Py_ssize_t BYTES_PER_CELL = layout_module.BYTES_PER_CELL
cdef tuple E2O = ("e2o", None), O2O = ("o2o", None)
cdef tuple EVENT_INDEX = ("event_index", None), OBJECT_INDEX = ("object_index", None)


def add_rows(rows, layout, record):
    cdef bint is_event = isinstance(record, Event)
    cdef dict declared = layout.declarations.of["event" if is_event else "object"][record.type]
    cdef dict values
    cdef list row, found
    cdef Py_ssize_t count = 1
    id = record.id
    if is_event:
        values, row = record.attributes, [id, record.time]
    else:
        values, row = {}, [id]
        for entry in oldest_first(record.attributes):
            name, time = field(entry, 0), field(entry, 1)
            if (time is EPOCH or time == EPOCH) and name not in values:
                values[name] = field(entry, 2)
                continue
            found = [id, time, layout.table("object", record.type).column_for(name)]
            for other in declared:
                found.append(field(entry, 2) if other == name else None)
            (<list?>rows["object_changes", record.type]).append(tuple(found))
            count += 1
    for name in declared:
        row.append(values.get(name))
    (<list?>rows["event" if is_event else "object", record.type]).append(tuple(row))
    if links := record.relationships:
        found = rows[E2O if is_event else O2O]
        for link in links:
            found.append((id, field(link, 0), field(link, 1)))
    if layout.with_indexes:
        (<list?>rows[EVENT_INDEX if is_event else OBJECT_INDEX]).append((id, record.type))
    return size_of(record) + BYTES_PER_CELL * len(declared) * count


def columns_of(list rows not None, Py_ssize_t width):
    cdef Py_ssize_t index
    return [[(<tuple?>row)[index] for row in rows] for index in range(width)]
