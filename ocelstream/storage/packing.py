"""Objects and events as bytes, for temporary files that this process writes and reads back.

marshal over plain tuples is several times as fast as pickling the records. Pickle takes whatever
a program has put into a record that marshal cannot carry.
"""

import marshal
import pickle
from datetime import datetime, timezone
from itertools import chain
from typing import Any

from ocelstream.model.records import (
    AttributeValue,
    Event,
    Object,
    make_event,
    make_object,
    make_relationship,
)
from ocelstream.model.times import EPOCH, format_time

_PICKLED = pickle.PROTO[0]
_SIMPLE = frozenset({str, int, float, bool})
_parse_time = datetime.fromisoformat
_new_tuple = tuple.__new__


def pack(record: Object | Event) -> bytes:
    try:
        links = list(chain.from_iterable(record.relationships))
        if type(record) is Event:
            values = {
                name: value if type(value) in _SIMPLE else [_pack_time(value)]
                for name, value in record.attributes.items()
            }
            return marshal.dumps(
                (record.id, record.type, links, values, _pack_time(record.time)), 2
            )
        if type(record) is Object:
            history = [
                (name, _pack_time(time), value if type(value) in _SIMPLE else [_pack_time(value)])
                for name, time, value in record.attributes
            ]
            return marshal.dumps((record.id, record.type, links, history, None), 2)
    except ValueError:
        pass
    return pickle.dumps(record, pickle.HIGHEST_PROTOCOL)


def unpack(data: bytes) -> Any:
    """The object or event that was packed."""
    if data[0] == _PICKLED:
        return pickle.loads(data)
    record_id, type_name, flat_links, values, time = marshal.loads(data)
    parts = iter(flat_links)
    links = list(map(make_relationship, zip(parts, parts)))
    if time is None:
        history = [
            _new_tuple(
                AttributeValue,
                (name, _unpack_time(at), _unpack_time(value[0]) if type(value) is list else value),
            )
            for name, at, value in values
        ]
        return make_object(record_id, type_name, history, links)
    for name, value in values.items():
        if type(value) is list:
            values[name] = _unpack_time(value[0])
    return make_event(record_id, type_name, _unpack_time(time), values, links)


def _pack_time(time: Any) -> str:
    if time is EPOCH:
        return ""
    if type(time) is not datetime or type(time.tzinfo) is not timezone:
        raise ValueError
    return format_time(time) if time.tzinfo is EPOCH.tzinfo else time.isoformat()


def _unpack_time(text: str) -> datetime:
    return _parse_time(text) if text else EPOCH
