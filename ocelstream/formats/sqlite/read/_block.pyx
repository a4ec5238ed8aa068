"""The twin of `block.py`."""

from libc.string cimport memchr

from ocelstream.model.intake._plain cimport PlainDecoder, add_value, unrepeated
from ocelstream.model._records cimport (
    make_change, make_event, make_link, make_name, make_object, make_text, utf8_of,
)

from ocelstream.formats.sqlite import names
from ocelstream.formats.sqlite.read import fetching
from ocelstream.model.intake import plain as plain_module
from ocelstream.model.values import times

cdef object NOT_PLAIN = plain_module.NOT_PLAIN, EPOCH = times.EPOCH
cdef char JOINT = ord(fetching.JOINT)


def decode_while_plain(
    PlainDecoder plain not None, plan, list chunk not None, Py_ssize_t start,
    Py_ssize_t most_rows, dict rows_read not None,
):
    cdef dict type_plans = plan.types
    cdef bint of_events = plan.kind == "event"
    cdef list batch = [], rows, links
    cdef tuple main
    cdef Py_ssize_t index, links_read = 0
    try:
        for index in range(start, len(chunk)):
            main, type_name, rows, joined = chunk[index]
            links, type_plan = links_in(joined), type_plans[type_name]
            if len(links) + len(rows) >= most_rows or type(main[1]) is not str or not main[1]:
                break
            if of_events:
                batch.append(event(plain, main[1], main[2], type_plan, rows, links))
            else:
                batch.append(object_(plain, main[1], main[2], type_plan, rows, links))
            rows_read[type_name] += len(rows)
            links_read += len(links)
    except NOT_PLAIN:
        pass
    rows_read[None] += links_read
    return batch


cdef object event(PlainDecoder plain, id, type_name, plan, list rows, list links):
    cdef dict declared = plain.event_types[type_name], values = {}
    cdef tuple row, attributes = plan.attributes
    cdef Py_ssize_t index
    (row,) = rows
    for index in range(len(attributes)):
        name = attributes[index]
        add_value(values, name, plain.value_of(declared[name], row[1 + index]))
    return make_event(id, type_name, plain.time_of(row[0]), values, links)


cdef object object_(PlainDecoder plain, id, type_name, plan, list rows, list links):
    cdef dict declared = plain.object_types[type_name], by_column = plan.by_column
    cdef tuple row, attributes = plan.attributes
    cdef list history = []
    cdef Py_ssize_t index, first, stop
    if rows and rows[0][1]:
        raise ValueError
    for row in rows:
        first, stop, changed = 0, len(attributes), row[1]
        if changed:
            first = by_column[changed if changed in by_column else names.fold(changed)]
            stop = first + 1
        time = EPOCH if row[0] is None else plain.time_of(row[0])
        for index in range(first, stop):
            if changed or row[2 + index] is not None:
                name = attributes[index]
                if (value := plain.value_of(declared[name], row[2 + index])) is None:
                    raise ValueError  # perhaps a cleared value
                history.append(make_change(name, time, value))
    return make_object(id, type_name, history, links)


cdef list links_in(joined):
    """A TypeError if the relations were fetched as rows."""
    cdef Py_ssize_t size
    cdef const char* at = utf8_of(joined, &size)
    cdef const char* end = at + size
    cdef const char* middle
    cdef list links = []
    at = next_joint(at, end)
    while at < end:
        middle = next_joint(at + 1, end)
        if middle == end:
            raise ValueError
        target = make_text(at + 1, middle - at - 1)
        at = next_joint(middle + 1, end)
        links.append(make_link(target, make_name(middle + 1, at - middle - 1)))
    return unrepeated(links)


cdef inline const char* next_joint(const char* at, const char* end) noexcept:
    cdef const char* found = <const char*>memchr(at, JOINT, end - at)
    return end if found == NULL else found
