"""The twin of `block.py`: finds the fields of records in XML. See `text/_blocks.pyx`.

It knows no comments, CDATA, prefixes or processing instructions.
"""

from libc.string cimport memset

from ocelstream.formats.text._blocks cimport (
    Block, Entry, accept_word, hex_digit, next_byte, put_character,
)
from ocelstream.model._buffer cimport put
from ocelstream.model.intake._plain cimport ABSENT, TEXT, Field

cdef enum Element:
    RECORD
    ATTRIBUTE
    RELATION

cdef bint[256] NEEDS_A_LOOK
for byte in range(256):
    NEEDS_A_LOOK[byte] = byte < 32 or byte in b"<>&\"'\xef"


def decode_block(plain, kind, text):
    cdef Block block = Block(plain, kind, text)
    cdef char* start
    while next_byte(block) >= 0:
        start = block.at
        if not (accept_word(block, b"<event") if block.of_events else accept_word(block, b"<object")):
            raise ValueError
        if read_start_tag(block, &block.head, RECORD):
            read_lists(block)
        block.end_record(start)
    return block.pieces


cdef int read_lists(Block block) except -1:
    """Up to the end of the record."""
    while next_byte(block) >= 0:
        if accept_word(block, b"<attributes"):
            if has_content(block):
                while next_byte(block) < 0 or not accept_word(block, b"</attributes>"):
                    read_attribute(block)
        elif accept_word(block, b"<objects"):
            if has_content(block):
                while next_byte(block) < 0 or not accept_word(block, b"</objects>"):
                    read_relation(block)
        else:
            break
    return expect(block, <const char*>b"</event>" if block.of_events else <const char*>b"</object>")


cdef inline int read_attribute(Block block) except -1:
    cdef Entry entry
    expect(block, b"<attribute")
    if read_start_tag(block, &entry, ATTRIBUTE):
        read_text(block, &entry.value, c'<')
        expect(block, b"/attribute>")
    else:
        entry.value = Field(TEXT, block.at, 0)
    return put(&block.values, &entry, sizeof(Entry))


cdef inline int read_relation(Block block) except -1:
    cdef Entry entry
    cdef const char* end_tag = b"</relationship>"
    if not accept_word(block, b"<relationship"):
        end_tag = b"</relobj>"
        if not accept_word(block, b"<relobj"):
            end_tag = b"</object>"
            expect(block, b"<object")
    if read_start_tag(block, &entry, RELATION):
        next_byte(block)
        expect(block, end_tag)
    return put(&block.links, &entry, sizeof(Entry))


cdef inline bint read_start_tag(Block block, Entry* entry, Element element) except -1:
    """From the end of its name. Returns whether the element has content."""
    cdef Field* field
    cdef char* before
    cdef int quote
    memset(entry, 0, sizeof(Entry))
    while True:
        before = block.at
        if next_byte(block) in (c'>', c'/') or block.at == before:
            return has_content(block)
        field = field_named(block, entry, element)
        quote = next_byte(block)
        if field == NULL or field.token != ABSENT or quote not in (c'"', c"'"):
            raise ValueError
        block.at += 1
        read_text(block, field, <char>quote)


cdef inline Field* field_named(Block block, Entry* entry, Element element) noexcept:
    """Consumes the name of an XML attribute. NULL if the element has none such."""
    if element == RELATION:
        if accept_word(block, b"object-id="):
            return &entry.name
        return &entry.value if accept_word(block, b"qualifier=") else NULL
    if accept_word(block, b"id=") if element == RECORD else accept_word(block, b"name="):
        return &entry.name
    if element == RECORD and accept_word(block, b"type="):
        return &entry.value
    if (element == RECORD) == block.of_events and accept_word(block, b"time="):
        return &entry.time
    return NULL


cdef inline bint has_content(Block block) except -1:
    next_byte(block)
    if accept_word(block, b">"):
        return True
    expect(block, b"/>")
    return False


cdef int read_text(Block block, Field* text, char stop) except -1:
    """`stop` is a quote for an XML attribute, or else `<`. It is consumed too."""
    cdef char* at = block.at
    text.token, text.start = TEXT, at
    while at < block.end and not NEEDS_A_LOOK[<unsigned char>at[0]]:
        at += 1
    block.at = at
    if at == block.end or at[0] != stop:
        at = read_unusual_text(block, text.start, stop)
    text.size = at - text.start
    block.at += 1
    return 0


cdef char* read_unusual_text(Block block, const char* start, char stop) except NULL:
    """Up to `stop`. Returns the end of the text, which may have become shorter."""
    cdef char* out = block.at
    cdef char byte
    while block.at < block.end:
        byte = block.at[0]
        if byte == stop:
            return out
        if accept_word(block, b"&"):
            out = put_character(out, read_reference(block))
            continue
        if byte == c'<' or (0 <= byte < 32 and not (stop == c'<' and byte in b"\t\n\r")):
            break
        if byte == c'>' and out - start >= 2 and out[-1] == out[-2] == c']':
            break
        if accept_word(block, b"\xef\xbf\xbe") or accept_word(block, b"\xef\xbf\xbf"):
            break
        if not accept_word(block, b"\r\n"):
            block.at += 1
        out[0] = c'\n' if byte == c'\r' else byte
        out += 1
    raise ValueError


cdef int read_reference(Block block) except -1:
    """The character for what follows an ampersand."""
    cdef int base, digit, code = 0
    if accept_word(block, b"amp;"):
        return c'&'
    if accept_word(block, b"quot;"):
        return c'"'
    if accept_word(block, b"apos;"):
        return c"'"
    if accept_word(block, b"lt;"):
        return c'<'
    if accept_word(block, b"gt;"):
        return c'>'
    expect(block, b"#")
    base = 16 if accept_word(block, b"x") else 10
    while not accept_word(block, b";"):
        digit = hex_digit(block.at[0]) if block.at < block.end else -1
        code = base * code + digit
        if not 0 <= digit < base or code > 0x10FFFF:
            raise ValueError
        block.at += 1
    if (code < 32 and code not in (9, 10, 13)) or 0xD800 <= code <= 0xDFFF or code in (0xFFFE, 0xFFFF):
        raise ValueError
    return code


cdef int expect(Block block, const char* word) except -1:
    if not accept_word(block, word):
        raise ValueError
    return 0
