"""Draws a reproducible sample of objects, with everything that happened to them."""

from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from functools import partial
from hashlib import blake2b

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OnProblem, Reporter, error
from ocelstream.model.records import Event, Record
from ocelstream.model.settings import checked_settings
from ocelstream.spill.keys import text_bytes
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import number, one_name
from ocelstream.stages.common.origins import derived
from ocelstream.stages.common.streams import (
    NameCheck,
    gather_types,
    id_and_targets,
    in_shape,
    out_of_order,
    targets_of,
)
from ocelstream.stages.filter.selection import with_links


def sample(
    records: Iterable[Record],
    *,
    object_type: str,
    fraction: float,
    seed: int = 0,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Pick about `fraction` of a type's objects; keep their events and the objects those touch.

    Whether an object is picked depends on its id and the seed alone, so a larger fraction contains
    a smaller one, and two extracts of one system give matching samples.

    >>> import ocelstream as ocel
    >>> records = ocel.sample(ocel.read("fixtures/bikes.json"), object_type="Rider", fraction=0.5)
    >>> [record.id for record in records if isinstance(record, ocel.Event)]
    ['e3', 'e4']
    """
    fraction = number(fraction, "the fraction")
    if not 0 <= fraction <= 1:
        raise error("usage", f"the fraction must be between 0 and 1, not {fraction}")
    settings = checked_settings(timezone=timezone, memory=memory)
    reporter = Reporter(on_problem, strict=strict)
    shaped = in_shape(records, reporter, settings)
    picks = partial(is_picked, fraction=fraction, seed=seed)
    kept = _sample(shaped, one_name(object_type), picks, reporter, Scratch(settings.memory))
    return derived(kept, records)


def is_picked(object_id: str, fraction: float, seed: int) -> bool:
    digest = blake2b(text_bytes(f"{seed}:{object_id}"), digest_size=8).digest()
    return int.from_bytes(digest) < fraction * 2**64


def _sample(
    records: Iterable[Record],
    object_type: str,
    picks: Callable[[str], bool],
    reporter: Reporter,
    scratch: Scratch,
) -> Iterator[Record]:
    types, check = Declarations(), NameCheck("object type", [object_type])

    def all_events() -> Iterator[Event]:
        has_seen_event = False
        for record in gather_types(records, types):
            if isinstance(record, Event):
                has_seen_event = True
                yield record
            elif has_seen_event:
                raise out_of_order(record)
            else:
                objects.add(record)
                check.see([record.type] if check.missing else ())
                if is_chosen := record.type == object_type and picks(record.id):
                    picked.raise_to(record.id, True)
                is_kept.raise_to(record.id, is_chosen)

    with scratch:
        objects, events = scratch.queue(), scratch.queue()
        picked, is_kept = scratch.map(), scratch.map()
        for event, found in picked.look_up(all_events(), targets_of):
            if any(found):
                events.add(event)
                for object_id, _ in event.relationships:
                    is_kept.raise_to(object_id, True)
        picked.close()
        check.see(types.of["object"])
        check.report(reporter)
        yield from types.records()
        for record, (stays, *found) in is_kept.look_up(objects, id_and_targets):
            if stays:  # a relation to an object that the log never had stays as it is
                links = [link for link, kept in zip(record.relationships, found) if kept != 0]
                yield with_links(record, links)
        yield from events
