"""Counts what a log holds: in one pass, or as an `Inquiry`.

Which types touch each other takes a join of the events' relations with the objects. Its result is a
*touch*: an event's number and type, and the type of one of its objects. Equal touches count once.
"""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby, islice, starmap
from operator import itemgetter
from struct import Struct
from typing import Any, TypeVar

from ocelstream.model.batches import (
    Batch,
    for_each_link,
    for_looking,
)
from ocelstream.model.limits import MAX_TYPES
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Event, EventType, Kind, Object, ObjectType
from ocelstream.model.sizes import in_batches
from ocelstream.spill.buckets import Buckets
from ocelstream.spill.keys import text_key
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part
from ocelstream.stages.common.inquiries import Batches, InBatches, Round, Run
from ocelstream.stages.common.streams import consuming, out_of_order
from ocelstream.stages.stats.counts import Counts, Joined, Stats

# Types are given by their `Counts.numbers`.
_TOUCH = Struct(">QHH")
_TYPES_OF_A_TOUCH = Struct(">8xHH")
_FROM_AN_EVENT = Struct(">QH")  # its number and its type
_FROM_AN_OBJECT = Struct(">H")  # its type
_EVENTS_PER_RUN = 256  # neighbours go to one bucket, so that buckets are written in runs
_ROWS, _COUNTS, _RELATIONS = range(3)
_TOUCHES_AT_ONCE = 4096
_BATCH_BYTES = 2**18  # `Counts` has a cost for each type in a batch


T = TypeVar("T")
Touch = tuple[int, int, int]


class _ObjectIds:
    """Knows each object's type, and counts its events.

    A relation whose target cannot be looked up at once waits as a question, until the end.
    """

    # A map holds one number for an id. It starts as the type, and each event adds this.
    _PER_EVENT = MAX_TYPES + 1

    def __init__(self, scratch: Scratch) -> None:
        self.joined = Joined()
        self._values, self._questions = scratch.map(), scratch.sorter()

    def add_objects(self, objects: Iterable[tuple[str, int]]) -> None:
        for id, type_number in objects:
            self._values.put(id, type_number)

    def add_relations(self, relations: Iterable[tuple[str, int]]) -> None:
        """Each is its target, and the type of its source."""
        questions = [text_key(id) + _FROM_AN_OBJECT.pack(own) for id, own in relations]
        self.joined.asked += len(questions)
        self._questions.extend(questions)

    def touch(self, relations: list[tuple[str, int, int]]) -> list[Touch]:
        """Each is its target, and an event's number and type. Returns the touches known so far."""
        self.joined.asked += len(relations)
        if (known := self._values.known) is None:
            pack = _FROM_AN_EVENT.pack
            self._questions.extend([text_key(id) + pack(n, own) for id, n, own in relations])
            return []
        touches, per_event = [], self._PER_EVENT
        for id, number, own in relations:
            if (value := known.get(id)) is not None:
                known[id] = value + per_event
                touches.append((number, own, value % per_event))
        return touches

    def other_touches(self) -> Iterator[Touch]:
        """Answers the questions. This completes `joined`, but for its touches."""
        for value, questions in self._values.drain(self._questions):
            events, object_type = divmod(value, self._PER_EVENT)
            for question in questions:
                if len(question) == _FROM_AN_EVENT.size:
                    events += 1
                    number, event_type = _FROM_AN_EVENT.unpack(question)
                    yield number, event_type, object_type
                else:
                    (source_type,) = _FROM_AN_OBJECT.unpack(question)
                    self.joined.relations[source_type, object_type] += 1
            self.joined.lengths[object_type, events] += 1


def count_stream(log: InBatches, scratch: Scratch) -> Stats:
    counts, pairs = Counts(), Counter[tuple[int, int]]()
    with consuming(log) as stream, scratch:
        ids = _ObjectIds(scratch)
        for item in stream:
            if isinstance(item, ObjectType | EventType):
                counts.declare(item)
                continue
            if item.kind == "object" and counts.stats.events:
                raise out_of_order(item[0])
            first = counts.stats.events
            counts.add(item)
            types = [*map(counts.numbers[item.kind].__getitem__, item.types())]
            if item.kind == "object":
                ids.add_objects(zip(item.ids(), types))
                ids.add_relations(_relations(item, types))
            else:
                touches = ids.touch(_distinct_targets(item, first, types))
                pairs.update([touch[1:] for touch in set(touches)])
        answers = scratch.sorter()
        for touch in ids.other_touches():
            answers.add(_TOUCH.pack(*touch))
        ids.joined.touches = _counted_once(answers) + pairs
        return counts.result(ids.joined)


