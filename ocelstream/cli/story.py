"""The output of `show`."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from ocelstream.api.showing import StoryEntry
from ocelstream.cli.layout import TableLine, table, wrapped
from ocelstream.cli.messages import plural
from ocelstream.model.problems import printable
from ocelstream.model.records import Event, Object, Relationship, oldest_first
from ocelstream.model.values.times import EPOCH, format_time
from ocelstream.model.wording import value_text

_LONGEST_VALUE = 400
_MOST_OTHERS = 8  # objects that are named beside an event of a story


def story_lines(mentions: Iterable[StoryEntry], width: int) -> Iterator[str]:
    for number, (id, of_id) in enumerate(groupby(mentions, lambda mention: mention.id)):
        yield from [""] * bool(number)
        roles: list[str] = []
        for role, alike in groupby(of_id, lambda mention: mention.role):
            records: Any = (mention.record for mention in alike)
            if role in ("related", "happened") and not roles:
                yield from wrapped(
                    "", [f"{printable(id)} is not an object of the log, but is referred to"], width
                )
            roles.append(role)
            if role == "related":
                yield from _related(records, width)
            elif role == "happened":
                yield from _events_of(id, records, width)
            else:
                for record in records:
                    yield from record_lines(record, width)
        yield from ["", "No events"] * ("object" in roles and "happened" not in roles)


def record_lines(record: Object | Event, width: int) -> Iterator[str]:
    return event_lines(record, width) if isinstance(record, Event) else _object(record, width)


def event_lines(event: Event, width: int) -> Iterator[str]:
    heading = [
        f"Event {printable(event.id)}: {printable(event.type)}",
        f"at {format_time(event.time)}",
    ]
    yield from wrapped("", heading, width, " ")
    yield from _listed("values", _values(event, _LONGEST_VALUE), width)
    yield from _listed("objects", [*map(_link, event.relationships)], width)


def _object(record: Object, width: int) -> Iterator[str]:
    yield from wrapped("", [f"Object {printable(record.id)}: {printable(record.type)}"], width)
    histories: dict[str, list[TableLine]] = {}
    for name, time, value in oldest_first(record.attributes):
        rows = histories.setdefault(name, [])
        since = "" if time == EPOCH else f" from {format_time(time)}"
        rows.append((["" if rows else name], [value_text(value, _LONGEST_VALUE) + since]))
    yield from table("Values", [row for rows in histories.values() for row in rows], width)
    links: list[TableLine] = [
        ([qualifier], [printable(id)]) for id, qualifier in record.relationships
    ]
    yield from table("Relations to other objects", links, width)


def _related(sources: Iterable[Object], width: int) -> Iterator[str]:
    yield from ("", "Relations from other objects")
    for source in sources:
        for _, qualifier in source.relationships:
            role = [f"as {printable(qualifier)}"] * bool(qualifier)
            yield from wrapped(
                "  ", [f"{printable(source.id)} ({printable(source.type)})", *role], width, " "
            )


def _events_of(id: str, events: Iterable[Event], width: int) -> Iterator[str]:
    yield from ("", "Events")
    count = 0
    for count, event in enumerate(events, 1):  # noqa: B007
        roles = ", ".join(printable(q) for to, q in event.relationships if to == id and q)
        parts = [format_time(event.time), printable(event.type), f"({printable(event.id)})"]
        yield from wrapped("  ", [*parts, *[f"as {roles}"] * bool(roles)], width, "  ")
        yield from _listed("    values", _values(event, 60), width)
        others = [*dict.fromkeys(printable(to) for to, _ in event.relationships if to != id)]
        more = [f"and {len(others) - _MOST_OTHERS:,} more"] * (len(others) > _MOST_OTHERS)
        yield from _listed("    with", others[:_MOST_OTHERS] + more, width)
    yield f"  {plural(count, 'event')}"


def _listed(title: str, items: list[str], width: int) -> Iterator[str]:
    return wrapped(f"  {title}: ", items, width) if items else iter(())


def _values(event: Event, longest: int) -> list[str]:
    return [f"{printable(name)} = {value_text(v, longest)}" for name, v in event.attributes.items()]


def _link(link: Relationship) -> str:
    return printable(link.object_id) + (f" ({printable(link.qualifier)})" if link.qualifier else "")
