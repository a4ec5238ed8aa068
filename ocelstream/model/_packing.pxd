"""The layout of a packed record. Only this module and its `.pyx` know where anything lies.

    record   kind  id  type  [time]  values  links  [notes]
    kind     E for an event, which has a time, or O; in lower case if notes follow
    values   count and size in 4 bytes each, then for each: name  [time]  value
    links    count in 4 bytes, then for each: target  qualifier
    value    a tag, and then a text, 8 bytes of a number, a `Time`, or nothing for a boolean
    text     its size in 1 byte, or 255 and its size in 8; then UTF-8

An object's values have times. Numbers lie as in memory, so these bytes never leave the machine's
kind, and are never stored for long. Every read is checked, since a temporary file may be damaged.
"""

from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from ocelstream.model._buffer cimport Buffer, put
from ocelstream.model._records cimport utf8_of
from ocelstream.model.values._times cimport Time, is_on_the_calendar

cdef enum Tag:
    A_TEXT
    AN_INTEGER
    A_FLOAT
    A_TIME
    A_TRUE
    A_FALSE


cdef struct Text:
    const char* start
    Py_ssize_t size


cdef struct Reader:
    const char* at
    const char* end


cdef struct Value:  # an attribute; of the last four fields, only the one for its tag is set
    Text name
    Time since  # for an object
    Tag tag
    Text text
    int64_t integer
    double fraction
    Time time


cdef struct View:  # of a record. `next_value` and `next_link` use it up.
    bint is_event
    bint has_notes  # which `take_notes` gives once the links are used up
    Text id
    Text type
    Time time
    Py_ssize_t value_count
    Py_ssize_t link_count
    Reader values
    Reader links


cdef struct Draft:  # of a record's values, while they are written
    Py_ssize_t start
    Py_ssize_t count


cdef int put_record(Buffer* out, record, list history) except -1
cdef int take_value_apart(given, Value* value) except -1
cdef int copy_value(Buffer* out, Value* value) except -1
cdef object make_record(View* view)
cdef object make_value(Value* value)


cdef inline Text text_of(text) except *:
    """It lasts as long as the text."""
    cdef Text found
    found.start = utf8_of(text, &found.size)
    return found


cdef inline int put_tag(Buffer* out, char tag) except -1:
    return put(out, &tag, 1)


cdef inline int put_text(Buffer* out, Text text) except -1:
    cdef uint8_t small = min(text.size, 255)
    put(out, &small, 1)
    if small == 255:
        put(out, &text.size, sizeof(text.size))
    return put(out, text.start, text.size) if text.size else 0


cdef inline int put_count(Buffer* out, Py_ssize_t count) except -1:
    cdef uint32_t narrow = count
    return put(out, &narrow, sizeof(narrow))


cdef inline int put_head(Buffer* out, Text id, Text type_name, Time* time) except -1:
    """An object's `time` is NULL. The values come next."""
    put_tag(out, c'O' if time == NULL else c'E')
    put_text(out, id)
    put_text(out, type_name)
    return 0 if time == NULL else put(out, time, sizeof(Time))


cdef inline int begin_values(Buffer* out, Draft* draft) except -1:
    put_count(out, 0)
    put_count(out, 0)
    draft.start, draft.count = out.size, 0
    return 0


cdef inline int put_name(Buffer* out, Draft* draft, Text name, Time* since) except -1:
    """An event's `since` is NULL. The value comes next."""
    draft.count += 1
    put_text(out, name)
    return 0 if since == NULL else put(out, since, sizeof(Time))


cdef inline int begin_links(Buffer* out, Draft* draft, Py_ssize_t count) except -1:
    """Ends the values. Two texts for each link come next."""
    cdef uint32_t head[2]
    if max(out.size - draft.start, count) > UINT32_MAX:
        raise OverflowError
    head[0], head[1] = draft.count, out.size - draft.start
    memcpy(out.data + draft.start - 2 * sizeof(uint32_t), head, 2 * sizeof(uint32_t))
    return put_count(out, count)


cdef inline int put_notes(Buffer* out, Py_ssize_t record_start, bytes packed) except -1:
    """After the links."""
    out.data[record_start] = c'e' if out.data[record_start] == c'E' else c'o'
    return put_text(out, Text(packed, len(packed)))


cdef inline int damaged() except -1:
    raise EOFError("a temporary file is damaged")


cdef inline const char* take(Reader* reader, Py_ssize_t size) except NULL:
    if not 0 <= size <= reader.end - reader.at:
        damaged()
    reader.at += size
    return reader.at - size


cdef inline Py_ssize_t take_count(Reader* reader) except -1:
    cdef uint32_t count
    memcpy(&count, take(reader, sizeof(count)), sizeof(count))
    if count > reader.end - reader.at:
        damaged()
    return count


cdef inline int take_text(Reader* reader, Text* text) except -1:
    text.size = <uint8_t>take(reader, 1)[0]
    if text.size == 255:
        memcpy(&text.size, take(reader, sizeof(text.size)), sizeof(text.size))
    text.start = take(reader, text.size)
    return 0


cdef inline int take_time(Reader* reader, Time* time) except -1:
    memcpy(time, take(reader, sizeof(Time)), sizeof(Time))
    return 0 if is_on_the_calendar(time) else damaged()


cdef inline int open_view(View* view, const char* start, const char* end) except -1:
    cdef Reader reader = Reader(start, end)
    cdef Py_ssize_t size
    cdef char kind = take(&reader, 1)[0]
    view.is_event, view.has_notes = kind in b"Ee", kind in b"eo"
    take_text(&reader, &view.id)
    take_text(&reader, &view.type)
    if view.is_event:
        take_time(&reader, &view.time)
    view.value_count = take_count(&reader)
    size = take_count(&reader)
    view.values.at = take(&reader, size)
    view.values.end = reader.at
    view.link_count = take_count(&reader)
    view.links = reader
    return 0


cdef inline int next_value(View* view, Value* value) except -1:
    cdef Reader* reader = &view.values
    take_text(reader, &value.name)
    if not view.is_event:
        take_time(reader, &value.since)
    cdef uint8_t tag = take(reader, 1)[0]
    if tag > A_FALSE:
        damaged()
    value.tag = <Tag>tag
    if tag == A_TEXT:
        take_text(reader, &value.text)
    elif tag == AN_INTEGER:
        memcpy(&value.integer, take(reader, sizeof(int64_t)), sizeof(int64_t))
    elif tag == A_FLOAT:
        memcpy(&value.fraction, take(reader, sizeof(double)), sizeof(double))
    elif tag == A_TIME:
        take_time(reader, &value.time)
    return 0


cdef inline int next_link(View* view, Text* target, Text* qualifier) except -1:
    take_text(&view.links, target)
    return take_text(&view.links, qualifier)


cdef inline bytes take_notes(View* view):
    cdef Text packed
    take_text(&view.links, &packed)
    return packed.start[:packed.size]
