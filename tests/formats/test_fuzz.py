import io

import pytest

import ocelstream as ocel
from tests.fuzzing import check_mutant, more_seeds, outcome, seeds, token_mutants
from tests.support import NOON, dump


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 1200, 600))
def test_mutants_give_a_log_or_an_ocel_error_by_every_path(first):
    originals = seeds()
    readable = [check_mutant(number, originals) for number in range(first, first + 600)]
    assert 60 < sum(readable) < 540  # the mutations are neither all fatal nor all harmless


@pytest.mark.slow
def test_so_do_mutants_of_bundles_tables_and_ocel_1():
    originals = more_seeds()
    assert 40 < sum(check_mutant(number, originals) for number in range(400)) < 360


@pytest.mark.slow
@pytest.mark.parametrize("format", ["json", "jsonl", "xml"])
def test_a_token_too_few_or_too_many_means_the_same_to_the_block_readers(format):
    log = [ocel.ObjectType("O", {"a": "integer"}), ocel.EventType("E", {"a": "integer"})]
    log += [ocel.Object(id, "O", [("a", NOON, 1)], [("o", "q")]) for id in "op"]
    log += [ocel.Event(id, "E", NOON, {"a": 1}, [("o", "q")]) for id in "ef"]
    for data in token_mutants(dump(log, format)):
        assert outcome(io.BytesIO(data)) == outcome(io.BytesIO(data), block_size=0), data
