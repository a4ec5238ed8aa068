"""The merge join. Items start with a `text_key`, and both sides come in the order of a sorter."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter, methodcaller

from ocelstream.spill.keys import END

NOTHING: Iterator[bytes] = iter(())  # the group of a side that lacks the text

_SPLIT = methodcaller("partition", END)


def groups(items: Iterable[bytes]) -> Iterator[tuple[bytes, Iterator[bytes]]]:
    """Each text, as bytes, with what follows it in each of its items."""
    for text, parts in groupby(map(_SPLIT, items), itemgetter(0)):
        yield text, map(itemgetter(2), parts)


def merge_join(
    left: Iterable[bytes], right: Iterable[bytes]
) -> Iterator[tuple[bytes, Iterator[bytes], Iterator[bytes]]]:
    """Each text that either side has, with its group on each. No group is held in memory."""
    lefts, rights = groups(left), groups(right)
    one, other = next(lefts, None), next(rights, None)
    while one or other:
        if one and other and one[0] == other[0]:
            yield one[0], one[1], other[1]
            one, other = next(lefts, None), next(rights, None)
        elif one and (not other or one[0] + END < other[0] + END):
            yield one[0], one[1], NOTHING
            one = next(lefts, None)
        elif other:
            yield other[0], NOTHING, other[1]
            other = next(rights, None)
