"""The twin of `Batch` in `batches.py`, which says what each operation means.

Its records lie packed in one buffer, and become Python objects only when they are asked for. To
add one, write it to `data`, and call `end_record`. A batch that was handed on is never changed.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp

from ocelstream.model._buffer cimport content, put, release
from ocelstream.model._packing cimport (
    Draft, Text, Value, begin_links, begin_values, copy_value, make_record, make_value, next_link,
    next_value, open_view, put_count, put_head, put_name, put_notes, put_record, put_text,
    take_notes, text_of,
)
from ocelstream.model._records cimport make_name, make_text, oldest_first
from ocelstream.model.values._times cimport Time, make_time, seconds_of

from collections.abc import Sequence
from hashlib import blake2b

from ocelstream.model import notes
from ocelstream.model.values import times

cdef enum:
    FEW_LINKS = 12
    KEY_SIZE = 12

cdef uint64_t KEY_OF_1970 = times.KEY_OF_1970
cdef tuple VALUE_TYPES = ("string", "integer", "float", "time", "boolean", "boolean")  # by tag


def from_packed(list items not None):
    """None if one of them did not fit the layout."""
    cdef PackedBatch batch = PackedBatch()
    for item in items:
        if (<bytes?>item)[0] not in b"EOeo":
            return None
        put(&batch.data, <const char*><bytes>item, len(item))
        batch.end_record()
    return batch


def without_notes(records):
    """Raises as `put_record` does."""
    cdef PackedBatch batch = PackedBatch()
    for record in records:
        put_record(&batch.data, record, None)
        batch.end_record()
    return batch


cdef PackedBatch for_writing(records):
    """Each attribute's values are in time order. Raises as `put_record` does."""
    cdef PackedBatch given = records if type(records) is PackedBatch else without_notes(records)
    cdef PackedBatch ordered = PackedBatch()
    cdef Py_ssize_t index
    cdef View view
    for index in range(given.count()):
        given.view(index, &view)
        if view.is_event:
            return given
        if is_in_time_order(&view):
            ordered.add_copy(given, index)
        else:
            record = given[index]
            put_record(&ordered.data, record, oldest_first(record.attributes))
            ordered.end_record()
    return ordered


