"""Counts what a log holds: in one pass, or as an `Inquiry`.

Which types touch each other takes a join. A mark names an event and its type. A touch is a mark
and the type of one of the event's objects, and equal touches count once.
"""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

from ocelstream.model.records import Event, EventType, Kind, Object, ObjectType, Record
from ocelstream.model.sizes import in_batches
from ocelstream.spill.buckets import Buckets
from ocelstream.spill.keys import NUMBER_SIZE, text_key
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part
from ocelstream.stages.common.inquiries import Batches, Round, Run
from ocelstream.stages.common.streams import consuming, out_of_order
from ocelstream.stages.stats.counts import Counts, Joined, Stats

_TYPE_SIZE = 2
_MARK_SIZE = NUMBER_SIZE + _TYPE_SIZE
_ONE_EVENT = 256**_TYPE_SIZE
_ROWS, _COUNTS, _RELATIONS = range(3)
_TOUCHES_AT_ONCE = 4096
_BATCH_BYTES = 2**18  # `Counts` has a cost for each type in a batch


class _ObjectIds:
    """An id's value is the number of its type, and above that of its events so far.

    What cannot be looked up at once waits as a question, which ends in a mark or a source's type.
    """

    def __init__(self, scratch: Scratch) -> None:
        self.joined = Joined()
        self._values, self._questions = scratch.map(), scratch.sorter()

    def add_objects(self, objects: Iterable[tuple[str, int]]) -> None:
        for id, type_number in objects:
            self._values.put(id, type_number)

    def add_relations(self, relations: Iterable[tuple[str, int]]) -> None:
        """Each is its target, and the type of its source."""
        self._questions.extend([text_key(id) + own.to_bytes(_TYPE_SIZE) for id, own in relations])

    def touch(self, rows: list[tuple[str, int]]) -> list[int]:
        """Each row is an object's id and a mark. Returns the touches that are known now."""
        if (known := self._values.known) is None:
            self._questions.extend([text_key(id) + mark.to_bytes(_MARK_SIZE) for id, mark in rows])
            return []
        touches = []
        for id, mark in rows:
            if (value := known.get(id)) is not None:
                known[id] = value + _ONE_EVENT
                touches.append(mark * _ONE_EVENT + value % _ONE_EVENT)
        return touches

    def other_touches(self) -> Iterator[bytes]:
        """This completes `joined`, but for its touches."""
        for value, questions in self._values.drain(self._questions):
            events, type_number = divmod(value, _ONE_EVENT)
            answer = type_number.to_bytes(_TYPE_SIZE)
            for question in questions:
                if len(question) == _MARK_SIZE:
                    events += 1
                    yield question + answer
                else:
                    self.joined.relations[int.from_bytes(question), type_number] += 1
            self.joined.lengths[type_number, events] += 1


def count_stream(records: Iterable[Record], scratch: Scratch) -> Stats:
    counts, pairs = Counts(), Counter[int]()
    with consuming(records) as stream, scratch:
        ids, own = _ObjectIds(scratch), counts.numbers
        for kind, batch in _batches(stream, counts):
            first = counts.stats.events
            counts.add(kind, batch)
            if kind == "object":
                ids.add_objects((record.id, own[kind][record.type]) for record in batch)
                ids.add_relations(
                    (to, own[kind][r.type]) for r in batch for to, _ in r.relationships
                )
                continue
            marks = (n * _ONE_EVENT + own[kind][e.type] for n, e in enumerate(batch, first))
            rows = [(id, mark) for e, mark in zip(batch, marks) for id in dict(e.relationships)]
            pairs.update([touch % _ONE_EVENT**2 for touch in set(ids.touch(rows))])
        answers = scratch.sorter()
        for touch in ids.other_touches():
            answers.add(touch)
        ids.joined.touches = _counted_once(answers)
        ids.joined.touches.update({divmod(pair, _ONE_EVENT): n for pair, n in pairs.items()})
        return counts.result(ids.joined)


def _batches(records: Iterable[Any], counts: Counts) -> Iterator[tuple[Kind, list[Any]]]:
    for record_class, run in groupby(records, type):
        if not issubclass(record_class, (Object, Event)):
            for declared in run:
                counts.declare(declared)
            continue
        kind: Kind = "event" if issubclass(record_class, Event) else "object"
        for batch in in_batches(run, _BATCH_BYTES):
            if kind == "object" and counts.stats.events:
                raise out_of_order(batch[0])
            yield kind, batch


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
    for batch in batches:
        numbered = enumerate(batch, counts.stats.events)
        counts.add(kind, batch)
        if kind == "event":
            rows = [(id, n, e.type) for n, e in numbered for id in dict(e.relationships)]
            buckets.share_out(_ROWS, rows)
        else:
            buckets.share_out(_ROWS, [(record.id, record.type) for record in batch])
            buckets.share_out(
                _RELATIONS, [(to, r.type) for r in batch for to, _ in r.relationships]
            )
    buckets.add(_COUNTS, 0, [pickle.dumps(counts)])


def find_touches(
    first: Round, bucket: int, numbers: dict[Kind, dict[str, int]], memory: int
) -> tuple[Part, Joined]:
    def touches() -> Iterator[bytes]:
        for kind, before, topic, rows in first.read(bucket, _ROWS, _RELATIONS):
            own = numbers[kind]
            if kind == "object":
                add = ids.add_objects if topic == _ROWS else ids.add_relations
                add((id, own[type_name]) for id, type_name in rows)
            else:
                found = ids.touch([(id, (before + n) * _ONE_EVENT + own[t]) for id, n, t in rows])
                yield from [touch.to_bytes(_MARK_SIZE + _TYPE_SIZE) for touch in found]
        yield from ids.other_touches()

    def save(buckets: Buckets) -> None:
        found = touches()
        while some := [*islice(found, _TOUCHES_AT_ONCE)]:
            # By a byte of the event's number that neighbours share.
            for byte, alike in groupby(some, itemgetter(NUMBER_SIZE - 2)):
                buckets.add(_ROWS, byte % first.buckets, [*alike])

    with Scratch(memory) as scratch:
        ids = _ObjectIds(scratch)
        return first.make_part(f"touches-{bucket}", save), ids.joined


def count_touches(second: Round, bucket: int, memory: int) -> Counter[tuple[int, int]]:
    with Scratch(memory) as scratch:
        touches = scratch.sorter()
        for *_, rows in second.read(bucket, _ROWS):
            touches.extend(rows)
        return _counted_once(touches)


def _counted_once(touches: Iterable[bytes]) -> Counter[tuple[int, int]]:
    pairs = Counter(touch[NUMBER_SIZE:] for touch, _ in groupby(touches))
    return Counter({divmod(int.from_bytes(pair), _ONE_EVENT): n for pair, n in pairs.items()})
