"""The twin of `pyarrow.array` in `arrow_rows.py`: the buffers of a column, in Arrow's layout.

Besides being slower, that function imports pandas wherever it is installed.
"""

from cpython.datetime cimport (
    import_datetime, timedelta_days, timedelta_microseconds, timedelta_seconds,
)
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.string cimport memcpy

from ocelstream.model._records cimport utf8_of

from datetime import datetime as datetime_class

from ocelstream.model.values import times

import_datetime()

cdef object EPOCH = times.EPOCH, DATETIME = datetime_class


def buffers_of(list cells not None, value_type):
    """Raises TypeError, ValueError or OverflowError unless each cell is plain, or None."""
    cdef bytearray present = bytearray((len(cells) + 7) // 8)
    cdef Py_ssize_t index
    for index in range(len(cells)):
        if cells[index] is not None:
            set_bit(present, index)
    if value_type == "string":
        return [present, *texts(cells)]
    return [present, flags(cells) if value_type == "boolean" else numbers(cells, value_type)]


cdef inline void set_bit(unsigned char* bits, Py_ssize_t index) noexcept:
    bits[index >> 3] |= 1 << (index & 7)


cdef tuple texts(list cells):
    cdef bytearray offsets = bytearray(sizeof(int32_t) * (len(cells) + 1)), data
    cdef int32_t* ends = <int32_t*><char*>offsets + 1
    cdef Py_ssize_t index, size, total = 0
    cdef const char* text
    for index in range(len(cells)):
        if (cell := cells[index]) is not None:
            utf8_of(<str?>cell, &size)
            total += size
            if total > INT32_MAX:
                raise OverflowError
        ends[index] = <int32_t>total
    data = bytearray(total)
    for index in range(len(cells)):
        if (cell := cells[index]) is not None:
            text = utf8_of(cell, &size)
            memcpy(<char*>data + ends[index] - size, text, size)
    return offsets, data


cdef bytearray flags(list cells):
    cdef bytearray data = bytearray((len(cells) + 7) // 8)
    cdef Py_ssize_t index
    for index in range(len(cells)):
        if cells[index] is True:
            set_bit(data, index)
        elif cells[index] is not False and cells[index] is not None:
            raise TypeError
    return data


cdef bytearray numbers(list cells, value_type):
    cdef bytearray data = bytearray(sizeof(int64_t) * len(cells))
    cdef Py_ssize_t index
    cdef int64_t seconds
    expected = {"integer": int, "float": float, "time": DATETIME}[value_type]
    for index in range(len(cells)):
        if (cell := cells[index]) is None:
            continue
        if type(cell) is not expected:
            raise TypeError
        if expected is float:
            (<double*><char*>data)[index] = cell
        elif expected is int:
            (<int64_t*><char*>data)[index] = cell
        else:
            delta = cell - EPOCH
            seconds = <int64_t>timedelta_days(delta) * 86400 + timedelta_seconds(delta)
            (<int64_t*><char*>data)[index] = seconds * 1000000 + timedelta_microseconds(delta)
    return data
