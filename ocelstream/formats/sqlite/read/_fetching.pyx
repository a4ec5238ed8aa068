"""The twin of `fill_chunk` in `fetching.py`. A helper process imports it, so it imports little."""

from ocelstream.formats.sqlite.read import fetching

cdef str JOINT = fetching.JOINT
cdef Py_ssize_t ROW_SIZE = fetching.ROW_SIZE


def fill_chunk(fetcher, main_rows, list chunk not None, Py_ssize_t chunk_bytes):
    cdef dict runs = fetcher.runs
    cdef Py_ssize_t size = 0, most_rows = fetcher.most_rows, room = fetcher.room_for_a_run
    cdef tuple main
    cdef list rows
    for main in main_rows:
        type_name = main[2] if type(main[2]) is str else fetcher.type_name(main[2])
        if (rows := next_run(runs, type_name, main[1], most_rows, room)) is None:
            rows = fetcher.look_up(type_name, main)
        size += ROW_SIZE
        if (links := main[-1]) is not None and can_be_split(links):
            size += len(links)
        else:
            links = fetcher.links_of(main)
            size += ROW_SIZE * len(links)
        for row in rows:
            size += size_of(row)
        chunk.append((main, type_name, rows, links))
        if size >= chunk_bytes:
            return True
    return False


cdef list next_run(dict runs, type_name, id, Py_ssize_t most_rows, Py_ssize_t room):
    cdef list run = runs.get(type_name), rows = []
    cdef tuple row
    if run is None or (<tuple>run[1])[-1] != id:
        return None
    cursor, row = run
    try:
        while row is not None and row[-1] == id and len(rows) < most_rows:
            rows.append(row)
            row = next(cursor, None)
    except fetching.DAMAGE:
        row = rows = None
    run[1] = row
    if row is None or size_of(row) > room:
        del runs[type_name]
    return rows


cdef bint can_be_split(str joined) except -1:
    cdef Py_ssize_t joints = 0, links = 0
    cdef Py_UCS4 character, joint = JOINT[0]
    for character in joined:
        if character == joint:
            joints += 1
        elif not joints:
            links = 10 * links + <int>character - c'0'
    return joints == 2 * links


cdef Py_ssize_t size_of(tuple row) except -1:
    cdef Py_ssize_t size = 0
    for cell in row:
        size += len(cell) if type(cell) is str or type(cell) is bytes else 8
    return size
