from libc.string cimport memcmp, strlen

from ocelstream.model._batches cimport PackedBatch
from ocelstream.model._buffer cimport Buffer
from ocelstream.model._packing cimport Draft
from ocelstream.model.intake._plain cimport Field, PlainDecoder


cdef struct Entry:  # a record's id, time and type; or an attribute; or a relation, without a time
    Field name
    Field time
    Field value


cdef class Block:
    cdef bytearray copy
    cdef char* start
    cdef char* at
    cdef char* end
    cdef PlainDecoder plain
    cdef bint of_events
    cdef Entry head  # the id, type and time of the record
    cdef Buffer values, links
    cdef set filled, blank  # the names of the record's attributes with and without a value
    cdef list pieces
    cdef PackedBatch batch  # that the next record joins

    cdef int end_record(self, char* record_start) except -1
    cdef int pack_record(self) except -1
    cdef int pack_values(self, Buffer* out, Draft* draft, dict declared) except -1
    cdef list plain_links(self)
    cdef object raw_record(self, char* record_start)


cdef char* put_character(char* out, unsigned int code) noexcept


cdef inline int hex_digit(char digit) noexcept:
    """-1 if it is none."""
    if c'0' <= digit <= c'9':
        return digit - c'0'
    return (digit | 32) - c'a' + 10 if c'a' <= digit | 32 <= c'f' else -1


cdef inline bint accept_word(Block block, const char* word) noexcept:
    """Consume it, if it comes next."""
    cdef Py_ssize_t size = strlen(word)
    if block.end - block.at < size or memcmp(block.at, word, size):
        return False
    block.at += size
    return True


cdef inline int next_byte(Block block) noexcept:
    """After any white space, which is consumed. -1 at the end."""
    cdef char* at = block.at
    while at < block.end and at[0] <= 32 and at[0] in b" \t\r\n":
        at += 1
    block.at = at
    return <unsigned char>at[0] if at < block.end else -1
