"""The sorter, the join and the map of ids, against plain Python, with any amount of memory."""

import random
import tracemalloc

from hypothesis import given
from hypothesis import strategies as st

from ocelstream.spill.joins import merge_join
from ocelstream.spill.keys import text_key, text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.sorter import sort

MEMORY = st.sampled_from([1, 300, 5000, 2**25])
IDS = st.sampled_from(["", "a", "ab", "a\0", "b", "é", "\ud800", "\U0010ffff"])
PAIRS = st.lists(st.tuples(IDS, st.integers(0, 255)), max_size=40)


def sorter_of(scratch, pairs):
    sorter = scratch.sorter()
    sorter.extend([text_key(id) + bytes([number]) for id, number in pairs])
    return sorter


@given(st.lists(st.lists(st.binary(max_size=8), max_size=60), max_size=3), MEMORY)
def test_a_sorter_gives_all_that_was_added_so_far_in_order(rounds, memory):
    with Scratch(memory) as scratch:
        sorter, added = scratch.sorter(), []
        for items in rounds:
            for item in items:
                sorter.add(item)
            added += items
            assert list(sorter) == list(sorter) == sorted(added)


def test_a_sorter_stays_near_its_memory():
    rng, count, latest = random.Random(1), 0, b""
    tracemalloc.start()
    with Scratch(2**18) as scratch:
        sorter = scratch.sorter()
        for _ in range(50_000):
            sorter.add(rng.randbytes(100))
        for item in sorter:
            assert latest <= item
            count, latest = count + 1, item
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 2**19) == (50_000, True)


@given(PAIRS, PAIRS, MEMORY)
def test_a_join_gives_each_id_once_with_its_items_of_both_sides(left, right, memory):
    def numbers(pairs, wanted):
        return sorted(bytes([number]) for id, number in pairs if id == wanted)

    with Scratch(memory) as scratch:
        joined = merge_join(sorter_of(scratch, left), sorter_of(scratch, right))
        found = [(text_of(id), list(one), list(other)) for id, one, other in joined]
    ids = sorted({id for id, _ in left + right})
    assert sorted(found) == [(id, numbers(left, id), numbers(right, id)) for id in ids]


@given(
    st.sampled_from([b"", b"Order:", b"\0" * 17, b"long" * 30]),
    st.lists(st.lists(st.sampled_from([b"\0", b"a", b"\xff", b"8 bytes."])).map(b"".join)),
)
def test_items_with_much_in_common_are_sorted_as_python_sorts_them(start, ends):
    items = [start + end for end in ends] * 3
    expected = sorted(items)
    sort(items)
    assert items == expected


def test_a_spool_does_not_fill_a_budget_again_that_was_too_small():
    with Scratch(2**20) as scratch:
        first, second = scratch.spool(), scratch.spool()
        for _ in range(2000):
            first.add(bytes(1000))
        for _ in range(500):
            second.add(bytes(1000))
        assert scratch.held == 0
        assert len([*second]) == 500
