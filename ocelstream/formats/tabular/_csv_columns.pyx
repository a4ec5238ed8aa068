"""The twin of `csv_columns.py`."""

from ocelstream.model._buffer cimport Buffer, content, put, put_word, release
from ocelstream.model._records cimport make_text, utf8_of


def decode_columns(bytes lines not None, char delimiter, char quote, list header not None):
    cdef const char* at = lines
    cdef const char* end = at + len(lines)
    cdef const char* start
    cdef list columns = [[] for _ in header]
    cdef Py_ssize_t column, last = len(header) - 1
    cdef bint is_blank, is_header
    if not lines.endswith(b"\n"):  # which stops every search below
        return []
    while at < end and header:
        is_blank = is_header = True
        for column in range(last + 1):
            start = at
            if at[0] == quote:
                if (at := closing_quote(at + 1, quote)) == NULL:
                    return []
                cell = make_text(start + 1, at - start - 1).replace(chr(quote) * 2, chr(quote))
                at += 1
            else:
                while at[0] != delimiter and at[0] != c'\n' and at[0] != c'\r':
                    at += 1
                cell = make_text(start, at - start) if at > start else ""
            if column == last and at[0] == c'\r' and at[1] == c'\n':
                at += 1
            if not (at[0] in b"\r\n" if column == last else at[0] == delimiter):
                return []
            at += 1
            (<list>columns[column]).append(cell)
            is_blank, is_header = is_blank and not cell, is_header and cell == header[column]
        if is_blank or is_header:
            return []
    return columns


cdef const char* closing_quote(const char* at, char quote) noexcept:
    """NULL if the line ends first."""
    while at[0] not in b"\r\n":
        if at[0] == quote and at[1] != quote:
            return at
        at += 2 if at[0] == quote else 1
    return NULL


def encode_columns(columns):
    cdef list lists = [list(column) for column in columns], cells
    cdef Buffer out = Buffer(NULL, 0, 0)
    cdef Py_ssize_t row
    try:
        for row in range(len(lists[0]) if lists else 0):
            for cells in lists:
                put_cell(&out, cells[row])
                put_word(&out, b",")
            out.size -= 1
            put_word(&out, b"\r\n")
        return content(&out)
    finally:
        release(&out)


cdef inline int put_cell(Buffer* out, cell) except -1:
    cdef Py_ssize_t size, at
    cdef const char* text = utf8_of(cell, &size)
    for at in range(size):
        if text[at] in b',"\r\n':
            quoted = '"' + (<str>cell).replace('"', '""') + '"'
            text = utf8_of(quoted, &size)
            break
    return put(out, text, size) if size else 0
