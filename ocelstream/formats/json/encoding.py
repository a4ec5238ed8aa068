"""Records as JSON text. Shared with JSON Lines."""

import json
import math
from contextlib import suppress
from operator import length_hint
from typing import Any

import orjson

from ocelstream.formats.reading import Batch
from ocelstream.model.records import EventType, Kind, ObjectType, oldest_first
from ocelstream.model.times import format_time
from ocelstream.model.values import as_text

# orjson reserves many times a text's size, and crashes the interpreter if that is refused.
LARGEST_FOR_ORJSON = 2**22
_INFINITIES = frozenset({math.inf, -math.inf})


def encode_type(declared: ObjectType | EventType, **first: str) -> bytes:
    attributes = [{"name": name, "type": word} for name, word in declared.attributes.items()]
    return _dump_anything({**first, "name": declared.name, "attributes": attributes})


def encode_records(kind: Kind, batch: Batch, joint: bytes, *, string_values: bool) -> bytes:
    """The records, with `joint` in place of the `,{` that leads from one to the next."""
    if kind == "event":
        shapes = _event_shapes(batch)
        values = [value for event in batch for value in event.attributes.values()]
    else:
        shapes = _object_shapes(batch)
        values = [entry[2] for record in batch for entry in record.attributes]
    if string_values or not _INFINITIES.isdisjoint(values):  # orjson would write null
        for entry in (entry for shape in shapes for entry in shape["attributes"]):
            if string_values or entry["value"] in _INFINITIES:
                entry["value"] = as_text(entry["value"])
    text = b""
    if sum(map(length_hint, values)) <= LARGEST_FOR_ORJSON:
        with suppress(orjson.JSONEncodeError):
            text = orjson.dumps(shapes, format_time, orjson.OPT_UTC_Z)
    text = text or b"[%b]" % b",".join(map(_dump_anything, shapes))
    # Quotes inside strings are escaped, and only a record has the key "id".
    return text[1:-1].replace(b',{"id":', joint + b'"id":')


def _dump_anything(shape: dict[str, Any]) -> bytes:
    """Also what orjson cannot: integers beyond 64 bits, lone surrogates and huge values.

    The text is what orjson gives, so that it does not depend on a record's neighbours.
    """
    return _text(shape).encode(errors="backslashreplace")


def _text(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f'"{key}":{_text(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, str | int):
        return json.dumps(value, ensure_ascii=False)
    return orjson.dumps(value, format_time, orjson.OPT_UTC_Z).decode()


def _event_shapes(events: Batch) -> list[dict[str, Any]]:
    return [
        {
            "id": event.id,
            "type": event.type,
            "time": event.time,
            "attributes": [{"name": n, "value": v} for n, v in event.attributes.items()],
            "relationships": [{"objectId": o, "qualifier": q} for o, q in event.relationships],
        }
        for event in events
    ]


def _object_shapes(objects: Batch) -> list[dict[str, Any]]:
    return [
        {
            "id": record.id,
            "type": record.type,
            "attributes": [
                {"name": n, "time": t, "value": v} for n, t, v in oldest_first(record.attributes)
            ],
            "relationships": [{"objectId": o, "qualifier": q} for o, q in record.relationships],
        }
        for record in objects
    ]
