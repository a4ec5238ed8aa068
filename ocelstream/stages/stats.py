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

from ocelstream.model.records import Event, EventType, Kind, Object, ObjectType, Record, kind_of
from ocelstream.spill.buckets import Buckets, Row
from ocelstream.spill.id_map import IdMap
from ocelstream.spill.keys import NUMBER_SIZE, text_key
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part
from ocelstream.stages.counts import Counts, Stats, Touches
from ocelstream.stages.inquiries import Batches, Round, Run
from ocelstream.stages.streams import consuming, out_of_order

_TYPE_SIZE = 2
_ROWS, _COUNTS = range(2)
_TOUCHES_AT_ONCE = 4096
_FIRST = itemgetter(0)


def count_stream(records: Iterable[Record], scratch: Scratch) -> Stats:
    counts, touches = Counts(), Touches()
    with consuming(records) as stream, scratch:
        type_of, questions = scratch.map(), scratch.sorter()
        for record in stream:
            if isinstance(record, Event):
                counts.add_event(record)
                own_type, links = counts.numbers["event"][record.type], record.relationships
                if type_of.known is None:
                    mark = _mark(counts.stats.events, own_type)
                    questions.extend([text_key(link[0]) + mark for link in links])
                    continue
                for number in set(map(type_of.known.get, map(_FIRST, links))):
                    if number is not None:
                        touches[own_type, number] += 1
            elif not isinstance(record, Object):
                counts.declare(kind_of(record), record.name, record.attributes)
            elif counts.stats.events:
                raise out_of_order(record)
            else:
                counts.add_object(record)
                type_of.put(record.id, counts.numbers["object"][record.type])
        answers = scratch.sorter()
        for touch in _answered(type_of, questions):
            answers.add(touch)
        return counts.result(touches + _counted_once(answers))


class StatsInParts:
    """Workers count a span, then join a bucket of ids, and then count a bucket of touches."""

    def __init__(self, memory: int) -> None:
        self.memory = memory
        self._counts = Counts()
        self.result = Stats()

    def declare(self, declared: ObjectType | EventType) -> None:
        self._counts.declare(kind_of(declared), declared.name, declared.attributes)

    def digester(self) -> Callable[[Kind, Batches, Buckets], None]:
        return count_records

    def conclude(self, first: Round, run: Run) -> None:
        for *_, (pickled,) in first.read(0, _COUNTS):
            self._counts.absorb(pickle.loads(pickled))
        numbers, buckets = self._counts.numbers, range(first.buckets)
        joins = (partial(find_touches, first, n, numbers, self.memory) for n in buckets)
        second = first.followed_by(run(joins))
        counted = run(partial(count_touches, second, n, self.memory) for n in buckets)
        self.result = self._counts.result(sum(counted, Touches()))


def count_records(kind: Kind, batches: Batches, buckets: Buckets) -> None:
    counts = Counts()
    for batch in batches:
        rows: list[Row] = []
        for record in batch:
            if isinstance(record, Event):
                counts.add_event(record)
                number, own_type = counts.stats.events, record.type
                rows += [(link[0], number, own_type) for link in record.relationships]
            else:
                counts.add_object(record)
                rows.append((record.id, record.type))
        buckets.share_out(_ROWS, rows)
    buckets.add(_COUNTS, 0, [pickle.dumps(counts)])


def find_touches(
    first: Round, bucket: int, numbers: dict[Kind, dict[str, int]], memory: int
) -> Part:
    def touches(scratch: Scratch) -> Iterator[bytes]:
        type_of, questions, own = scratch.map(), scratch.sorter(), numbers["event"]
        for kind, before, _, rows in first.read(bucket, _ROWS):
            if kind == "object":
                for id, type_name in rows:
                    type_of.put(id, numbers["object"][type_name])
            elif (known := type_of.known) is None:
                questions.extend([text_key(id) + _mark(before + n, own[t]) for id, n, t in rows])
            else:
                yield from [
                    _mark(before + n, own[t]) + found.to_bytes(_TYPE_SIZE)
                    for id, n, t in rows
                    if (found := known.get(id)) is not None
                ]
        yield from _answered(type_of, questions)

    def save(buckets: Buckets) -> None:
        with Scratch(memory) as scratch:
            found = touches(scratch)
            while some := [*islice(found, _TOUCHES_AT_ONCE)]:
                # By a byte of the event's number that neighbours share.
                for byte, alike in groupby(some, itemgetter(NUMBER_SIZE - 2)):
                    buckets.add(_ROWS, byte % first.buckets, [*alike])

    return first.make_part(f"touches-{bucket}", save)


def count_touches(second: Round, bucket: int, memory: int) -> Touches:
    with Scratch(memory) as scratch:
        touches = scratch.sorter()
        for *_, rows in second.read(bucket, _ROWS):
            touches.extend(rows)
        return _counted_once(touches)


def _mark(event: int, own_type: int) -> bytes:
    return (event << 8 * _TYPE_SIZE | own_type).to_bytes(NUMBER_SIZE + _TYPE_SIZE)


def _answered(type_of: IdMap, questions: Iterable[bytes]) -> Iterator[bytes]:
    for _, number, marks in type_of.join(questions):
        if number is not None:
            answer = number.to_bytes(_TYPE_SIZE)
            yield from (mark + answer for mark in marks)


def _counted_once(touches: Iterable[bytes]) -> Touches:
    pairs = Counter(touch[NUMBER_SIZE:] for touch, _ in groupby(touches))
    return Touches({divmod(int.from_bytes(pair), 256**_TYPE_SIZE): n for pair, n in pairs.items()})
