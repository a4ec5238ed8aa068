import pytest

from tests.building.fuzzing import check_build_mutant


@pytest.mark.slow
def test_mutants_give_a_valid_log_or_an_ocel_error():
    assert 50 < sum(map(check_build_mutant, range(500))) < 450