@cython.final
cdef class PackedBatch:
    def __dealloc__(self):
        release(&self.data)
        release(&self.ends)

    cdef Py_ssize_t count(self) noexcept:
        return self.ends.size // sizeof(Py_ssize_t)

    cdef Py_ssize_t start_of(self, Py_ssize_t index) noexcept:
        """The index may be from 0 to the count."""
        return (<Py_ssize_t*>self.ends.data)[index - 1] if index else 0

    cdef int view(self, Py_ssize_t index, View* view) except -1:
        """The index must be below the count."""
        cdef const char* data = self.data.data
        return open_view(view, data + self.start_of(index), data + self.start_of(index + 1))

    cdef int end_record(self) except -1:
        return put(&self.ends, &self.data.size, sizeof(Py_ssize_t))

    cdef void drop_unfinished(self) noexcept:
        self.data.size = self.start_of(self.count())

    cdef bint is_repeating_a_link(self) except -1:
        """Whether the record does that has been written, and not yet ended."""
        cdef View view
        open_view(&view, self.data.data + self.start_of(self.count()), self.data.data + self.data.size)
        return repeats_a_link(&view)

    cdef int add_copy(self, PackedBatch other, Py_ssize_t index) except -1:
        cdef Py_ssize_t start = other.start_of(index)
        put(&self.data, other.data.data + start, other.start_of(index + 1) - start)
        return self.end_record()

    def __len__(self):
        return self.count()

    def __getitem__(self, index):
        cdef View view
        if isinstance(index, slice):
            return self.records()[index]
        self.view(range(self.count())[index], &view)
        return make_record(&view)

    def __iter__(self):
        return iter(self.records())

    def __reduce__(self):
        return from_packed, (self.packed(),)

    def records(self):
        cdef View view
        cdef Py_ssize_t index
        cdef list found = []
        for index in range(self.count()):
            self.view(index, &view)
            found.append(make_record(&view))
        return found

    def packed(self):
        cdef Py_ssize_t index
        return [
            self.data.data[self.start_of(index):self.start_of(index + 1)]
            for index in range(self.count())
        ]

    @property
    def kind(self):
        cdef View view
        self.view(range(self.count())[0], &view)
        return "event" if view.is_event else "object"

    def ids(self):
        cdef View view
        cdef Py_ssize_t index
        cdef list found = []
        for index in range(self.count()):
            self.view(index, &view)
            found.append(make_text(view.id.start, view.id.size))
        return found

    def types(self):
        cdef View view
        cdef Py_ssize_t index
        cdef list found = []
        for index in range(self.count()):
            self.view(index, &view)
            found.append(name_of(view.type))
        return found

    def times(self):
        cdef View view
        cdef Py_ssize_t index
        cdef list found = []
        for index in range(self.count()):
            view_event(self, index, &view)
            found.append(make_time(&view.time))
        return found

    def time_keys(self):
        cdef View view
        cdef Py_ssize_t index
        cdef list found = []
        for index in range(self.count()):
            view_event(self, index, &view)
            found.append(key_of(&view.time))
        return found

    def link_counts(self):
        cdef View view
        cdef Py_ssize_t index
        cdef list found = []
        for index in range(self.count()):
            self.view(index, &view)
            found.append(view.link_count)
        return found

    def targets(self):
        return of_links(self, True)

    def qualifiers(self):
        return of_links(self, False)

    def value_types(self):
        cdef View view
        cdef Value value
        cdef Py_ssize_t index
        cdef dict found = {}, of_type
        for index in range(self.count()):
            self.view(index, &view)
            if (of_type := found.get(type_name := name_of(view.type))) is None:
                of_type = found[type_name] = {}
            for _ in range(view.value_count):
                next_value(&view, &value)
                if (seen := of_type.get(name := name_of(value.name))) is None:
                    seen = of_type[name] = set()
                (<set>seen).add(VALUE_TYPES[value.tag])
        return found

    def columns(self):
        cdef View view
        cdef Value value
        cdef Py_ssize_t index
        cdef dict found = {}
        cdef tuple column
        for index in range(self.count()):
            self.view(index, &view)
            for _ in range(view.value_count):
                next_value(&view, &value)
                if (column := found.get(name := name_of(value.name))) is None:
                    column = found[name] = [], []
                (<list>column[0]).append(index)
                (<list>column[1]).append(make_value(&value))
        return found

    def history(self):
        cdef PackedBatch ordered = for_writing(self)
        cdef View view
        cdef Value value
        cdef Py_ssize_t index
        cdef list found = []
        for index in range(ordered.count()):
            ordered.view(index, &view)
            if view.is_event:
                raise TypeError("an event has no history")
            for _ in range(view.value_count):
                next_value(&view, &value)
                found.append((index, name_of(value.name), make_time(&value.since), make_value(&value)))
        return found

    def has_repeats(self):
        cdef View view
        cdef Py_ssize_t index
        for index in range(self.count()):
            self.view(index, &view)
            if repeats_a_link(&view) or repeats_an_instant(&view):
                return True
        return False

    def has_notes(self):
        cdef View view
        cdef Py_ssize_t index
        for index in range(self.count()):
            self.view(index, &view)
            if view.has_notes:
                return True
        return False

    def digests(self):
        cdef Buffer sorted_record = Buffer(NULL, 0, 0), parts = Buffer(NULL, 0, 0)
        cdef View view
        cdef Py_ssize_t index
        cdef list found = []
        empty = blake2b(digest_size=16)
        try:
            for index in range(self.count()):
                self.view(index, &view)
                sorted_record.size = 0
                put_sorted(&sorted_record, &view, &parts)
                digest = empty.copy()
                digest.update(content(&sorted_record))
                found.append(digest.digest())
            return found
        finally:
            release(&sorted_record)
            release(&parts)

    def only(self, bytes mask not None):
        cdef PackedBatch kept = PackedBatch()
        cdef Py_ssize_t index
        if len(mask) != self.count():
            raise ValueError("the mask is for other records")
        if 0 not in mask:
            return self
        for index in range(self.count()):
            if mask[index]:
                kept.add_copy(self, index)
        return kept

    def by_type(self):
        cdef View view
        cdef Py_ssize_t index
        cdef dict found = {}
        cdef PackedBatch of_type
        for index in range(self.count()):
            self.view(index, &view)
            if (of_type := found.get(type_name := name_of(view.type))) is None:
                of_type = found[type_name] = PackedBatch()
            of_type.add_copy(self, index)
        return found

    def with_links(self, bytes mask not None):
        cdef PackedBatch cut = PackedBatch()
        cdef View view
        cdef Py_ssize_t index, done = 0
        if len(mask) != sum(self.link_counts()):
            raise ValueError("the mask is for other relations")
        if 0 not in mask:
            return self
        for index in range(self.count()):
            self.view(index, &view)
            add_changed(cut, &view, view.type, None, <const char*>mask + done, None)
            done += view.link_count
        return cut

    def with_ids(self, list ids not None, list targets not None):
        cdef PackedBatch copies = PackedBatch()
        cdef View view
        cdef Py_ssize_t index, done = 0
        for index in range(self.count()):
            self.view(index, &view)
            view.id, view.has_notes = text_of(id := ids[index]), False
            add_changed(copies, &view, view.type, None, NULL, targets[done:done + view.link_count])
            done += view.link_count
        return copies

    def renamed(self, dict types not None, dict attributes not None):
        cdef PackedBatch changed = PackedBatch()
        cdef View view
        cdef Py_ssize_t index
        for index in range(self.count()):
            self.view(index, &view)
            old = name_of(view.type)
            new = types.get(old, old)
            add_changed(changed, &view, text_of(new), <dict?>attributes[old], NULL, None)
        return changed


