"""Records as JSON text, one line each. Shared with JSON Lines."""

import json
import math
from typing import Any

import orjson

from ocelstream.formats.reading import Batch
from ocelstream.model.records import EventType, Kind, ObjectType, oldest_first
from ocelstream.model.times import format_time
from ocelstream.model.values import as_text


def type_shape(declared: ObjectType | EventType) -> dict[str, Any]:
    attributes = [{"name": name, "type": word} for name, word in declared.attributes.items()]
    return {"name": declared.name, "attributes": attributes}


def record_lines(kind: Kind, batch: Batch, *, string_values: bool) -> list[bytes]:
    shapes = _event_shapes(batch) if kind == "event" else _object_shapes(batch)
    if string_values:
        for shape in shapes:
            for entry in shape["attributes"]:
                entry["value"] = as_text(entry["value"])
    dumps, option = orjson.dumps, orjson.OPT_UTC_Z
    try:
        lines = [dumps(shape, format_time, option) for shape in shapes]
        if b":null" not in b"".join(lines):  # which is how orjson writes an infinity
            return lines
    except orjson.JSONEncodeError:
        pass
    return [encode(shape) for shape in shapes]


def encode(shape: dict[str, Any]) -> bytes:
    """Also what orjson cannot: infinities, integers beyond 64 bits, and lone surrogates."""
    for entry in shape["attributes"]:
        if isinstance(entry.get("value"), float) and math.isinf(entry["value"]):
            entry["value"] = as_text(entry["value"])
    try:
        return orjson.dumps(shape, format_time, orjson.OPT_UTC_Z)
    except orjson.JSONEncodeError:
        text = json.dumps(shape, separators=(",", ":"), ensure_ascii=False, default=format_time)
        return text.encode(errors="backslashreplace")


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
