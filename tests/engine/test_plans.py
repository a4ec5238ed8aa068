"""`write` hands an unstarted `read`, with the record-by-record stages over it, to the engine."""

import inspect
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta, tzinfo

import pytest

import ocelstream as ocel
from ocelstream.api import planning
from ocelstream.api.destination import Destination
from ocelstream.engine import pool
from tests.support import NOON, dump, ids, ignore, load, many


@pytest.fixture
def parts(monkeypatch):
    """Grows by one for each part that a worker, which is a thread here, has made."""
    taken, take = [], Destination.take_part
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.setattr(pool, "SPAN_SIZE", 20_000)
    monkeypatch.setattr(pool, "start_executor", ThreadPoolExecutor)
    monkeypatch.setattr(Destination, "take_part", lambda *a: taken.append(take(*a)))
    return taken


@pytest.fixture
def log(tmp_path):
    ocel.write(many(2000), tmp_path / "log.json")
    return tmp_path / "log.json"


def chain(records, on_problem):
    late = ocel.filter(records, since=NOON + timedelta(seconds=500), on_problem=on_problem)
    renamed = ocel.project(late, rename_attributes={"gate": "door"}, on_problem=on_problem)
    return ocel.filter(renamed, where="door = G1 or dor = 2", on_problem=on_problem)


def started(records):
    first = next(records)
    yield first
    yield from records


def test_a_chain_of_steps_runs_on_workers_and_gives_what_its_generator_gives(log, parts):
    expected, found = [], []
    whole = dump(list(chain(ocel.read(log), expected.append)), "xml")
    assert dump(chain(ocel.read(log), found.append), "xml", jobs=2) == whole
    assert len(parts) > 10
    assert (found, [problem.subject for problem in found]) == (expected, ["dor"])


def test_each_warning_goes_to_the_callback_of_its_own_stage(log, parts):
    log.write_bytes(log.read_bytes().replace(b'"float"', b'"boolean"'))
    of_reader, of_stage, of_writer = [], [], []
    records = ocel.read(log, on_problem=of_reader.append)
    records = ocel.project(records, set_types={"gate": "integer"}, on_problem=of_stage.append)
    dump(records, "json", jobs=2, on_problem=of_writer.append)
    subjects = [
        {problem.subject for problem in found} for found in (of_reader, of_stage, of_writer)
    ]
    assert (subjects, len(of_stage), len(parts) > 10) == ([{"weight"}, {"gate"}, set()], 2000, True)


@pytest.mark.parametrize(
    "stage",
    [
        started,
        ocel.merge,
        lambda records: ocel.filter(records, limit=1500),
        lambda records: ocel.filter(records, where=lambda event: event.id != "e7"),
        lambda records: ocel.project(record for record in records),
    ],
)
def test_any_other_stream_is_written_by_the_caller_and_refused_by_a_cluster(
    stage, log, parts, tmp_path
):
    assert dump(stage(ocel.read(log)), "xml", jobs=2) == dump(list(stage(ocel.read(log))), "xml")
    assert parts == []
    with pytest.raises(ocel.OcelError) as raised:
        ocel.write(stage(ocel.read(log)), tmp_path / "out.xml", scheduler="tcp://127.0.0.1:1")
    assert raised.value.problem.code == "cannot-split"


def test_a_read_that_was_started_goes_on_from_where_it_is(log, parts):
    records = ocel.read(log)
    stage = ocel.project(records)
    for _ in range(1002):
        next(records)
    assert ids(load(dump(stage, "json", jobs=2))[0]) == [f"e{n}" for n in range(2000)]


def test_a_stream_stays_a_generator_and_is_used_up_by_writing(log, parts):
    records = ocel.read(log)
    stage = ocel.filter(records, since="2000-01-01")
    assert (inspect.isgenerator(records), inspect.isgenerator(stage)) == (True, True)
    dump(stage, "json", jobs=2)
    assert (list(stage), list(records)) == ([], [])


def test_a_zone_that_cannot_be_pickled_costs_only_speed(log, parts):
    class Local(tzinfo):
        def utcoffset(self, time):
            return timedelta(hours=1)

    assert dump(ocel.read(log, timezone=Local()), "json", jobs=2) == log.read_bytes()


def test_write_appends_as_convert_does(log, tmp_path):
    target, middle = tmp_path / "log.sqlite", NOON + timedelta(seconds=500)
    first = ocel.write(ocel.filter(ocel.read(log), until=middle), target, append=True)
    second = ocel.write(ocel.read(log), target, append=True, jobs=2)
    third = ocel.write([ocel.Event("new", "Scan", NOON, {"gate": 7})], target, append=True)
    assert [(s.events, s.objects) for s in (first, second, third)] == [
        (500, 1000),
        (1500, 0),
        (1, 0),
    ]
    assert load(target)[0][-1].attributes == {"gate": "7"}


def test_only_convert_counts_the_readers_warnings(log, tmp_path):
    log.write_text(json.dumps({**json.loads(log.read_text()), "notes": 1}))
    converted = ocel.convert(log, tmp_path / "a.xml", on_problem=id)
    written = ocel.write(ocel.read(log, on_problem=id), tmp_path / "b.xml")
    assert (converted.counts, written.counts) == ({"unknown-section": 1}, {})


@pytest.mark.parametrize("format", ["csv", "bundle-csv"])
def test_workers_decode_the_rows_that_a_reader_has_joined(format, parts, tmp_path):
    data = dump(many(2000), format, on_problem=ignore)
    if format == "csv":
        data = data.replace(b"T12:00:07Z", b"T23:59:60Z").replace(b"T12:20:00Z", b"T23:59:60Z")
    (source := tmp_path / "in").write_bytes(data)
    problems = [], []
    one, two = (
        dump(ocel.read(source, on_problem=own.append), "xml", jobs=jobs)
        for jobs, own in enumerate(problems, 1)
    )
    assert (one, problems[0], len(parts) > 5) == (two, problems[1], format == "csv")
    assert len(problems[0]) == (2 if format == "csv" else 0)


def test_workers_read_for_the_single_table_up_to_an_undeclared_attribute(parts, tmp_path):
    records = [*many(2000)]
    records[-500].attributes["late"] = 1
    ocel.write(records, source := tmp_path / "log.json", on_problem=ignore)
    one, two = (
        dump(ocel.read(source, on_problem=ignore), "csv", jobs=jobs, on_problem=ignore)
        for jobs in (1, 2)
    )
    assert (one, b",late" in one, len(parts) > 5) == (two, True, True)
