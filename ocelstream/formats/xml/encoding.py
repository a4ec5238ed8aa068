"""Records as XML text."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import orjson

from ocelstream.formats.xml.characters import escape, escape_value
from ocelstream.model import twins
from ocelstream.model.batches import NOT_PACKABLE, Records
from ocelstream.model.problems import OcelError, error
from ocelstream.model.records import (
    Event,
    EventType,
    Object,
    ObjectType,
    Record,
    Relationship,
    kind_of,
    label,
    oldest_first,
)
from ocelstream.model.values.times import EPOCH, NanoTime, format_time, format_times
from ocelstream.model.values.types import as_text

if twins.compiled:
    from ocelstream.formats.xml import _encoding


def encode_records(batch: Records) -> bytes:
    if twins.compiled:
        with suppress(*NOT_PACKABLE):
            return _encoding.encode_records(batch)
    # Text rarely needs escaping, so all of a batch's ids are looked at together.
    lines: Callable[[Any], list[str]] = _events if isinstance(batch[0], Event) else _objects
    ids = [link[0] for record in batch for link in record.relationships]
    ids += [record.id for record in batch]
    try:
        if _is_harmless("".join(ids)):
            return "".join(lines(batch)).encode()
        return "".join(lines([*map(_with_escaped_ids, batch)])).encode()
    except ValueError as failure:
        if len(batch) == 1:
            raise _cannot_hold(batch[0], failure) from None
        return b"".join(encode_records([record]) for record in batch)


def encode_type(declared: ObjectType | EventType) -> str:
    tag = f"{kind_of(declared)}-type"
    try:
        type_name = escape(declared.name)
        attributes = "".join(
            f'<attribute name="{escape(name)}" type="{value_type}"/>'
            for name, value_type in declared.attributes.items()
        )
    except ValueError as failure:
        raise _cannot_hold(declared, failure) from None
    return f'<{tag} name="{type_name}"><attributes>{attributes}</attributes></{tag}>\n'


def _events(events: list[Event]) -> list[str]:
    lines, names, text_of = [], _NAMES, _VALUE_TEXT
    for event, time in zip(events, format_times([event.time for event in events])):
        values = links = ""
        for name, value in event.attributes.items():
            values += f'<attribute name="{names[name]}">{text_of[type(value)](value)}</attribute>'
        for target, qualifier in event.relationships:
            links += f'<relationship object-id="{target}" qualifier="{names[qualifier]}"/>'
        lines.append(
            f'<event id="{event.id}" type="{names[event.type]}" time="{time}">'
            f"<attributes>{values}</attributes><objects>{links}</objects></event>\n"
        )
    return lines


def _objects(objects: list[Object]) -> list[str]:
    lines, names, text_of = [], _NAMES, _VALUE_TEXT
    for record in objects:
        values = links = ""
        for name, time, value in oldest_first(record.attributes):
            at = _EPOCH_TEXT if time is EPOCH else format_time(time)
            text = text_of[type(value)](value)
            values += f'<attribute name="{names[name]}" time="{at}">{text}</attribute>'
        for target, qualifier in record.relationships:
            links += f'<relationship object-id="{target}" qualifier="{names[qualifier]}"/>'
        lines.append(
            f'<object id="{record.id}" type="{names[record.type]}">'
            f"<attributes>{values}</attributes><objects>{links}</objects></object>\n"
        )
    return lines


def _with_escaped_ids(record: Object | Event) -> Object | Event:
    links = [Relationship(escape(target), qualifier) for target, qualifier in record.relationships]
    return replace(record, id=escape(record.id), relationships=links)


def _is_harmless(text: str) -> bool:
    return text.isprintable() and not ("&" in text or "<" in text or ">" in text or '"' in text)


def _string(text: str) -> str:
    return text if _is_harmless(text) and text.strip(" ") == text else escape_value(text)


def _float(number: float) -> str:
    # orjson is several times as fast as repr(), but has no word for an infinity.
    return orjson.dumps(number).decode() if number - number == 0 else as_text(number)


class _EscapedNames(dict[str, str]):
    """Types, attribute names and qualifiers repeat, so short ones are escaped only once."""

    def __missing__(self, name: str) -> str:
        if len(self) > 5000:
            self.clear()
        escaped = escape(name)
        if len(name) < 200:
            self[name] = escaped
        return escaped


def _cannot_hold(record: Record, failure: ValueError) -> OcelError:
    message = f"{label(record)} holds {failure}, which XML 1.0 cannot; "
    message += "write JSON instead, or drop the attribute with `project`"
    return error("cannot-hold", message, getattr(record, "id", None))


_NAMES = _EscapedNames()
_EPOCH_TEXT = format_time(EPOCH)
_VALUE_TEXT: dict[type, Callable[[Any], str]] = {
    str: _string,
    int: repr,
    float: _float,
    bool: {True: "true", False: "false"}.__getitem__,
    datetime: format_time,
    NanoTime: format_time,
}
