"""A stage that needs the whole log gives the same on workers as in a program's own loop.

test_stage_models.py holds that loop against the plain models.
"""

import io
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.api import planning
from ocelstream.engine import loop, pool, task
from tests.engine.test_cluster_tasks import cluster  # noqa: F401
from tests.stages.test_stage_models import broken_logs, filters, maybe_names, some_names
from tests.strategies import few_names, small_logs
from tests.support import dump, ignore, many, run

following = st.fixed_dictionaries(
    {"objects": some_names, "hops": st.sampled_from([0, 1, "all"]), "whole": maybe_names}
)
stages = st.one_of(
    (filters | following).map(lambda options: partial(ocel.filter, **options)),
    st.builds(partial, st.just(ocel.sample), object_type=few_names, fraction=st.floats(0, 1)),
    st.sampled_from([ocel.repair, ocel.sort]),
)


@pytest.fixture(autouse=True)
def _tiny_spans(monkeypatch):
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.setattr(pool, "SPAN_SIZE", 300)
    monkeypatch.setattr(pool, "start_executor", ThreadPoolExecutor)


def outcome(source, chosen, memory, through=iter, **workers):
    """The output, and the warnings of each stage."""
    records, told = ocel.read(source, on_problem=ignore), [[] for _ in chosen]
    for stage, own in zip(chosen, told):
        records = stage(records, memory=memory, on_problem=own.append)
    try:
        return dump(through(records), "jsonl", on_problem=ignore, **workers), told
    except ocel.OcelError as failure:
        return failure.problem.code


@pytest.mark.parametrize("format", ["json", "xml", "jsonl", "sqlite"])
@pytest.mark.parametrize(
    "job",
    [
        partial(ocel.write, target="out.xml"),
        lambda records, jobs: ocel.write(ocel.filter(records, prune=True), "out.json", jobs=jobs),
        lambda records, jobs: ocel.write(ocel.sort(ocel.repair(records)), "out.db", jobs=jobs),
        ocel.check,
        ocel.stats,
    ],
    ids=["convert", "prune", "repair and sort", "check", "stats"],
)
def test_plain_input_is_never_read_again(format, job, tmp_path, monkeypatch, no_helpers):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pool, "SPAN_SIZE", 5000)
    ocel.write(many(400), source := f"log.{format}")
    loop.span_counts.clear()
    job(ocel.read(source), jobs=2)
    assert (loop.span_counts["done"] > 10, loop.span_counts["read again"]) == (True, 0)


def test_a_bug_in_a_worker_is_not_taken_for_giving_up(tmp_path, monkeypatch):
    ocel.write(many(400), tmp_path / "log.json")
    monkeypatch.setattr(task, "_make_part", lambda *_: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        dump(ocel.read(tmp_path / "log.json"), "xml", jobs=2)


def piped(data):
    def fill():
        with open(writing, "wb") as file:
            file.write(data)

    reading, writing = os.pipe()
    threading.Thread(target=fill).start()
    return open(reading, "rb")


@pytest.mark.slow
@settings(max_examples=120)
@given(
    small_logs | broken_logs(), st.lists(stages, min_size=1, max_size=2), st.sampled_from([1, None])
)
def test_jobs_files_and_pipes_change_nothing(tmp_path_factory, records, chosen, memory):
    data = dump(records, "json", on_problem=ignore)
    (path := tmp_path_factory.mktemp("in") / "log.json").write_bytes(data)
    expected = outcome(io.BytesIO(data), chosen, None, list)
    for jobs in (1, 2):
        assert outcome(path, chosen, memory, jobs=jobs) == expected
    with piped(data) as pipe:
        assert outcome(pipe, chosen, memory, jobs=2) == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.json", "out.ocel.zip"])
def test_a_cluster_does_both_passes(cluster, tmp_path, name):  # noqa: F811
    def staged():
        repaired = ocel.repair(ocel.read(tmp_path / "log.json"))
        return ocel.sort(ocel.filter(repaired, where="gate = G1", prune=True))

    ocel.write(many(3000), tmp_path / "log.json")
    ocel.write(staged(), tmp_path / name, scheduler=cluster)
    assert cluster.calls["run_task"] > 20
    assert list(ocel.read(tmp_path / name)) == list(staged())
    assert ocel.stats(staged(), scheduler=cluster) == ocel.stats(list(staged()))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.json", name]


@pytest.mark.slow
@pytest.mark.parametrize("command", [["repair"], ["filter", "--prune", "--where", "gate = G1"]])
def test_real_processes_give_the_same(tmp_path, tmpdir_watch, command):
    ocel.write(many(40_000), tmp_path / "log.json")
    assert (tmp_path / "log.json").stat().st_size > 4 * 2**20
    one, two = (run(*command, tmp_path / "log.json", "--jobs", jobs) for jobs in "12")
    assert (one.returncode, one.stdout, one.stderr) == (0, two.stdout, two.stderr)


@given(small_logs | broken_logs(), few_names, st.sampled_from([1, None]))
def test_jobs_change_nothing_in_a_flat_table(tmp_path_factory, records, object_type, memory):
    def table(records, **options):
        file, told = io.BytesIO(), []
        try:
            ocel.flatten(records, file, object_type=object_type, on_problem=told.append, **options)
        except ocel.OcelError as failure:
            return failure.problem.code
        return file.getvalue(), told

    ocel.write(records, path := tmp_path_factory.mktemp("in") / "log.json", on_problem=ignore)
    read = partial(ocel.read, path, on_problem=ignore)
    expected = table(ocel.filter(read(), where=bool))  # a predicate keeps it off the engine
    for jobs in (1, 2):
        assert table(read(), jobs=jobs, memory=memory) == expected
