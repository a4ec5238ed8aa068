"""Compares two logs, whatever their record order.

Each record goes to disk under its id and fingerprint. The two sorted lists of those keys are then
walked side by side, and only records whose keys do not pair up are looked at again.
"""

from collections.abc import Iterable, Iterator
from datetime import tzinfo

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OnProblem, Problem, Reporter, show
from ocelstream.model.records import KINDS, Kind, Record, kind_of, label
from ocelstream.model.uniting import differences, fingerprint
from ocelstream.spill.scratch import RecordStore, open_scratch, text_key
from ocelstream.stages.streams import consuming, gather_types, in_shape

_SIDES = ("first", "second")
_FINGERPRINT_SIZE = 16


def diff(
    first: Iterable[Record],
    second: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Problem]:
    """Yield a problem for each difference; none if the logs are the same.

    Order and spelling do not count: times compare by their instant, relations as sets.

    >>> import ocelstream as ocel
    >>> list(ocel.diff(ocel.read("fixtures/bikes.json"), ocel.read("fixtures/bikes.sqlite")))
    []
    """
    reporter = Reporter(on_problem)
    first, second = (in_shape(records, reporter, timezone) for records in (first, second))
    with consuming(first) as one, consuming(second) as other, open_scratch() as scratch:
        types = (Declarations(), Declarations())
        stores = {kind: (scratch.store(), scratch.store()) for kind in KINDS}
        for side, records in enumerate((one, other)):
            for record in gather_types(records, types[side]):
                key = text_key(record.id) + b"\xff" + fingerprint(record)
                stores[kind_of(record)][side].add(record, key)
        for kind in KINDS:
            yield from _type_differences(kind, *types)
        for kind in KINDS:
            yield from _record_differences(stores[kind])


def _type_differences(kind: Kind, first: Declarations, second: Declarations) -> Iterator[Problem]:
    ours, theirs = first.of[kind], second.of[kind]
    for type_name in {**ours, **theirs}:
        what = f"{kind} type {show(type_name)}"
        if type_name not in ours or type_name not in theirs:
            yield _difference(f"{what} is declared only in the {_SIDES[type_name in theirs]} log")
            continue
        for name in {**ours[type_name], **theirs[type_name]}:
            one, other = (types[type_name].get(name, "undeclared") for types in (ours, theirs))
            if one != other:
                yield _difference(f"{what}: {_contrast(f'attribute {show(name)}', one, other)}")


def _record_differences(stores: tuple[RecordStore, RecordStore]) -> Iterator[Problem]:
    waiting: tuple[bytes, int, int] | None = None
    for entry in _unpaired(stores):
        if waiting is not None and waiting[0] == entry[0] and waiting[1] != entry[1]:
            one, other = (stores[side].get(number) for _, side, number in sorted((waiting, entry)))
            for what, in_one, in_other in differences(one, other):
                yield _difference(f"{label(one)}: {_contrast(what, in_one, in_other)}", one.id)
            waiting = None
            continue
        if waiting is not None:
            yield _only_in(stores, *waiting[1:])
        waiting = entry
    if waiting is not None:
        yield _only_in(stores, *waiting[1:])


def _unpaired(stores: tuple[RecordStore, RecordStore]) -> Iterator[tuple[bytes, int, int]]:
    """The id, side and number of each record that has no equal on the other side."""
    ours, theirs = stores[0].sorted_keys(), stores[1].sorted_keys()
    one, other = next(ours, None), next(theirs, None)
    while one or other:
        if one and other and one[0] == other[0]:
            one, other = next(ours, None), next(theirs, None)
        elif one and (not other or one[0] < other[0]):
            yield one[0][:-_FINGERPRINT_SIZE], 0, one[1]
            one = next(ours, None)
        elif other:
            yield other[0][:-_FINGERPRINT_SIZE], 1, other[1]
            other = next(theirs, None)


def _only_in(stores: tuple[RecordStore, RecordStore], side: int, number: int) -> Problem:
    record = stores[side].get(number)
    return _difference(f"{label(record)} is only in the {_SIDES[side]} log", record.id)


def _contrast(what: str, one: str, other: str) -> str:
    return f"{what} is {one} in the first log and {other} in the second"


def _difference(message: str, record_id: str | None = None) -> Problem:
    return Problem("difference", "error", message, record_id)
