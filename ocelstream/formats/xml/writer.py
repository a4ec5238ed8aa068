"""Lays out an XML log with one record a line, in the one shape that other tools all read."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

from ocelstream.formats.reading import Batch
from ocelstream.formats.sink import Sink, SinkOptions
from ocelstream.formats.text_sink import TextSink
from ocelstream.formats.xml.characters import FORBIDDEN, escape, escape_value, has_forbidden_bytes
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import error
from ocelstream.model.records import (
    KINDS,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    Record,
    kind_of,
    label,
    oldest_first,
)
from ocelstream.model.times import EPOCH, NanoTime, format_time
from ocelstream.model.values import as_text
from ocelstream.storage.output import Output


def open_sink(output: Output, options: SinkOptions) -> Sink:
    return TextSink(output, XmlLayout())


class XmlLayout:
    separator = b""
    between = b"</objects>\n<events>\n"
    footer = b"</events>\n</log>\n"

    def header(self, declarations: Declarations) -> bytes:
        text = '<?xml version="1.0" encoding="UTF-8"?>\n<log>\n'
        for kind in KINDS:
            types = [_checked(t, _type(t)) for t in declarations.records() if kind_of(t) == kind]
            text += f"<{kind}-types>\n{''.join(types)}</{kind}-types>\n"
        return (text + "<objects>\n").encode()

    def encode(self, kind: Kind, batch: Batch) -> bytes:
        line: Callable[[Any], str] = _event if kind == "event" else _object
        lines = [*map(line, batch)]
        try:
            data = "".join(lines).encode()
            if not has_forbidden_bytes(data):
                return data
        except UnicodeEncodeError:
            pass
        return "".join(map(_checked, batch, lines)).encode()


def _type(declared: ObjectType | EventType) -> str:
    tag = f"{kind_of(declared)}-type"
    attributes = "".join(
        f'<attribute name="{escape(name)}" type="{value_type}"/>'
        for name, value_type in declared.attributes.items()
    )
    return f'<{tag} name="{escape(declared.name)}"><attributes>{attributes}</attributes></{tag}>\n'


def _event(event: Event) -> str:
    values = ""
    for name, value in event.attributes.items():
        values += f'<attribute name="{_NAMES[name]}">{_VALUE_TEXT[type(value)](value)}</attribute>'
    return (
        f'<event id="{_id(event.id)}" type="{_NAMES[event.type]}" time="{format_time(event.time)}">'
        f"<attributes>{values}</attributes><objects>{_links(event)}</objects></event>\n"
    )


def _object(record: Object) -> str:
    values = ""
    for name, time, value in oldest_first(record.attributes):
        at = _EPOCH_TEXT if time is EPOCH else format_time(time)
        text = _VALUE_TEXT[type(value)](value)
        values += f'<attribute name="{_NAMES[name]}" time="{at}">{text}</attribute>'
    return (
        f'<object id="{_id(record.id)}" type="{_NAMES[record.type]}">'
        f"<attributes>{values}</attributes><objects>{_links(record)}</objects></object>\n"
    )


def _links(record: Object | Event) -> str:
    text = ""
    for target, qualifier in record.relationships:
        if _needs_escaping(target):
            target = escape(target)
        text += f'<relationship object-id="{target}" qualifier="{_NAMES[qualifier]}"/>'
    return text


def _id(text: str) -> str:
    return escape(text) if _needs_escaping(text) else text


def _string(text: str) -> str:
    return escape_value(text) if _needs_escaping(text) or text.strip(" ") != text else text


def _float(number: float) -> str:
    return repr(number) if number - number == 0 else as_text(number)


class _EscapedNames(dict[str, str]):
    """Types, attribute names and qualifiers repeat, so short ones are escaped only once."""

    def __missing__(self, name: str) -> str:
        if len(self) > 5000:
            self.clear()
        escaped = escape(name)
        if len(name) < 200:
            self[name] = escaped
        return escaped


def _checked(record: Record, line: str) -> str:
    if found := FORBIDDEN.search(line):
        message = f"{label(record)} holds U+{ord(found[0]):04X}, which XML 1.0 cannot; "
        message += "write JSON instead, or drop the attribute with `project`"
        raise error("cannot-hold", message, getattr(record, "id", None))
    return line


_NAMES = _EscapedNames()
_EPOCH_TEXT = format_time(EPOCH)
_needs_escaping = re.compile('[&<>"\t\n\r]').search
_VALUE_TEXT: dict[type, Callable[[Any], str]] = {
    str: _string,
    int: repr,
    float: _float,
    bool: {True: "true", False: "false"}.__getitem__,
    datetime: format_time,
    NanoTime: format_time,
}
