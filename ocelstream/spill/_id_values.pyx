"""The twin of `id_values.py`: a hash table of places in one block of entries.

    entry    its value in 4 bytes, the size of its id in 1, and the id in UTF-8

A size of 255 is followed by the true one. An id of 32 hex digits, such as a UUID, is held as its
form and 16 bytes. The caller keeps the block below 4 GB.
"""

from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8
from libc.stdint cimport UINT32_MAX, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcmp, memcpy, memset

from ocelstream.model._buffer cimport Buffer, content, put, release
from ocelstream.model._packing cimport Reader, Text, take, take_text

cdef enum Keep:
    LARGEST
    SUM
    FIRST
    LAST

cdef enum:
    MISSING = 0
    VALUE_SIZE = 4
    HEAD_SIZE = VALUE_SIZE + 1
    SIZE_IN_A_LIST = 130  # of an id and its value, besides the text
    LONG = 255
    FIRST_SLOTS = 64
    # A form is the first of these, which UTF-8 never has, with any of the others.
    HEX = 0xF8
    DASHES = 1
    UPPER = 2
    LOWER = 4
    NO_DIGIT = 0xFF

cdef uint8_t[256] DIGITS, CASES
for character in range(256):
    is_digit = character in b"0123456789abcdefABCDEF"
    DIGITS[character] = int(chr(character), 16) if is_digit else NO_DIGIT
    CASES[character] = UPPER if character in b"ABCDEF" else LOWER if character in b"abcdef" else 0

cdef uint64_t SEED = hash("ocelstream") & 0xFFFFFFFFFFFFFFFF  # another in each process
cdef uint64_t MIXER = 0x9E3779B97F4A7C15


cdef class IdValues:
    cdef Keep keep
    cdef uint8_t* block
    cdef uint32_t* slots  # each 0, or the place of an entry plus 1
    cdef size_t used, room, slot_count, entries
    cdef uint8_t[17] shortened  # the latest id of hex digits
    cdef bytes unusual  # keeps the latest id with a lone surrogate alive

    def __cinit__(self, int keep):
        self.keep = <Keep>keep
        self.spread_over(FIRST_SLOTS)

    def __dealloc__(self):
        free(self.block)
        free(self.slots)

    @property
    def size(self):
        return self.used + (self.slot_count - FIRST_SLOTS) * sizeof(uint32_t)

    def put(self, ids, values):
        cdef uint32_t value
        if isinstance(values, int):
            value = values
            for id in ids:
                self.put_one(self.text_of(id), value)
        else:
            for id, number in zip(ids, values):
                self.put_one(self.text_of(id), number)

    def get(self, ids):
        cdef uint32_t place
        cdef list found = []
        for id in ids:
            place = self.slot_of(self.text_of(id))[0]
            found.append(self.value_at(place - 1) if place else MISSING)
        return found

    def items(self, uint32_t least, Py_ssize_t size):
        cdef size_t place = 0
        cdef Py_ssize_t room = size
        cdef list ids = [], values = []
        while place < self.used:
            if self.value_at(place) >= least:
                ids.append(id := id_of(self.text_at(place)))
                values.append(self.value_at(place))
                room -= len(id) + SIZE_IN_A_LIST
                if room <= 0:
                    yield ids, values
                    ids, values, room = [], [], size
            place = self.after(place)
        if ids:
            yield ids, values

    def buckets_of(self, ids, uint8_t count):
        return bytes([bucket_of(self.text_of(id), count) for id in ids])

    def shares(self, uint8_t count, size_t size):
        """A share is entries as they lie in the block."""
        cdef size_t place = 0, stop
        cdef Buffer[256] shares
        while place < self.used:
            memset(shares, 0, sizeof(shares))
            try:
                stop = min(place + size + 1, self.used)
                while place < stop:
                    share = &shares[bucket_of(self.text_at(place), count)]
                    put(share, self.block + place, self.after(place) - place)
                    place = self.after(place)
                found = [content(&shares[bucket]) for bucket in range(count)]
            finally:
                for bucket in range(count):
                    release(&shares[bucket])
            yield found

    def absorb(self, bytes share not None):
        cdef Reader reader = Reader(share, <const char*>share + len(share))
        cdef Text id
        cdef uint32_t value
        while reader.at < reader.end:
            memcpy(&value, take(&reader, VALUE_SIZE), VALUE_SIZE)
            take_text(&reader, &id)
            self.put_one(id, value)

    cdef Text text_of(self, str id) except *:
        cdef Text text
        try:
            text.start = PyUnicode_AsUTF8AndSize(id, &text.size)
        except UnicodeEncodeError:
            self.unusual = id.encode("utf-8", "surrogatepass")
            text = Text(self.unusual, len(self.unusual))
        if shorten(text, self.shortened):
            return Text(<const char*>self.shortened, sizeof(self.shortened))
        return text

    cdef inline uint32_t value_at(self, size_t place) noexcept:
        cdef uint32_t value
        memcpy(&value, self.block + place, VALUE_SIZE)
        return value

    cdef inline Text text_at(self, size_t place) noexcept:
        cdef Text text = Text(<const char*>self.block + place + HEAD_SIZE, self.block[place + VALUE_SIZE])
        if text.size == LONG:
            memcpy(&text.size, text.start, sizeof(text.size))
            text.start += sizeof(text.size)
        return text

    cdef inline size_t after(self, size_t place) noexcept:
        cdef Text text = self.text_at(place)
        return <const uint8_t*>text.start + text.size - self.block

    cdef uint32_t* slot_of(self, Text text) noexcept:
        """The one that has the id, or else the free one where it belongs."""
        cdef size_t slot = hash_of(text) & (self.slot_count - 1)
        cdef Text other
        while self.slots[slot]:
            other = self.text_at(self.slots[slot] - 1)
            if other.size == text.size and not memcmp(other.start, text.start, text.size):
                break
            slot = (slot + 1) & (self.slot_count - 1)
        return self.slots + slot

    cdef int put_one(self, Text text, uint32_t value) except -1:
        cdef uint32_t* slot = self.slot_of(text)
        if slot[0]:
            value = united(self.keep, self.value_at(slot[0] - 1), value)
            memcpy(self.block + slot[0] - 1, &value, VALUE_SIZE)
            return 0
        slot[0] = self.append(text, value) + 1
        self.entries += 1
        return self.spread_over(2 * self.slot_count) if 3 * self.entries > 2 * self.slot_count else 0

    cdef Py_ssize_t append(self, Text text, uint32_t value) except -1:
        """Returns the place of the new entry."""
        cdef size_t place = self.used, head = HEAD_SIZE + (0 if text.size < LONG else sizeof(text.size))
        cdef size_t needed = place + head + text.size
        cdef void* larger
        if needed > self.room:
            larger = realloc(self.block, 2 * needed) if needed < UINT32_MAX else NULL
            if larger == NULL:
                raise MemoryError
            self.block, self.room = <uint8_t*>larger, min(2 * needed, <size_t>UINT32_MAX - 1)
        memcpy(self.block + place, &value, VALUE_SIZE)
        self.block[place + VALUE_SIZE] = min(text.size, LONG)
        if text.size >= LONG:
            memcpy(self.block + place + HEAD_SIZE, &text.size, sizeof(text.size))
        memcpy(self.block + place + head, text.start, text.size)
        self.used = needed
        return place

    cdef int spread_over(self, size_t slot_count) except -1:
        cdef size_t place = 0, slot
        cdef uint32_t* slots = <uint32_t*>calloc(slot_count, sizeof(uint32_t))
        if slots == NULL:
            raise MemoryError
        free(self.slots)
        self.slots, self.slot_count = slots, slot_count
        while place < self.used:
            slot = hash_of(self.text_at(place)) & (slot_count - 1)
            while slots[slot]:
                slot = (slot + 1) & (slot_count - 1)
            slots[slot] = place + 1
            place = self.after(place)
        return 0


