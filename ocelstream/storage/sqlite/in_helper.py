"""The helper's side of `isolation.py`. It imports little, since each use starts a new process."""

import os
from collections.abc import Callable, Generator
from itertools import count
from operator import length_hint
from typing import Any

import apsw

from ocelstream.storage import helper

SQLITE_MAGIC = b"SQLite format 3\0"
HEADER_SIZE = 100

_CHUNK_BYTES = 2**16

_connections: list[apsw.Connection] = []
_generators: dict[int, Generator[Any, None, Any]] = {}
_fetched_ahead: dict[int, tuple[Any, int | None] | Exception] = {}
_numbers = count()


def connect(open_connection: Callable[[], apsw.Connection]) -> None:
    _connections.append(db := open_connection())
    helper.last_work.append(lambda: db.close(force=True))  # rolls back what is not committed


def start(function: Callable[..., Any], arguments: tuple[object, ...]) -> tuple[Any, int | None]:
    result = function(_connections[0], *arguments)
    if not isinstance(result, Generator):
        return result, None
    _generators[number := next(_numbers)] = result
    _fetch_ahead(number)
    return advance(number)


def advance(number: int) -> tuple[Any, int | None]:
    if isinstance(answer := _fetched_ahead.pop(number), Exception):
        raise answer
    if answer[1] is not None:
        helper.idle_work.append(lambda: _fetch_ahead(number))
    return answer


def _fetch_ahead(number: int) -> None:
    try:
        _fetched_ahead[number] = next(_generators[number]), number
        return
    except StopIteration as end:
        _fetched_ahead[number] = end.value, None
    except Exception as failure:
        _fetched_ahead[number] = failure
    del _generators[number]


def row_chunks(db: apsw.Connection, sql: str, bindings: Any) -> Generator[Any, None, list[Any]]:
    rows, size = [], 0
    for row in db.execute(sql, bindings):
        rows.append(row)
        size += 64 + sum(map(length_hint, row))
        if size >= _CHUNK_BYTES:
            yield rows
            rows, size = [], 0
    return rows


def read_header(path: str, *, keep_open: bool = False) -> bytes | None:
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    header = b""
    try:
        header = os.read(descriptor, HEADER_SIZE)
    finally:
        if not (keep_open and header.startswith(SQLITE_MAGIC)):
            os.close(descriptor)
    return header if header.startswith(SQLITE_MAGIC) else None
