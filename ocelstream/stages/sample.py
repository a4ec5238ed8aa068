"""Draws a reproducible sample of objects, with everything that happened to them."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from hashlib import blake2b
from itertools import compress

from ocelstream.model.batches import Batch
from ocelstream.model.problems import OnProblem, Reporter, error
from ocelstream.model.records import EventType, ObjectType, Record
from ocelstream.model.settings import checked_settings
from ocelstream.spill.id_values import MISSING
from ocelstream.spill.keys import text_bytes
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import number, one_name
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.order import united_types
from ocelstream.stages.common.outlined import (
    OutlinedBatch,
    OutlinedQueue,
    among,
    ids_and_targets_in,
    targets_in,
)
from ocelstream.stages.common.surveys import Outliner, Survey, survey_stage

_DROPPED, _KEPT = 1, 2
_IS_KEPT = among(_KEPT)
_NOT_DROPPED = among(MISSING, _KEPT)  # a relation to an object that the log never had stays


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
    picker = _Picker(one_name(object_type), fraction, seed)
    return survey_stage(_Sampling(picker, Reporter(on_problem, strict=strict), settings), records)


def is_picked(object_id: str, fraction: float, seed: int) -> bool:
    digest = blake2b(text_bytes(f"{seed}:{object_id}"), digest_size=8).digest()
    return int.from_bytes(digest) < fraction * 2**64


class _Picker(Outliner):
    """The findings of objects are the mask of those that are picked."""

    def __init__(self, object_type: str, fraction: float, seed: int) -> None:
        self._type, self._fraction, self._seed = object_type, fraction, seed
        self.object_types = NameCheck("object type", [object_type])
        self.checks = (self.object_types,)

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        outlined = OutlinedBatch.of(batch.kind, batch, ids=batch.kind == "object")
        if batch.kind == "object":
            types = batch.types()
            self.checks[0].see(types)
            outlined.findings = bytes(
                type_name == self._type and is_picked(id, self._fraction, self._seed)
                for id, type_name in zip(outlined.ids, types)
            )
        return outlined


class _Sampling(Survey):
    def decide(self, batches: Iterator[OutlinedBatch], scratch: Scratch) -> Iterator[OutlinedBatch]:
        objects, events = OutlinedQueue(scratch), OutlinedQueue(scratch)
        picked, states = scratch.table(), scratch.table()

        def all_events() -> Iterator[OutlinedBatch]:
            for outlined in batches:
                if outlined.kind == "event":
                    yield outlined
                    continue
                objects.add(outlined)
                states.put(outlined.ids, _DROPPED)
                states.put(compress(outlined.ids, outlined.findings), _KEPT)
                picked.put(compress(outlined.ids, outlined.findings))

        for outlined, found in picked.masks(all_events(), targets_in):
            outlined.stays = outlined.having_any(found)
            if any(outlined.stays):
                states.put(compress(outlined.targets, outlined.staying_links()), _KEPT)
                events.add(outlined.without_outline())
        picked.close()
        for outlined, found in states.masks(objects, ids_and_targets_in):
            outlined.stays = found[: len(outlined.ids)].translate(_IS_KEPT)
            outlined.links = found[len(outlined.ids) :].translate(_NOT_DROPPED)
            yield outlined
        yield from events

    def types(self) -> Iterable[ObjectType | EventType]:
        return united_types(super().types())
