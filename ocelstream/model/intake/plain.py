"""The quick way from raw fields to a record, for input that needs no warning.

Anything else raises one of `NOT_PLAIN`, and the caller hands the record to `decoding.Decoder`.
Nothing here reports or remembers anything, so a failed attempt leaves no trace.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from ocelstream.model import twins
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.records import (
    Event,
    Kind,
    Object,
    make_attribute_value,
    make_event,
    make_object,
    make_relationship,
)
from ocelstream.model.values.fit import Converter, quiet_converters
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import NATIVE_TYPES

# What an input has in the place of an id, a name, a time or a value. Nothing has checked it yet.
Raw = Any

NOT_PLAIN = (LookupError, TypeError, ValueError, AttributeError)

_CACHED_TIMES = 1000


class RawRecord(NamedTuple):
    """A record that is not plain, with its place in a block, and its fields for the `Decoder`."""

    start: int
    stop: int
    id: object
    type: object
    time: object
    values: list[Raw]
    links: list[Raw]


Decoded = Records | RawRecord


class _ChangeTimes(dict[object, datetime]):
    """Parsed attribute times. They repeat a lot, above all the epoch."""

    def __init__(self, times: TimeParser) -> None:
        self._parse = times.parse

    def __missing__(self, raw: object) -> datetime:
        if raw is None:
            return EPOCH
        if type(raw) is float:
            raise ValueError
        time = self._parse(raw)
        if type(raw) is str:  # as keys, 0, 0.0 and False would be one
            if len(self) > _CACHED_TIMES:
                self.clear()
            self[raw] = time = EPOCH if time == EPOCH and not time.utcoffset() else time
        return time


class PlainDecoder:
    """Value conversion is planned once per type. The caller vouches that links are text."""

    def __init__(self, declarations: Declarations, times: TimeParser) -> None:
        by_type = quiet_converters(times)
        # A value that already has its Python type needs no converter.
        natives = {**NATIVE_TYPES, "float": None}
        steps = {word: (natives.get(word), convert) for word, convert in by_type.items()}

        def plan(kind: Kind) -> dict[str, dict[str, tuple[type | None, Converter]]]:
            return {
                type_name: {name: steps[value_type] for name, value_type in attributes.items()}
                for type_name, attributes in declarations.of[kind].items()
            }

        self._object_plans = plan("object")
        self._event_plans = plan("event")
        self._parse_time = times.parse
        self._change_times = _ChangeTimes(times)

    def event(
        self,
        id: Raw,
        type_name: Raw,
        time: Raw,
        values: Iterable[tuple[Raw, Raw]],
        links: list[Raw],
    ) -> Event:
        plan = self._event_plans[type_name]
        attributes: dict[str, Raw] = {}
        for name, raw in values:
            native, convert = plan[name]
            if name in attributes:
                raise ValueError
            if type(raw) is native:
                attributes[name] = raw
            elif (value := convert(raw)) is not None:
                attributes[name] = value
        if type(id) is not str or not id or type(time) is float:
            raise ValueError
        # Only a repeated target can make a repeated relation, and targets are quicker to compare.
        if len(dict(links)) < len(links) and len(set(links)) < len(links):
            raise ValueError
        links = [*map(make_relationship, links)]
        return make_event(id, type_name, self._parse_time(time), attributes, links)

    def object_(
        self,
        id: Raw,
        type_name: Raw,
        values: Iterable[tuple[Raw, Raw, Raw]],
        links: list[Raw],
    ) -> Object:
        plan = self._object_plans[type_name]
        times = self._change_times
        history: list[Raw] = []
        gaps = set()
        for name, raw_time, raw in values:
            native, convert = plan[name]
            value = raw if type(raw) is native else convert(raw)
            time = times[raw_time]
            if value is not None:
                history.append((name, time, value))
            else:
                gaps.add(name)
        if gaps and any(entry[0] in gaps for entry in history):
            raise ValueError  # perhaps a cleared value
        if type(id) is not str or not id or (len(links) > 1 and len(set(links)) < len(links)):
            raise ValueError
        history = [*map(make_attribute_value, history)]
        return make_object(id, type_name, history, [*map(make_relationship, links)])


def plain_decoder(declarations: Declarations, times: TimeParser) -> PlainDecoder:
    if not twins.compiled:
        return PlainDecoder(declarations, times)
    from ocelstream.model.intake import _plain

    return _plain.PlainDecoder(declarations, times)
