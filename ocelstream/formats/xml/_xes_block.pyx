"""The twin of `xes_block.py`. It reads text as `_block.pyx` does."""

from ocelstream.formats.text._blocks cimport Block, accept_word, next_byte
from ocelstream.formats.xml._block cimport expect, read_text
from ocelstream.model._records cimport make_name, make_text
from ocelstream.model.intake._plain cimport Field

cdef tuple TAGS = ("string", "date", "int", "float", "boolean", "id")
cdef tuple OPENINGS = tuple([f'<{tag} key="'.encode() for tag in TAGS])


def decode_traces(text):
    cdef Block block = Block(None, "event", text)
    cdef list sizes = []
    cdef dict of_traces = {}, of_events = {}
    cdef Py_ssize_t events = 0, before
    while next_byte(block) >= 0:
        expect(block, b"<trace>")
        before = events
        while next_byte(block) < 0 or not accept_word(block, b"</trace>"):
            if not accept_word(block, b"<event>"):
                read_attribute(block, of_traces, len(sizes))
                continue
            while next_byte(block) < 0 or not accept_word(block, b"</event>"):
                read_attribute(block, of_events, events)
            events += 1
        sizes.append(events - before)
    return sizes, of_traces, of_events


cdef int read_attribute(Block block, dict columns, Py_ssize_t row) except -1:
    cdef Field key, value
    cdef list cells
    cdef Py_ssize_t tag = 0
    while not accept_word(block, <bytes>OPENINGS[tag]):
        tag += 1
        if tag == len(TAGS):
            raise ValueError
    read_text(block, &key, c'"')
    expect(block, b' value="')
    read_text(block, &value, c'"')
    accept_word(block, b" ")
    expect(block, b"/>")
    if (cells := columns.get(name := (TAGS[tag], make_name(key.start, key.size)))) is None:
        cells = columns[name] = []
    if len(cells) > row:
        raise ValueError
    while len(cells) < row:
        cells.append(None)
    cells.append(make_text(value.start, value.size))
    return 0
