"""The twin of `shapes.py`."""

cdef enum:
    LONGEST_SHAPE = 15


def alike_texts(types, cells):
    cdef dict found = {}, of_type
    cdef list entries = [], entry
    for type_name, cell in zip(types, cells):
        if type(cell) is not str or not cell:
            continue
        if (of_type := found.get(type_name)) is None:
            of_type = found[type_name] = {}
        if (entry := of_type.get(shape := shape_of(cell))) is None:
            entry = of_type[shape] = [type_name, cell, 0]
            entries.append(entry)
        entry[2] += 1
    return [tuple(entry) for entry in entries]


cdef str shape_of(str text):
    cdef char[LONGEST_SHAPE] shape
    cdef Py_ssize_t at, size = len(text)
    cdef Py_UCS4 character
    if size > LONGEST_SHAPE:
        return text
    for at in range(size):
        character = text[at]
        if character in "-.," or (character == "0" and at == (text[0] == "-")):
            shape[at] = <char>character
        elif "0" <= character <= "9":
            shape[at] = c'1'
        else:
            return text
    return shape[:size].decode("ascii")