Sequence.register(PackedBatch)


cdef int add_changed(
    PackedBatch batch, View* view, Text type_name, dict names, const char* links, list targets
) except -1:
    """None or NULL keeps what the record has. A mask must be as long as its links."""
    cdef Buffer* out = &batch.data
    cdef Draft draft
    cdef Value value
    cdef Text target, qualifier
    cdef Py_ssize_t index, kept = 0, start = out.size
    cdef dict own_names = {} if view.has_notes else None
    put_head(out, view.id, type_name, &view.time if view.is_event else NULL)
    begin_values(out, &draft)
    for _ in range(view.value_count):
        next_value(view, &value)
        if names is not None:
            if (new := names.get(old := name_of(value.name))) is None:
                continue
            if view.has_notes:
                own_names[old] = new
            value.name = text_of(new)
        put_name(out, &draft, value.name, NULL if view.is_event else &value.since)
        copy_value(out, &value)
    for index in range(view.link_count):
        kept += links == NULL or links[index] != 0
    begin_links(out, &draft, kept)
    for index in range(view.link_count):
        next_link(view, &target, &qualifier)
        if links == NULL or links[index]:
            put_text(out, target if targets is None else text_of(targets[index]))
            put_text(out, qualifier)
    if view.has_notes:
        noted = take_notes(view)
        if noted and names is not None:
            noted = notes.pack_notes(notes.renamed_notes(notes.unpack_notes(noted), own_names))
        put_notes(out, start, noted)
    return batch.end_record()


