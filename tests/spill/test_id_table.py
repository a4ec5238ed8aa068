"""The table of ids equals a dict, in memory and on disk."""

from collections import Counter
from contextlib import nullcontext
from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocelstream.model import twins
from ocelstream.model.limits import MEMORY
from ocelstream.spill import id_table
from ocelstream.spill.id_values import REPEATED
from ocelstream.spill.scratch import Scratch
from tests.support import python_twins

_UUID = "0123abcd-0000-4000-8000-00000000eeff"
# The compiled twin holds some of these in half the room, and must still tell them all apart.
_LOOKALIKES = [
    spell(text)
    for text in (_UUID, _UUID.replace("-", ""), _UUID.replace("-", "0"), _UUID[::-1], "1" * 32)
    for spell in (str, str.upper, str.title, lambda text: text[:-1] + "g")
]
ids = (
    st.text("aä\ud800", max_size=4)
    | st.integers(250, 260).map("x".__mul__)
    | st.sampled_from(_LOOKALIKES)
)
batches = st.lists(st.lists(ids, max_size=40), max_size=8)


@pytest.fixture(autouse=True, params=[nullcontext, python_twins])
def _both_twins(request):
    with request.param():
        yield


@pytest.fixture(params=[1, 3000, 2**25])
def memory(request, monkeypatch):
    monkeypatch.setattr(id_table, "_LEAST_FOR_A_BUCKET", 300)  # so that buckets split again
    return request.param


@given(given_ids=batches, asked=batches, values=st.randoms())
def test_the_largest_value_counts(memory, given_ids, asked, values):
    with Scratch(memory) as scratch:
        table, model = scratch.table(), {}
        for ids in given_ids:
            table.raise_to(ids, value := values.randint(1, 255))
            model |= {id: max(value, model.get(id, 0)) for id in ids}
        expected = [(ids, bytes(model.get(id, 0) for id in ids)) for ids in asked]
        assert list(table.look_up(asked, list)) == expected


@given(given_ids=batches)
def test_repeats_are_found(memory, given_ids):
    with Scratch(memory) as scratch:
        table = scratch.table()
        for ids in given_ids:
            table.count(ids)
        repeated = [id for id, count in Counter(chain(*given_ids)).items() if count > 1]
        assert sorted(chain(*table.having(REPEATED))) == sorted(repeated)


def test_the_default_memory_holds_a_million_uuids():
    if not twins.compiled:
        pytest.skip("only the compiled twin is that compact")
    with Scratch(MEMORY) as scratch:
        table = scratch.table()
        for start in range(0, 10**6, 1000):
            table.raise_to([f"{_UUID[:24]}{n:012x}" for n in range(start, start + 1000)], 1)
        assert not scratch.has_spilled
