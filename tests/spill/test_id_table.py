"""The table of ids equals a dict, in memory and on disk."""

from collections import Counter
from contextlib import nullcontext
from itertools import chain, islice, starmap
from operator import itemgetter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocelstream.model import twins
from ocelstream.model.limits import MEMORY
from ocelstream.spill import id_table
from ocelstream.spill.id_values import Keep
from ocelstream.spill.repeats import IdCounts, Mentions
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


MODELS = {Keep.LARGEST: max, Keep.SUM: sum, Keep.FIRST: itemgetter(0), Keep.LAST: itemgetter(-1)}


@given(given_ids=batches, asked=batches, keep=st.sampled_from(Keep), chance=st.randoms())
def test_a_table_answers_as_a_dict_does(memory, given_ids, asked, keep, chance):
    with Scratch(memory) as scratch:
        table, all_values = scratch.table(keep), {}
        for ids in given_ids:
            values = [chance.randint(1, 2**23) for _ in ids]
            if ids and chance.random() < 0.5:
                values = values[:1] * len(ids)
                table.put(ids, values[0])
            else:
                table.put(ids, values)
            for id, value in zip(ids, values):
                all_values.setdefault(id, []).append(value)
        model = {id: MODELS[keep](values) for id, values in all_values.items()}
        expected = [(ids, [model.get(id, 0) for id in ids]) for ids in asked]
        assert list(table.look_up(asked, list)) == expected
        assert sorted(chain(*starmap(zip, table.items()))) == sorted(model.items())


@given(given_ids=batches)
def test_the_ids_that_repeat_are_found(memory, given_ids):
    with Scratch(memory) as scratch:
        counts = IdCounts(scratch)
        for ids in given_ids:
            counts.add(ids)
        repeated = [id for id, count in Counter(chain(*given_ids)).items() if count > 1]
        assert sorted(chain(*counts.repeated())) == sorted(repeated)


@given(given_ids=batches)
def test_each_mention_but_the_first_is_a_repeat(memory, given_ids):
    with Scratch(memory) as scratch:
        mentions = Mentions(scratch)
        found = [*chain(*map(mentions.add, given_ids)), *mentions.late_repeats()]
    ids = [*chain(*given_ids)]
    assert found == [(at + 1, id) for at, id in enumerate(ids) if id in ids[:at]]


def test_the_default_memory_holds_a_million_uuids():
    if not twins.compiled:
        pytest.skip("only the compiled twin is that compact")
    with Scratch(MEMORY) as scratch:
        table = scratch.table()
        for start in range(0, 10**6, 1000):
            table.put([f"{_UUID[:24]}{n:012x}" for n in range(start, start + 1000)], 1)
        assert not scratch.has_spilled


def test_a_table_that_is_being_read_stays_in_memory(monkeypatch):
    monkeypatch.setattr(id_table, "_MOST_IN_MEMORY", 10_000)
    with Scratch(MEMORY) as scratch:
        table = scratch.table(Keep.LAST)
        table.put(["first"], [1])
        for _ in islice(reader := table.items(), 1):
            table.put([f"id {n}" for n in range(5000)], [1] * 5000)
            assert not table.is_on_disk
        reader.close()
        table.put(["last"], [1])
        assert table.is_on_disk