cdef int put_sorted(Buffer* out, View* view, Buffer* parts) except -1:
    """The record, with its values and its links each in an order of their bytes."""
    cdef Value value
    cdef Text part, target, qualifier
    put_head(out, view.id, view.type, &view.time if view.is_event else NULL)
    for _ in range(view.value_count):
        part.start = view.values.at
        next_value(view, &value)
        part.size = view.values.at - part.start
        put(parts, &part, sizeof(Text))
    move_sorted(out, parts)
    for _ in range(view.link_count):
        part.start = view.links.at
        next_link(view, &target, &qualifier)
        part.size = view.links.at - part.start
        put(parts, &part, sizeof(Text))
    return move_sorted(out, parts)


cdef int move_sorted(Buffer* out, Buffer* parts) except -1:
    """`parts` holds a `Text` for each, and is left empty."""
    cdef Text* texts = <Text*>parts.data
    cdef Py_ssize_t index, count = parts.size // sizeof(Text)
    if count > 1:
        qsort(texts, count, sizeof(Text), compare_texts)
    put_count(out, count)
    for index in range(count):
        put(out, texts[index].start, texts[index].size)
    parts.size = 0
    return 0


cdef int compare_texts(const void* first, const void* second) noexcept nogil:
    cdef Text one = (<Text*>first)[0], other = (<Text*>second)[0]
    if one.size != other.size:
        return -1 if one.size < other.size else 1
    return memcmp(one.start, other.start, one.size)


cdef list of_links(PackedBatch batch, bint targets):
    cdef View view
    cdef Text target, qualifier
    cdef Py_ssize_t index
    cdef list found = []
    for index in range(batch.count()):
        batch.view(index, &view)
        for _ in range(view.link_count):
            next_link(&view, &target, &qualifier)
            found.append(make_text(target.start, target.size) if targets else name_of(qualifier))
    return found


cdef bint repeats_a_link(View* view) except -1:
    cdef Text[FEW_LINKS] targets, qualifiers
    cdef Py_ssize_t index, earlier
    if view.link_count > FEW_LINKS:
        seen = set()
        for _ in range(view.link_count):
            next_link(view, targets, qualifiers)
            seen.add((targets.start[:targets.size], qualifiers.start[:qualifiers.size]))
        return len(seen) < view.link_count
    for index in range(view.link_count):
        next_link(view, targets + index, qualifiers + index)
        for earlier in range(index):
            if same(targets[earlier], targets[index]) and same(qualifiers[earlier], qualifiers[index]):
                return True
    return False


cdef bint repeats_an_instant(View* view) except -1:
    cdef Value value
    if view.is_event or view.value_count < 2:
        return False
    cdef set seen = set()
    for _ in range(view.value_count):
        next_value(view, &value)
        seen.add((name_of(value.name), seconds_of(&value.since), value.since.nanosecond))
    return len(seen) < view.value_count


cdef bint is_in_time_order(View* view) except -1:
    """For an object."""
    cdef Value value
    cdef int64_t seconds, latest = 0, latest_fraction = 0
    cdef Py_ssize_t index
    for index in range(view.value_count):
        next_value(view, &value)
        seconds = seconds_of(&value.since)
        if index and seconds <= latest:
            if seconds < latest or value.since.nanosecond < latest_fraction:
                return False
        latest, latest_fraction = seconds, value.since.nanosecond
    return True


cdef bytes key_of(Time* time):
    """As `time_key` in `values/times.py` makes it."""
    cdef unsigned char[KEY_SIZE] key
    cdef uint64_t seconds = KEY_OF_1970 + seconds_of(time)
    cdef int at
    for at in range(8):
        key[at] = seconds >> (56 - 8 * at) & 0xFF
    for at in range(4):
        key[8 + at] = time.nanosecond >> (24 - 8 * at) & 0xFF
    return (<char*>key)[:KEY_SIZE]


cdef inline int view_event(PackedBatch batch, Py_ssize_t index, View* view) except -1:
    batch.view(index, view)
    if not view.is_event:
        raise TypeError("an object has no time")
    return 0


cdef inline bint same(Text one, Text other) noexcept:
    return one.size == other.size and not memcmp(one.start, other.start, one.size)


cdef inline str name_of(Text text):
    return make_name(text.start, text.size)
