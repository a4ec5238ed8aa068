"""The twin of `plain.py`. It makes no records, but the values of those that other twins pack.

A value may still be a `Field` in a block of text. Only the usual spellings are read here, and any
other goes to the same converter as in Python.
"""

from libc.math cimport fabs
from libc.string cimport memcmp

from ocelstream.model._packing cimport A_TEXT, A_TIME, take_value_apart
from ocelstream.model._records cimport make_text, utf8_of
from ocelstream.model.values._times cimport parse_usual, read_usual, take_apart

from ocelstream.model.values import fit, numbers, times

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)

cdef enum:
    EXACT_DIGITS = 15  # in a float, whose quotient by an exact power of ten is rounded correctly
    INTEGER_DIGITS = 18

cdef object EPOCH = times.EPOCH, Numeral = numbers.Numeral
cdef double EXACT_INTEGERS = numbers.EXACT_INTEGERS


cdef object usual_number(Field* raw, bint as_float):
    """None unless it is a few digits, perhaps with a minus, and for a float with a point."""
    cdef bint is_negative = raw.size > 0 and raw.start[0] == c'-'
    cdef Py_ssize_t at
    cdef long long digits = 0, scale = 0
    if not 0 < raw.size - is_negative <= (EXACT_DIGITS if as_float else INTEGER_DIGITS):
        return None
    for at in range(is_negative, raw.size):
        if c'0' <= raw.start[at] <= c'9':
            digits, scale = 10 * digits + (raw.start[at] - c'0'), 10 * scale
        elif as_float and raw.start[at] == c'.' and not scale and at > is_negative:
            scale = 1
        else:
            return None
    if as_float:
        return (-1.0 if is_negative else 1.0) * digits / max(scale, 1)
    return -digits if is_negative else digits


cdef object raw_value(Field* raw):
    """As the general parser gives it."""
    if raw.token == ABSENT:
        return None
    if raw.token == YES or raw.token == NO:
        return raw.token == YES
    text = make_text(raw.start, raw.size)
    return text if raw.token == TEXT else int(text) if raw.token == INTEGER else Numeral(text)


cdef Text checked_text(Field* raw) except *:
    """Raises UnicodeDecodeError, which is a ValueError, unless it is UTF-8."""
    cdef Py_ssize_t at
    cdef unsigned char bits = 0
    for at in range(raw.size):
        bits |= raw.start[at]
    if bits >= 128:
        make_text(raw.start, raw.size)
    return Text(raw.start, raw.size)


cdef inline object parsed_quickly(Field* raw):
    """As orjson gives it, which is what the converters expect."""
    return float(raw_value(raw)) if raw.token == FRACTION else raw_value(raw)


cdef inline bint as_field(raw, Field* text) except -1:
    if type(raw) is not str or not PyUnicode_IS_ASCII(raw):
        return False
    text.token, text.start = TEXT, utf8_of(raw, &text.size)
    return True


cdef class PlainDecoder:
    def __init__(self, declarations, times):
        self.object_types, self.event_types = declarations.of["object"], declarations.of["event"]
        self.converters = fit.quiet_converters(times)
        self.parse_time = times.parse
        self.zone_is_utc = times.is_in_utc
        self.has_patterns = times.has_patterns

    cdef int read_time(self, Field* raw, Time* time) except -1:
        if raw.token == TEXT and not self.has_patterns:
            if read_usual(raw.start, raw.size, self.zone_is_utc, time):
                return 0
        return take_apart(self.time_in(raw), time)

    cdef bint read_value(self, value_type, Field* raw, Value* value) except -1:
        """False for no value. Its text lasts until the next call."""
        cdef Py_UCS4 initial = (<str>value_type)[0]
        if raw.token == TEXT and initial == "s":
            value.tag, value.text = A_TEXT, checked_text(raw)
            return True
        if raw.token == TEXT and initial == "t" and not self.has_patterns:
            value.tag = A_TIME
            if read_usual(raw.start, raw.size, self.zone_is_utc, &value.time):
                return True
        self.latest = self.value_in(value_type, raw)
        if self.latest is not None:
            take_value_apart(self.latest, value)
        return self.latest is not None

    cdef int take_time(self, raw, Time* time) except -1:
        """This and the next two are the same for what is a Python object already."""
        cdef Field text
        if as_field(raw, &text):
            return self.read_time(&text, time)
        return take_apart(self.time_of(raw), time)

    cdef int take_since(self, raw, Time* time) except -1:
        return take_apart(EPOCH, time) if raw is None else self.take_time(raw, time)

    cdef bint take_value(self, value_type, raw, Value* value) except -1:
        cdef Field text
        if as_field(raw, &text) and (<str>value_type)[0] == "t":
            return self.read_value(value_type, &text, value)
        self.latest = self.value_of(value_type, raw)
        if self.latest is not None:
            take_value_apart(self.latest, value)
        return self.latest is not None

    cdef object time_in(self, Field* raw):
        if raw.token == FRACTION:
            raise ValueError
        time = None
        if raw.token == TEXT and not self.has_patterns:
            time = parse_usual(raw.start, raw.size, self.zone_is_utc)
        return self.parse_time(raw_value(raw)) if time is None else time

    cdef object value_in(self, value_type, Field* raw):
        cdef Py_UCS4 initial = (<str>value_type)[0]
        value = None
        if raw.token == ABSENT:
            return None
        if raw.token == YES or raw.token == NO:
            value = raw.token == YES if initial == "b" else None
        elif initial == "s":
            value = None if raw.token == FRACTION else make_text(raw.start, raw.size)
        elif initial == "i" or initial == "f":
            value = usual_number(raw, initial == "f")
        elif initial == "t":
            value = None if self.has_patterns else parse_usual(raw.start, raw.size, self.zone_is_utc)
        elif raw.size == 4 and raw.start[0] in b"tT" and not memcmp(raw.start + 1, b"rue", 3):
            value = True
        elif raw.size == 5 and raw.start[0] in b"fF" and not memcmp(raw.start + 1, b"alse", 4):
            value = False
        return self.converters[value_type](parsed_quickly(raw)) if value is None else value

    cdef object time_of(self, raw):
        cdef Field text
        if type(raw) is float:
            raise ValueError
        return self.time_in(&text) if as_field(raw, &text) else self.parse_time(raw)

    cdef object value_of(self, value_type, raw):
        cdef Py_UCS4 initial = (<str>value_type)[0]
        cdef Field text
        if raw is None or (initial == "s" and type(raw) is str):
            return raw
        if (initial == "i" and type(raw) is int) or (initial == "b" and type(raw) is bool):
            return raw
        if initial == "f" and type(raw) is float and fabs(raw) < EXACT_INTEGERS:
            return raw
        if initial == "b" and type(raw) is int and (raw == 0 or raw == 1):
            return raw == 1
        if as_field(raw, &text):
            return self.value_in(value_type, &text)
        return self.converters[value_type](raw)
