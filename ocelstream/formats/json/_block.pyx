"""The twin of `block.py`: finds the fields of records in JSON. See `text/_blocks.pyx`."""

from libc.string cimport memchr, memcmp, memset, strlen

from ocelstream.formats.text._blocks cimport (
    Block, Entry, accept_word, hex_digit, next_byte, put_character,
)
from ocelstream.model._buffer cimport Buffer, put
from ocelstream.model.intake._plain cimport ABSENT, FRACTION, INTEGER, NO, TEXT, YES, Field

cdef enum:
    LONGEST_NUMBER = 40
    USUAL_DEPTH = 4

cdef enum Key:  # bits, by which a repeated key is noticed
    NAME = 1
    TIME = 2
    VALUE = 4
    ATTRIBUTES = 8
    RELATIONSHIPS = 16
    KIND = 32

cdef char[256] NEEDS_A_LOOK
for byte in range(256):
    NEEDS_A_LOOK[byte] = byte < 32 or byte in b'"\\'


def decode_elements(plain, kind, text):
    """Each is followed by a comma."""
    cdef Block block = Block(plain, kind, text)
    cdef char* start
    while next_byte(block) >= 0:
        start = block.at
        read_record(block, False)
        block.end_record(start)
        expect(block, c',')
    return block.pieces


def decode_lines(plain, kind, text):
    cdef Block block = Block(plain, kind, text)
    cdef char* end = block.end
    cdef char* start
    while block.at < end:
        block.end = <char*>memchr(block.at, c'\n', end - block.at)
        if block.end == NULL:
            block.end = end
        next_byte(block)
        start = block.at
        read_record(block, True)
        if next_byte(block) >= 0:
            raise ValueError
        block.end_record(start)
        block.at += block.at < end
    return block.pieces


def is_balanced(bytes text not None):
    cdef const char* at = text
    cdef const char* end = at + len(text)
    cdef char[USUAL_DEPTH] closers
    cdef int depth = 0
    while at < end:
        if at[0] == c'"':
            at += 1
            while at < end and at[0] != c'"':
                at += 1 + (at[0] == c'\\' and at + 1 < end)
            if at == end:
                return False
        elif at[0] in b"[{":
            if depth == USUAL_DEPTH:
                return False
            closers[depth] = c']' if at[0] == c'[' else c'}'
            depth += 1
        elif at[0] in b"]}":
            depth -= 1
            if depth < 0 or closers[depth] != at[0]:
                return False
        at += 1
    return depth == 0


cdef int read_record(Block block, bint has_kind) except -1:
    cdef Field kind
    cdef int seen = 0
    expect(block, c'{')
    while True:
        next_byte(block)
        if accept_word(block, b'"id"'):
            seen = pass_colon(block, seen, NAME)
            read_value(block, &block.head.name)
        elif accept_word(block, b'"type"'):
            seen = pass_colon(block, seen, VALUE)
            read_value(block, &block.head.value)
        elif block.of_events and accept_word(block, b'"time"'):
            seen = pass_colon(block, seen, TIME)
            read_value(block, &block.head.time)
        elif accept_word(block, b'"attributes"'):
            seen = pass_colon(block, seen, ATTRIBUTES)
            read_entries(block, &block.values, False)
        elif accept_word(block, b'"relationships"'):
            seen = pass_colon(block, seen, RELATIONSHIPS)
            read_entries(block, &block.links, True)
        elif has_kind and accept_word(block, b'"kind"'):
            seen = pass_colon(block, seen, KIND)
            read_text(block, &kind)
            if not (says(&kind, b"event") if block.of_events else says(&kind, b"object")):
                raise ValueError
        else:
            raise ValueError
        if not accept(block, c','):
            break
    if has_kind and not seen & KIND:
        raise ValueError
    return expect(block, c'}')


cdef int read_entries(Block block, Buffer* entries, bint of_links) except -1:
    cdef Entry entry
    if next_byte(block) == c'n' and accept_word(block, b"null"):
        return 0
    expect(block, c'[')
    if accept(block, c']'):
        return 0
    while True:
        read_entry(block, &entry, of_links)
        put(entries, &entry, sizeof(Entry))
        if not accept(block, c','):
            return expect(block, c']')


