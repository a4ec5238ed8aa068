"""Any number of jobs gives the result, the warnings and the errors of one."""

import gc
import gzip
import json
import os
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.api import planning
from ocelstream.api.destination import Destination
from ocelstream.engine import pool
from tests.fuzzing import mutate, seeds
from tests.processes import has_ended, send, signals, started, wait_for, workers_of
from tests.strategies import logs
from tests.support import FIXTURES, FORMATS, NOON, Pipe, dump, load, many, run


@pytest.fixture
def compare(tmp_path, monkeypatch, tmpdir_watch, no_helpers):
    """Converts with one job and with several, on threads. Returns how many parts were used."""
    accepted, accept = [], Destination.take_part
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.setattr(pool, "start_executor", ThreadPoolExecutor)
    monkeypatch.setattr(Destination, "take_part", lambda *a: accepted.append(accept(*a)))

    def outcome(format, **options):
        problems, target = [], tmp_path / f"out.{format}"
        try:
            summary = ocel.convert(
                tmp_path / "in", target, overwrite=True, on_problem=problems.append, **options
            )
        except ocel.OcelError as failure:
            return failure.problem
        return summary, problems, load(target) if format == "sqlite" else target.read_bytes()

    def compare(data, format, span_size, **options):
        (tmp_path / "in").write_bytes(data)
        monkeypatch.setattr(pool, "SPAN_SIZE", span_size)
        accepted.clear()
        assert outcome(format, jobs=2, **options) == outcome(format, jobs=1, **options)
        return len(accepted)

    return compare


@pytest.mark.slow
@pytest.mark.parametrize("target", ["json", "xml.gz", "sqlite", "jsonl"])
@pytest.mark.parametrize("source", FORMATS)
def test_workers_do_the_work_and_give_the_same_result(source, target, compare):
    assert compare(dump(many(3000), source), target, 50_000) >= 8


@pytest.mark.slow
@pytest.mark.parametrize("pack", [gzip.compress, lambda data: data.decode().encode("utf-16")])
@pytest.mark.parametrize("source", ["json", "xml", "jsonl"])
def test_workers_also_serve_compressed_and_transcoded_files(source, pack, compare):
    data = dump(many(3000), source).replace(b'"string"', b'"integer"')  # a warning per event
    assert compare(pack(data), "xml", 20_000) >= 15
    assert compare(pack(data)[:-41], "xml", 20_000) >= 5


@pytest.mark.parametrize("source", FORMATS)
def test_workers_take_over_a_pipe_once_it_has_proved_large(source, monkeypatch, no_helpers):
    parts, take = [], Destination.take_part
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 200_000)
    monkeypatch.setattr(pool, "SPAN_SIZE", 20_000)
    monkeypatch.setattr(pool, "start_executor", ThreadPoolExecutor)
    monkeypatch.setattr(Destination, "take_part", lambda *a: parts.append(take(*a)))
    for count, is_shared in ((100, False), (4000, True)):
        records = ocel.read(Pipe(dump(many(count), source), 5000))
        assert dump(records, "xml", jobs=2) == dump(many(count), "xml")
        assert bool(parts) == is_shared


@pytest.mark.slow
@settings(max_examples=150)
@given(
    records=logs(),
    source=st.sampled_from(FORMATS),
    target=st.sampled_from(FORMATS),
    size=st.integers(40, 600),
)
def test_any_span_size_gives_the_same_result(records, source, target, size, compare):
    compare(dump(records, source), target, size)


@pytest.mark.slow
def test_mutants_give_the_same_warnings_and_errors(compare):
    originals, parts = seeds(), 0
    for number in range(400):
        rng = random.Random(number)
        data = mutate(rng.choice(originals), rng)
        data = gzip.compress(data) if number % 3 == 0 else data
        parts += compare(
            data, rng.choice(["json", "sqlite"]), rng.choice([150, 700]), strict=number % 5 == 0
        )
    assert parts > 400


@pytest.mark.parametrize("wrapping", ["<!--{}-->", "<x><![CDATA[{}]]></x>"])
def test_a_wrong_guess_at_a_boundary_is_mended(wrapping, compare):
    data = dump(many(300), "xml")
    start = data.index(b"<event ")
    decoys = wrapping.format(data[start : data.index(b"</events>")].decode()).encode()
    assert compare(data[:start] + decoys + data[start:], "json", 2000) > 10


def test_warnings_keep_their_positions(compare):
    document = json.loads(dump(many(2000), "json"))
    document["eventTypes"][0]["attributes"][0]["type"] = "integer"
    assert compare(json.dumps(document, indent=1, sort_keys=True).encode(), "xml", 20_000) > 20


def test_faults_that_only_the_whole_log_shows(compare, tmp_path):
    data = dump([*many(2000), ocel.Event("e5", "Scan", NOON)], "json")
    assert compare(data, "sqlite", 20_000) > 10
    assert (
        compare(data.replace(b'"e900","type":"Scan"', b'"e900","type":"New"'), "sqlite", 20_000) > 5
    )
    assert (
        compare(data.replace(b'"e900"', b"null"), "json", 20_000, rejects=tmp_path / "rejects") > 10
    )


def test_the_library_starts_no_process_unless_asked_and_restores_the_collector(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.delattr(pool, "start_executor")
    before = gc.get_threshold()
    assert ocel.convert(FIXTURES / "bikes.json", tmp_path / "out.xml").events == 6
    assert gc.get_threshold() == before


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "log.json"
    ocel.write(many(100_000), path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["convert"],
        ["filter", "--where", "gate = G1 or gat = 2", "--qualifier", "with"],
        ["project", "--drop-attribute", "gate"],
    ],
)
def test_real_processes_give_the_same_bytes(arguments, large, tmpdir_watch):
    one, three = (run(*arguments, large, "--to", "xml", "--jobs", jobs) for jobs in (1, 3))
    assert (three.returncode, three.stderr) == (0, one.stderr)
    assert three.stdout == one.stdout


@pytest.mark.slow
@pytest.mark.parametrize("how", signals("SIGINT", "SIGTERM", "SIGKILL"))
def test_no_worker_outlives_a_signal(how, large, tmp_path):
    with started(
        "convert", large, "--jobs", "2", env={**os.environ, "TMPDIR": str(tmp_path)}
    ) as process:
        process.stdout.read(1)  # it now waits for us to read on
        workers = workers_of(process)
        assert len(workers) == 2
        expected = send(process, how)
        code = process.wait(30)
        wait_for(lambda: all(map(has_ended, workers)))
        assert process.stderr.read() == b""
    if how != "SIGKILL":
        assert (code, list(tmp_path.iterdir())) == (expected, [])


def test_a_worker_that_dies_is_an_error(large, tmpdir_watch):
    with started("convert", large, "--jobs", "2") as process:
        # Before the events, a worker may be starting, or be at a span past the last object.
        # Nobody would miss that work.
        next(line for line in process.stdout if line.startswith(b'{"kind":"event",'))
        for worker in workers_of(process):
            with suppress(psutil.NoSuchProcess):  # a pool ends the others when one has died
                worker.kill()
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors.count(b"\n")) == (2, 1)
    assert b"worker-died" in errors
