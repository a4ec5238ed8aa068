from ocelstream.formats.text._blocks cimport Block
from ocelstream.model.intake._plain cimport Field


cdef int read_text(Block block, Field* text, char stop) except -1
cdef int expect(Block block, const char* word) except -1