def batched(records: Iterable[Any], reporter: Reporter) -> InBatches:
    with consuming(records, reporter) as stream:
        for record_class, run in groupby(stream, type):
            if issubclass(record_class, (Object, Event)):
                yield from map(for_looking, in_batches(run, _BATCH_BYTES))
            else:
                yield from run


class StatsInParts:
    """Workers count a span, then join a bucket of ids, and then count a bucket of touches."""

    def __init__(self, memory: int) -> None:
        self.memory = memory
        self._counts = Counts()
        self.result = Stats()

    def declare(self, declared: ObjectType | EventType) -> None:
        self._counts.declare(declared)

    def digester(self) -> Callable[[Kind, Batches, Buckets], None]:
        return count_records

    def conclude(self, first: Round, run: Run) -> None:
        for *_, (pickled,) in first.read(0, _COUNTS):
            self._counts.absorb(pickle.loads(pickled))
        numbers, buckets, joined = self._counts.numbers, range(first.buckets), Joined()
        parts = []
        for part, own in run(
            partial(find_touches, first, n, numbers, self.memory) for n in buckets
        ):
            parts.append(part)
            joined.absorb(own)
        second = first.followed_by(parts)
        for touches in run(partial(count_touches, second, n, self.memory) for n in buckets):
            joined.touches += touches
        self.result = self._counts.result(joined)


def count_records(kind: Kind, batches: Batches, buckets: Buckets) -> None:
    counts = Counts()
    for batch in map(for_looking, batches):
        first, types = counts.stats.events, batch.types()
        counts.add(batch)
        if kind == "event":
            buckets.share_out(_ROWS, _distinct_targets(batch, first, types))
        else:
            buckets.share_out(_ROWS, [*zip(batch.ids(), types)])
            buckets.share_out(_RELATIONS, _relations(batch, types))
    buckets.add(_COUNTS, 0, [pickle.dumps(counts)])


def find_touches(
    first: Round, bucket: int, numbers: dict[Kind, dict[str, int]], memory: int
) -> tuple[Part, Joined]:
    def touches() -> Iterator[Touch]:
        for kind, before, topic, rows in first.read(bucket, _ROWS, _RELATIONS):
            own = numbers[kind]
            if kind == "object":
                add = ids.add_objects if topic == _ROWS else ids.add_relations
                add((id, own[type_name]) for id, type_name in rows)
            else:
                yield from ids.touch([(id, before + n, own[name]) for id, n, name in rows])
        yield from ids.other_touches()

    def save(buckets: Buckets) -> None:
        found = touches()
        while some := [*islice(found, _TOUCHES_AT_ONCE)]:
            for run, alike in groupby(some, lambda touch: touch[0] // _EVENTS_PER_RUN):
                buckets.add(_ROWS, run % first.buckets, [*starmap(_TOUCH.pack, alike)])

    with Scratch(memory) as scratch:
        ids = _ObjectIds(scratch)
        return first.make_part(f"touches-{bucket}", save), ids.joined


def count_touches(second: Round, bucket: int, memory: int) -> Counter[tuple[int, int]]:
    with Scratch(memory) as scratch:
        touches = scratch.sorter()
        for *_, rows in second.read(bucket, _ROWS):
            touches.extend(rows)
        return _counted_once(touches)


def _relations(objects: Batch, types: list[T]) -> list[tuple[str, T]]:
    """Each is its target, and the type of its source."""
    return [*zip(objects.targets(), for_each_link(objects, types))]


def _distinct_targets(events: Batch, first: int, types: list[T]) -> list[tuple[str, int, T]]:
    """Each with the number and the type of its event."""
    numbers = for_each_link(events, range(first, first + len(events)))
    return [*dict.fromkeys(zip(events.targets(), numbers, for_each_link(events, types)))]


def _counted_once(touches: Iterable[bytes]) -> Counter[tuple[int, int]]:
    """By event type and object type. The touches are in order, so equal ones follow each other."""
    distinct = map(itemgetter(0), groupby(touches))
    return Counter(map(_TYPES_OF_A_TOUCH.unpack, distinct))