cdef inline int read_entry(Block block, Entry* entry, bint is_link) except -1:
    cdef int seen = 0
    memset(entry, 0, sizeof(Entry))
    expect(block, c'{')
    while True:
        next_byte(block)
        if accept_word(block, b'"objectId"') if is_link else accept_word(block, b'"name"'):
            seen = pass_colon(block, seen, NAME)
            read_value(block, &entry.name)
        elif accept_word(block, b'"qualifier"') if is_link else accept_word(block, b'"value"'):
            seen = pass_colon(block, seen, VALUE)
            read_value(block, &entry.value)
        elif not is_link and not block.of_events and accept_word(block, b'"time"'):
            seen = pass_colon(block, seen, TIME)
            read_value(block, &entry.time)
        else:
            raise ValueError
        if not accept(block, c','):
            return expect(block, c'}')


cdef inline int read_value(Block block, Field* value) except -1:
    if next_byte(block) == c'"':
        read_text(block, value)
    elif accept_word(block, b"true"):
        value.token = YES
    elif accept_word(block, b"false"):
        value.token = NO
    elif accept_word(block, b"null"):
        value.token = ABSENT
    else:
        read_number(block, value)
    return 0


cdef int read_number(Block block, Field* number) except -1:
    number.token, number.start = INTEGER, block.at
    accept_word(block, b"-")
    if not accept_word(block, b"0"):
        read_digits(block)
    if accept_word(block, b"."):
        number.token = FRACTION
        read_digits(block)
    if accept_word(block, b"e") or accept_word(block, b"E"):
        number.token = FRACTION
        accept_word(block, b"+") or accept_word(block, b"-")
        if read_digits(block) > 3:
            raise ValueError
    number.size = block.at - number.start
    if number.size > LONGEST_NUMBER or says(number, b"-0"):
        raise ValueError
    return 0


cdef inline Py_ssize_t read_digits(Block block) except -1:
    cdef char* start = block.at
    while block.at < block.end and c'0' <= block.at[0] <= c'9':
        block.at += 1
    if block.at == start:
        raise ValueError
    return block.at - start


cdef inline int read_text(Block block, Field* text) except -1:
    expect(block, c'"')
    cdef char* at = block.at
    text.token, text.start = TEXT, at
    while at < block.end and not NEEDS_A_LOOK[<unsigned char>at[0]]:
        at += 1
    block.at = at
    while not accept_word(block, b'"'):
        if accept_word(block, b"\\"):
            at = put_character(at, read_escape(block))
        elif block.at < block.end and <unsigned char>block.at[0] >= 32:
            at[0] = block.at[0]
            at += 1
            block.at += 1
        else:
            raise ValueError
    text.size = at - text.start
    return 0


cdef int read_escape(Block block) except -1:
    """The character that follows a backslash."""
    cdef const char* letters = b'"\\/bfnrt'
    cdef const char* meanings = b'"\\/\b\f\n\r\t'
    cdef int index, high, low
    for index in range(8):
        if block.at < block.end and block.at[0] == letters[index]:
            block.at += 1
            return meanings[index]
    high = read_code_unit(block)
    if not 0xD800 <= high <= 0xDFFF:
        return high
    low = read_code_unit(block) if accept_word(block, b"\\") else 0
    if high >= 0xDC00 or not 0xDC00 <= low <= 0xDFFF:
        raise ValueError
    return 0x10000 + ((high - 0xD800) << 10) + low - 0xDC00


cdef int read_code_unit(Block block) except -1:
    cdef int index, unit = 0
    if not accept_word(block, b"u") or block.end - block.at < 4:
        raise ValueError
    for index in range(4):
        if hex_digit(block.at[index]) < 0:
            raise ValueError
        unit = 16 * unit + hex_digit(block.at[index])
    block.at += 4
    return unit


cdef inline int pass_colon(Block block, int seen, Key key) except -1:
    """Returns the keys that have been seen, with this one."""
    expect(block, c':')
    if seen & key:
        raise ValueError
    return seen | key


cdef inline bint says(Field* text, const char* word) noexcept:
    return <size_t>text.size == strlen(word) and not memcmp(text.start, word, strlen(word))


cdef inline bint accept(Block block, char mark) noexcept:
    if next_byte(block) != mark:
        return False
    block.at += 1
    return True


cdef inline int expect(Block block, char mark) except -1:
    if not accept(block, mark):
        raise ValueError
    return 0
