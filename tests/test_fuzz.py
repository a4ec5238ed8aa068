import pytest

from tests.fuzzing import check_mutant, seeds


@pytest.mark.parametrize("first", range(0, 2000, 1000))
def test_mutants_give_a_log_or_an_ocel_error_by_every_path(first):
    originals = seeds()
    readable = [check_mutant(number, originals) for number in range(first, first + 1000)]
    assert 100 < sum(readable) < 900  # the mutations are neither all fatal nor all harmless
