import pytest

from tests.fuzzing import check_mutant, more_seeds, seeds


@pytest.mark.parametrize("first", range(0, 1200, 600))
def test_mutants_give_a_log_or_an_ocel_error_by_every_path(first):
    originals = seeds()
    readable = [check_mutant(number, originals) for number in range(first, first + 600)]
    assert 60 < sum(readable) < 540  # the mutations are neither all fatal nor all harmless


def test_so_do_mutants_of_bundles_tables_and_ocel_1():
    originals = more_seeds()
    assert 40 < sum(check_mutant(number, originals) for number in range(400)) < 360
