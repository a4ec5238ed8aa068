"""`stats` and `check` give on workers what they give in one process."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.api import planning
from ocelstream.api.checking import validate_file
from ocelstream.engine import pool
from ocelstream.engine.part_collector import PartCollector
from tests.strategies import small_logs
from tests.support import codes, dump, flawed, ignore, many

pytestmark = pytest.mark.usefixtures("tmpdir_watch")


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Returns the problems, and how many parts workers have made."""
    parts, take = [], PartCollector.take_part
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.setattr(pool, "start_executor", ThreadPoolExecutor)
    monkeypatch.setattr(PartCollector, "take_part", lambda *a: parts.append(take(*a)))

    def results(**options):
        problems, path = [], tmp_path / "log"
        summary = ocel.check(
            ocel.read(path, on_problem=ignore), on_problem=problems.append, **options
        )
        return summary, problems, ocel.stats(ocel.read(path, on_problem=ignore), **options)

    def compare(data, span_size, memory):
        (tmp_path / "log").write_bytes(data)
        monkeypatch.setattr(pool, "SPAN_SIZE", span_size)
        expected = results()
        assert results(jobs=2, memory=memory) == expected
        return expected[1], len(parts)

    return compare


@pytest.mark.slow
@pytest.mark.parametrize("memory", [20_000, None])
@pytest.mark.parametrize("format", ["json", "xml", "jsonl"])
def test_workers_find_what_only_the_whole_log_shows(format, memory, compare):
    problems, parts = compare(dump(flawed(2000), format), 20_000, memory)
    assert {problem.code for problem in problems} >= {"duplicate-id", "dangling-relation"}
    assert parts > 20


@given(small_logs, st.randoms(use_true_random=False), st.sampled_from([100, 400]))
def test_any_log_with_any_ids_gives_the_same(compare, records, rng, span_size):
    for record in records:
        if isinstance(record, ocel.Object | ocel.Event) and rng.random() < 0.4:
            record.id = rng.choice("abcdef")
    compare(dump(records, "json"), span_size, rng.choice([300, None]))


def test_workers_report_the_faults_of_single_records_in_their_order(compare):
    data = dump(many(500), "json").replace(b'"string"', b'"integer"')
    problems, _ = compare(data, 5000, None)
    assert [problem.record_id for problem in problems] == [f"e{n}" for n in range(500)]


def test_workers_excuse_a_relation_to_an_object_that_could_not_be_read(compare, tmp_path):
    data = dump(many(500), "json").replace(b'"id":"p7","type":"Parcel"', b'"id":"p7"')
    (tmp_path / "log").write_bytes(data)
    problems = []
    validate_file(ocel.read(tmp_path / "log"), problems.append, 2, None)
    assert codes(problems) == ["missing-type"]
