"""The twin of `block.py`."""

from libc.string cimport memchr

from ocelstream.model._batches cimport PackedBatch
from ocelstream.model._buffer cimport Buffer
from ocelstream.model._packing cimport (
    Draft, Text, Value, begin_links, begin_values, copy_value, put_head, put_name, put_text, text_of,
)
from ocelstream.model.intake._plain cimport PlainDecoder
from ocelstream.model.values._times cimport Time

from ocelstream.formats.sqlite import names
from ocelstream.formats.sqlite.read import fetching
from ocelstream.model.intake import plain as plain_module

cdef object NOT_PLAIN = (*plain_module.NOT_PLAIN, OverflowError)
cdef char JOINT = ord(fetching.JOINT)


def decode_while_plain(
    PlainDecoder plain not None, plan, list chunk not None, Py_ssize_t start,
    Py_ssize_t most_rows, dict rows_read not None,
):
    cdef dict type_plans = plan.types
    cdef bint of_events = plan.kind == "event"
    cdef PackedBatch batch = PackedBatch()
    cdef list rows
    cdef tuple main
    cdef Draft draft
    cdef Py_ssize_t index, links, links_read = 0
    try:
        for index in range(start, len(chunk)):
            main, type_name, rows, joined = chunk[index]
            if not text_of(main[1]).size:
                break
            if of_events:
                put_event(&batch.data, &draft, plain, main, type_plans[type_name], rows)
            else:
                put_object(&batch.data, &draft, plain, main, type_plans[type_name], rows)
            links = put_links(&batch.data, &draft, text_of(joined))  # not text if fetched as rows
            if links + len(rows) >= most_rows or (links > 1 and batch.is_repeating_a_link()):
                break
            batch.end_record()
            rows_read[type_name] += len(rows)
            links_read += links
    except NOT_PLAIN:
        pass
    batch.drop_unfinished()
    rows_read[None] += links_read
    return batch


cdef int put_event(Buffer* out, Draft* draft, PlainDecoder plain, tuple main, plan, list rows) except -1:
    cdef dict declared = plain.event_types[main[2]]
    cdef tuple row, attributes = plan.attributes
    cdef Py_ssize_t index
    cdef Time time
    cdef Value value
    (row,) = rows
    plain.take_time(row[0], &time)
    put_head(out, text_of(main[1]), text_of(main[2]), &time)
    begin_values(out, draft)
    for index in range(len(attributes)):
        name = attributes[index]
        if plain.take_value(declared[name], row[1 + index], &value):
            put_name(out, draft, text_of(name), NULL)
            copy_value(out, &value)
    return 0


cdef int put_object(Buffer* out, Draft* draft, PlainDecoder plain, tuple main, plan, list rows) except -1:
    cdef dict declared = plain.object_types[main[2]], by_column = plan.by_column
    cdef tuple row, attributes = plan.attributes
    cdef Py_ssize_t index, first, stop
    cdef Value value
    if rows and rows[0][1]:
        raise ValueError
    put_head(out, text_of(main[1]), text_of(main[2]), NULL)
    begin_values(out, draft)
    for row in rows:
        first, stop, changed = 0, len(attributes), row[1]
        if changed:
            first = by_column[changed if changed in by_column else names.fold(changed)]
            stop = first + 1
        plain.take_since(row[0], &value.since)
        for index in range(first, stop):
            if changed or row[2 + index] is not None:
                name = attributes[index]
                if not plain.take_value(declared[name], row[2 + index], &value):
                    raise ValueError  # perhaps a cleared value
                put_name(out, draft, text_of(name), &value.since)
                copy_value(out, &value)
    return 0


cdef Py_ssize_t put_links(Buffer* out, Draft* draft, Text joined) except -1:
    """`joined` has a joint before each target and each qualifier. Returns the number of links."""
    cdef const char* end = joined.start + joined.size
    cdef const char* at = next_joint(joined.start, end)
    cdef const char* following
    cdef Py_ssize_t index, joints = 0
    for index in range(joined.size):
        joints += joined.start[index] == JOINT
    if joints % 2:
        raise ValueError
    begin_links(out, draft, joints // 2)
    while at < end:
        following = next_joint(at + 1, end)
        put_text(out, Text(at + 1, following - at - 1))
        at = following
    return joints // 2


cdef inline const char* next_joint(const char* at, const char* end) noexcept:
    cdef const char* found = <const char*>memchr(at, JOINT, end - at)
    return end if found == NULL else found