cdef inline uint32_t united(Keep keep, uint32_t earlier, uint32_t later) except 0:
    if keep == SUM:
        if later > UINT32_MAX - earlier:
            raise OverflowError("an id is counted too often")
        return earlier + later
    if keep == LARGEST:
        return max(earlier, later)
    return earlier if keep == FIRST else later


cdef inline bint shorten(Text text, uint8_t* to) noexcept:
    """False unless the text is 32 hex digits in one case, with a UUID's dashes or with none."""
    cdef const uint8_t* at = <const uint8_t*>text.start
    cdef uint8_t form = HEX | (DASHES if text.size == 36 else 0)
    cdef int number
    if text.size != 32 and text.size != 36:
        return False
    for number in range(16):
        if form & DASHES and number in (4, 6, 8, 10):
            if at[0] != ord("-"):
                return False
            at += 1
        if DIGITS[at[0]] | DIGITS[at[1]] == NO_DIGIT:
            return False
        to[1 + number] = DIGITS[at[0]] << 4 | DIGITS[at[1]]
        form |= CASES[at[0]] | CASES[at[1]]
        at += 2
    to[0] = form
    return not (form & UPPER and form & LOWER)


cdef str id_of(Text text):
    cdef uint8_t form = text.start[0] if text.size else 0
    if form < HEX:
        return PyUnicode_DecodeUTF8(text.start, text.size, "surrogatepass")
    id = text.start[1 : text.size].hex()
    if form & DASHES:
        id = f"{id[:8]}-{id[8:12]}-{id[12:16]}-{id[16:20]}-{id[20:]}"
    return id.upper() if form & UPPER else id


cdef inline uint8_t bucket_of(Text text, uint8_t count) except? 255:
    """By the upper half of the hash, since the lower one chooses the slot."""
    return (hash_of(text) >> 32) % count


cdef inline uint64_t hash_of(Text text) noexcept:
    cdef uint64_t state = SEED ^ <uint64_t>text.size, word
    cdef Py_ssize_t at = 0
    while at < text.size:
        word = 0
        memcpy(&word, text.start + at, min(8, text.size - at))
        state = (state ^ word) * MIXER
        state ^= state >> 32
        at += 8
    state *= MIXER
    return state ^ (state >> 32)
