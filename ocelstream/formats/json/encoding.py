"""Records as JSON text. Shared with JSON Lines."""

import json
from contextlib import suppress

import orjson

from ocelstream.formats.json.parsing import JsonObject
from ocelstream.model import twins
from ocelstream.model.batches import NOT_PACKABLE, Records
from ocelstream.model.records import Event, EventType, ObjectType, oldest_first
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import as_text

if twins.compiled:
    from ocelstream.formats.json import _encoding

# orjson reserves many times a text's size, and crashes the interpreter if that is refused.
LARGEST_FOR_ORJSON = 2**22


def encode_type(declared: ObjectType | EventType, **first: str) -> bytes:
    attributes = [{"name": name, "type": word} for name, word in declared.attributes.items()]
    return _dump_anything({**first, "name": declared.name, "attributes": attributes})


def encode_records(batch: Records, joint: bytes, *, string_values: bool) -> bytes:
    """The records, with `joint` in place of the `,{` that leads from one to the next."""
    if twins.compiled:
        with suppress(*NOT_PACKABLE):
            return _encoding.encode_records(batch, joint, string_values)
    shapes, entries = _shapes(batch)
    size = 0
    for entry in entries:
        value = entry["value"]
        if type(value) is str:
            size += len(value)
        elif string_values or (type(value) is float and value - value != 0):
            entry["value"] = as_text(value)  # orjson would write an infinity as null
    text = b""
    if size <= LARGEST_FOR_ORJSON:
        with suppress(orjson.JSONEncodeError):
            text = orjson.dumps(shapes, format_time, orjson.OPT_UTC_Z)
    text = text or b"[%b]" % b",".join(map(_dump_anything, shapes))
    # Quotes inside strings are escaped, and only a record has the key "id".
    return text[1:-1].replace(b',{"id":', joint + b'"id":')


def _dump_anything(shape: JsonObject) -> bytes:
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


def _shapes(batch: Records) -> tuple[list[JsonObject], list[JsonObject]]:
    """The records' shapes, and all their attribute entries. Loops beat short comprehensions."""
    shapes, entries = [], []
    for record in batch:
        values, links = [], []
        for target, qualifier in record.relationships:
            links.append({"objectId": target, "qualifier": qualifier})
        shape: JsonObject = {"id": record.id, "type": record.type}
        if isinstance(record, Event):
            shape["time"] = record.time
            for name, value in record.attributes.items():
                values.append({"name": name, "value": value})
        else:
            for name, time, value in oldest_first(record.attributes):
                values.append({"name": name, "time": time, "value": value})
        shape["attributes"], shape["relationships"] = values, links
        shapes.append(shape)
        entries += values
    return shapes, entries
