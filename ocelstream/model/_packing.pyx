"""The twin of `packing.py`. Its bytes are its own, and `_packing.pxd` draws them."""

from ocelstream.model._buffer cimport content, release
from ocelstream.model._records cimport (
    field, make_change, make_event, make_link, make_name, make_object, make_text, notes_of,
)
from ocelstream.model.values._times cimport make_time, take_apart

import pickle

from ocelstream.model import notes, records

cdef object Event = records.Event, Object = records.Object


def pack(record):
    cdef Buffer out = Buffer(NULL, 0, 0)
    try:
        put_record(&out, record, None)
        if (noted := notes_of(record)) is not None:
            put_notes(&out, 0, notes.pack_notes(noted))
        return content(&out)
    except (ValueError, TypeError, OverflowError):
        return pickle.dumps(record, pickle.HIGHEST_PROTOCOL)
    finally:
        release(&out)


def unpack(bytes data not None):
    cdef View view
    if data[0] not in b"EOeo":
        return pickle.loads(data)
    open_view(&view, data, <const char*>data + len(data))
    return make_record(&view)


cdef object make_record(View* view):
    record = make_fields(view)
    if view.has_notes:
        record._notes = notes.unpack_notes(take_notes(view))
    return record


cdef object make_fields(View* view):
    cdef Text target, qualifier
    cdef Value value
    cdef list links = [], history
    cdef dict values
    id, type_name = make_text(view.id.start, view.id.size), make_name(view.type.start, view.type.size)
    for _ in range(view.link_count):
        next_link(view, &target, &qualifier)
        role = make_name(qualifier.start, qualifier.size)
        links.append(make_link(make_text(target.start, target.size), role))
    if view.is_event:
        values = {}
        for _ in range(view.value_count):
            next_value(view, &value)
            values[make_name(value.name.start, value.name.size)] = make_value(&value)
        return make_event(id, type_name, make_time(&view.time), values, links)
    history = []
    for _ in range(view.value_count):
        next_value(view, &value)
        name = make_name(value.name.start, value.name.size)
        history.append(make_change(name, make_time(&value.since), make_value(&value)))
    return make_object(id, type_name, history, links)


cdef object make_value(Value* value):
    if value.tag == A_TEXT:
        return make_text(value.text.start, value.text.size)
    if value.tag == AN_INTEGER:
        return value.integer
    if value.tag == A_FLOAT:
        return value.fraction
    return make_time(&value.time) if value.tag == A_TIME else value.tag == A_TRUE


cdef int put_record(Buffer* out, record, list history) except -1:
    """Without its notes. `history` may stand for an object's own.

    Raises TypeError, ValueError or OverflowError at whatever does not fit the layout.
    """
    cdef Draft draft
    cdef Time time
    cdef bint is_event = type(record) is Event
    if not is_event and type(record) is not Object:
        raise TypeError
    if is_event:
        take_apart(record.time, &time)
    id, type_name = record.id, record.type
    put_head(out, text_of(id), text_of(type_name), &time if is_event else NULL)
    begin_values(out, &draft)
    if is_event:
        for name, value in (<dict?>record.attributes).items():
            put_name(out, &draft, text_of(name), NULL)
            put_value(out, value)
    else:
        for entry in <list?>record.attributes if history is None else history:
            name = field(entry, 0)
            take_apart(field(entry, 1), &time)
            put_name(out, &draft, text_of(name), &time)
            put_value(out, field(entry, 2))
    cdef list links = record.relationships
    begin_links(out, &draft, len(links))
    for link in links:
        target, qualifier = field(link, 0), field(link, 1)
        put_text(out, text_of(target))
        put_text(out, text_of(qualifier))
    return 0


cdef int put_value(Buffer* out, given) except -1:
    cdef Value value
    take_value_apart(given, &value)
    return copy_value(out, &value)


cdef int take_value_apart(given, Value* value) except -1:
    if type(given) is str:
        value.tag, value.text = A_TEXT, text_of(given)
    elif given is True or given is False:
        value.tag = A_TRUE if given else A_FALSE
    elif type(given) is int:
        value.tag, value.integer = AN_INTEGER, given
    elif type(given) is float:
        value.tag, value.fraction = A_FLOAT, given
    else:
        value.tag = A_TIME
        take_apart(given, &value.time)
    return 0


cdef int copy_value(Buffer* out, Value* value) except -1:
    """Without its name."""
    put_tag(out, value.tag)
    if value.tag == A_TEXT:
        put_text(out, value.text)
    elif value.tag == AN_INTEGER:
        put(out, &value.integer, sizeof(int64_t))
    elif value.tag == A_FLOAT:
        put(out, &value.fraction, sizeof(double))
    elif value.tag == A_TIME:
        put(out, &value.time, sizeof(Time))
    return 0
