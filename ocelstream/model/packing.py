"""Objects and events as bytes, for temporary files that this process writes and reads back.

marshal over plain tuples is several times as fast as pickling the records. Pickle takes whatever
a program has put into a record that marshal cannot carry.
"""

import marshal
import pickle
from datetime import UTC, datetime, timezone
from typing import Any

from ocelstream.model import twins
from ocelstream.model.notes import notes_of, pack_notes, unpack_notes, with_notes
from ocelstream.model.records import (
    Event,
    Object,
    make_attribute_value,
    make_event,
    make_object,
    make_relationship,
)
from ocelstream.model.values.times import EPOCH, format_time

if twins.compiled:
    from ocelstream.model import _packing

_PICKLED = pickle.PROTO[0]
_SIMPLE = frozenset({str, int, float, bool})
_parse_time = datetime.fromisoformat


def python_pack(record: Object | Event) -> bytes:
    try:
        if type(record) is not Event and type(record) is not Object:
            raise ValueError
        links = [link[:] for link in record.relationships]
        body: tuple[Any, str | None, bool]
        if isinstance(record, Event):
            values = record.attributes
            if not _SIMPLE.issuperset(map(type, values.values())):
                values = {name: _pack_value(value) for name, value in values.items()}
            body = (values, _pack_time(record.time), values is not record.attributes)
        else:
            history = [
                (name, "" if at is EPOCH else _pack_time(at), _pack_value(value))
                for name, at, value in record.attributes
            ]
            body = (history, None, True)
        notes = notes_of(record)
        return marshal.dumps((record.id, record.type, links, body, notes and pack_notes(notes)), 2)
    except ValueError:
        return pickle.dumps(record, pickle.HIGHEST_PROTOCOL)


def python_unpack(data: bytes) -> Any:
    """The object or event that was packed."""
    if data[0] == _PICKLED:
        return pickle.loads(data)
    record_id, type_name, links, (values, time, has_times), packed_notes = marshal.loads(data)
    links = [*map(make_relationship, links)]
    notes = None if packed_notes is None else unpack_notes(packed_notes)
    if time is not None:
        if has_times:
            values = {name: _unpack_value(value) for name, value in values.items()}
        return with_notes(make_event(record_id, type_name, _parse_time(time), values, links), notes)
    history = [
        make_attribute_value((name, _parse_time(at) if at else EPOCH, _unpack_value(value)))
        for name, at, value in values
    ]
    return with_notes(make_object(record_id, type_name, history, links), notes)


pack = _packing.pack if twins.compiled else python_pack
unpack = _packing.unpack if twins.compiled else python_unpack


def _pack_value(value: Any) -> Any:
    return value if type(value) in _SIMPLE else [_pack_time(value)]


def _unpack_value(value: Any) -> Any:
    return _parse_time(value[0]) if type(value) is list else value


def _pack_time(time: Any) -> str:
    if type(time) is not datetime or type(time.tzinfo) is not timezone:
        raise ValueError
    return format_time(time) if time.tzinfo is UTC else time.isoformat()
