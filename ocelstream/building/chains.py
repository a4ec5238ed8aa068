"""The order of an attribute's changes at one instant, as their old and new values tell it."""

from collections import Counter
from collections.abc import Hashable, Sequence

Transition = tuple[Hashable, Hashable]  # from an old value to a new one


def ends_of_chain(
    steps: list[Transition], likely_starts: Sequence[Hashable]
) -> tuple[int, int] | None:
    """The first and the last step, if all can be taken one after the other.

    Steps that lead in a circle could start anywhere, so the first likely start decides.
    """
    for candidates in (steps, [*dict.fromkeys(steps)]):  # an export may have a row twice
        olds, news = Counter(old for old, _ in candidates), Counter(new for _, new in candidates)
        starts, ends = [*(olds - news).elements()], [*(news - olds).elements()]
        if len(starts) > 1 or not _are_connected(candidates):
            continue
        if not starts:
            starts = ends = [value for value in (*likely_starts, steps[0][0]) if value in olds]
        first = next(at for at, (old, _) in enumerate(steps) if old == starts[0])
        return first, next(at for at, (_, new) in enumerate(steps) if new == ends[0])
    return None


def _are_connected(steps: list[Transition]) -> bool:
    neighbours: dict[Hashable, list[Hashable]] = {}
    for old, new in steps:
        neighbours.setdefault(old, []).append(new)
        neighbours.setdefault(new, []).append(old)
    reached = [steps[0][0]]
    while reached:
        reached += neighbours.pop(reached.pop(), ())
    return not neighbours
