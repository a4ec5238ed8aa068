"""Draws a reproducible sample of objects, with everything that happened to them."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from hashlib import blake2b

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OnProblem, Reporter, error
from ocelstream.model.records import Event, Record
from ocelstream.spill.scratch import open_scratch, text_key
from ocelstream.stages.arguments import number, one_name
from ocelstream.stages.origins import derived
from ocelstream.stages.selection import with_links
from ocelstream.stages.streams import NameCheck, gather_types, in_shape, out_of_order


def sample(
    records: Iterable[Record],
    *,
    object_type: str,
    fraction: float,
    seed: int = 0,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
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
    reporter = Reporter(on_problem, strict=strict)
    shaped = in_shape(records, reporter, timezone)
    return derived(_sample(shaped, one_name(object_type), fraction, seed, reporter), records)


def is_picked(object_id: str, fraction: float, seed: int) -> bool:
    digest = blake2b(text_key(f"{seed}:{object_id}"), digest_size=8).digest()
    return int.from_bytes(digest) < fraction * 2**64


def _sample(
    records: Iterable[Record], object_type: str, fraction: float, seed: int, reporter: Reporter
) -> Iterator[Record]:
    types = Declarations()
    check = NameCheck("object type", [object_type])
    with open_scratch() as scratch:
        objects, events = scratch.store(), scratch.store()
        picked, is_kept = scratch.map(), scratch.map()
        has_seen_event = False
        for record in gather_types(records, types):
            if isinstance(record, Event):
                has_seen_event = True
                if any(link[0] in picked for link in record.relationships):
                    events.add(record)
                    for object_id, _ in record.relationships:
                        is_kept[object_id] = True
            elif has_seen_event:
                raise out_of_order(record)
            else:
                objects.add(record)
                check.see([record.type] if check.missing else ())
                if record.type == object_type and is_picked(record.id, fraction, seed):
                    picked[record.id] = True
                is_kept[record.id] = record.id in picked
        check.see(types.of["object"])
        check.report(reporter)
        yield from types.records()
        for record in objects:
            if is_kept.get(record.id):
                # A relation to an object that the log never had stays as it is.
                yield with_links(
                    record, [x for x in record.relationships if is_kept.get(x[0]) != 0]
                )
        yield from events
