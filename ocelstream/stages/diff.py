"""Compares two logs, whatever their record order.

Each log's records are sorted by a digest, and the two are walked side by side. Those that do not
pair up go through the same again, by their id and their fingerprint, which sees through spellings.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from datetime import tzinfo

from ocelstream.model.batches import for_looking
from ocelstream.model.declarations import Declarations
from ocelstream.model.packing import pack, unpack
from ocelstream.model.problems import OnProblem, Problem, Reporter, show
from ocelstream.model.progress import counted
from ocelstream.model.records import KINDS, Event, Kind, Object, Record, kind_of, label
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.uniting.sameness import differences, fingerprint
from ocelstream.spill.keys import END, text_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.batching import pieces_of
from ocelstream.stages.common.order import gather_types
from ocelstream.stages.common.streams import consuming, in_shape

Found = tuple[str, Problem]  # a difference, after the words for its kind

_SIDES = ("first", "second")
_FINGERPRINT_SIZE = 16


def diff(
    first: Iterable[Record],
    second: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Problem]:
    """Yield a problem for each difference; none if the logs are the same.

    Order and spelling do not count: times compare by their instant, relations as sets.

    >>> import ocelstream as ocel
    >>> list(ocel.diff(ocel.read("fixtures/bikes.json"), ocel.read("fixtures/bikes.sqlite")))
    []
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    with closing(differences_by_kind(first, second, Reporter(on_problem), settings)) as found:
        yield from (problem for _, problem in found)


def differences_by_kind(
    first: Iterable[Record], second: Iterable[Record], reporter: Reporter, settings: Settings
) -> Generator[Found]:
    first, second = (in_shape(records, reporter, settings) for records in (first, second))
    with consuming(first) as one, consuming(second) as other, Scratch(settings.memory) as scratch:
        types = (Declarations(), Declarations())
        by_digest = {kind: (scratch.sorter(), scratch.sorter()) for kind in KINDS}
        for side, records in enumerate((one, other)):
            for batch in gather_types(pieces_of(records, reporter, copied=True), types[side]):
                items = zip(for_looking(batch).digests(), batch.packed())
                by_digest[batch.kind][side].extend([digest + packed for digest, packed in items])
        for kind in KINDS:
            yield from _type_differences(kind, *types)
        for kind in KINDS:
            by_id = scratch.sorter(), scratch.sorter()
            ours, theirs = by_digest[kind]
            for side, record in _unpaired(counted("processing", ours), theirs, _digest_in):
                by_id[side].add(text_key(record.id) + fingerprint(record) + pack(record))
            ours.close()
            theirs.close()
            yield from _record_differences(*by_id)


def _type_differences(kind: Kind, first: Declarations, second: Declarations) -> Iterator[Found]:
    ours, theirs = first.of[kind], second.of[kind]
    for type_name in {**ours, **theirs}:
        what = f"{kind} type {show(type_name)}"
        if type_name not in ours or type_name not in theirs:
            where = f"declared only in the {_SIDES[type_name in theirs]} log"
            yield _difference(f"{kind} types {where}", f"{what} is {where}")
            continue
        for name in {**ours[type_name], **theirs[type_name]}:
            one, other = (types[type_name].get(name, "undeclared") for types in (ours, theirs))
            if one != other:
                contrast = _contrast(f"attribute {show(name)}", one, other)
                yield _difference(f"declared attributes of {kind} types", f"{what}: {contrast}")


def _record_differences(first: Iterable[bytes], second: Iterable[bytes]) -> Iterator[Found]:
    waiting: tuple[int, Object | Event] | None = None
    for side, record in _unpaired(first, second, _id_and_fingerprint_in):
        if waiting is not None and waiting[1].id == record.id and waiting[0] != side:
            one, other = (waiting[1], record) if side else (record, waiting[1])
            for aspect, *contrasted in differences(one, other):
                message = f"{label(one)}: {_contrast(*contrasted)}"
                yield _difference(f"{aspect}s of {kind_of(one)}s", message, one.id)
            waiting = None
            continue
        if waiting is not None:
            yield _only_in(*waiting)
        waiting = side, record
    if waiting is not None:
        yield _only_in(*waiting)


def _unpaired(
    first: Iterable[bytes], second: Iterable[bytes], key_in: Callable[[bytes], bytes]
) -> Iterator[tuple[int, Object | Event]]:
    """Each record whose key has no equal on the other side, with its side."""
    ours, theirs = iter(first), iter(second)
    one, other = next(ours, b""), next(theirs, b"")
    while one or other:
        if one and other.startswith(key_in(one)):
            one, other = next(ours, b""), next(theirs, b"")
        elif one and (not other or one < other):
            yield 0, unpack(one.removeprefix(key_in(one)))
            one = next(ours, b"")
        else:
            yield 1, unpack(other.removeprefix(key_in(other)))
            other = next(theirs, b"")


def _digest_in(item: bytes) -> bytes:
    return item[:_FINGERPRINT_SIZE]


def _id_and_fingerprint_in(item: bytes) -> bytes:
    return item[: item.index(END) + len(END) + _FINGERPRINT_SIZE]


def _only_in(side: int, record: Object | Event) -> Found:
    where = f"only in the {_SIDES[side]} log"
    return _difference(f"{kind_of(record)}s {where}", f"{label(record)} is {where}", record.id)


def _contrast(what: str, one: str, other: str) -> str:
    return f"{what} is {one} in the first log and {other} in the second"


def _difference(kind: str, message: str, record_id: str | None = None) -> Found:
    return kind, Problem("difference", "error", message, record_id)
