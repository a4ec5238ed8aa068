"""Objects and events as bytes, for temporary files that this process writes and reads back.

marshal over plain tuples is several times as fast as pickling the records. Pickle takes whatever
a program has put into a record that marshal cannot carry.
"""

import marshal
import pickle
from datetime import UTC, datetime, timezone
from typing import Any

from ocelstream.model.records import (
    Event,
    Object,
    make_attribute_value,
    make_event,
    make_object,
    make_relationship,
)
from ocelstream.model.times import EPOCH, format_time

_PICKLED = pickle.PROTO[0]
_SIMPLE = frozenset({str, int, float, bool})
_parse_time = datetime.fromisoformat


def pack(record: Object | Event) -> bytes:
    """Relations and changes that are plain tuples come back as that, which is quicker both ways."""
    try:
        links: list[Any] = record.relationships
        is_named = bool(links) and type(links[0]) is not tuple
        if is_named:
            links = [link[:] for link in links]
        own: tuple[Any, str | None, bool]
        if type(record) is Event:
            values = record.attributes
            if not _SIMPLE.issuperset(map(type, values.values())):
                values = {name: _pack_value(value) for name, value in values.items()}
            own = (values, _pack_time(record.time), values is not record.attributes)
        elif type(record) is Object:
            history = [
                (
                    name,
                    "" if at is EPOCH else _pack_time(at),
                    v if type(v) in _SIMPLE else _pack_value(v),
                )
                for name, at, v in record.attributes
            ]
            own = (history, None, bool(history) and type(record.attributes[0]) is not tuple)
        else:
            raise ValueError
        return marshal.dumps((record.id, record.type, links, is_named, own), 2)
    except ValueError:
        return pickle.dumps(record, pickle.HIGHEST_PROTOCOL)


def unpack(data: bytes) -> Any:
    """The object or event that was packed."""
    if data[0] == _PICKLED:
        return pickle.loads(data)
    record_id, type_name, links, is_named, (values, time, needs_rebuilding) = marshal.loads(data)
    if is_named:
        links = [*map(make_relationship, links)]
    if time is not None:
        if needs_rebuilding:
            values = {name: _unpack_value(value) for name, value in values.items()}
        return make_event(record_id, type_name, _parse_time(time), values, links)
    history: list[Any] = [
        (name, _parse_time(at) if at else EPOCH, _unpack_value(v) if type(v) is list else v)
        for name, at, v in values
    ]
    if needs_rebuilding:
        history = [*map(make_attribute_value, history)]
    return make_object(record_id, type_name, history, links)


def _pack_value(value: Any) -> Any:
    return value if type(value) in _SIMPLE else [_pack_time(value)]


def _unpack_value(value: Any) -> Any:
    return _parse_time(value[0]) if type(value) is list else value


def _pack_time(time: Any) -> str:
    if type(time) is not datetime or type(time.tzinfo) is not timezone:
        raise ValueError
    return format_time(time) if time.tzinfo is UTC else time.isoformat()
