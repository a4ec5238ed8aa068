"""The cluster's tasks give what one process gives. Here they run in place, each of them twice."""

import gzip
import json
import pickle
import random
from collections import Counter
from contextlib import nullcontext, suppress
from itertools import permutations

import dask.dataframe
import duckdb
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.engine import dask_runner, loop
from ocelstream.formats.json import reader as json_reader
from ocelstream.storage.remote import stores
from tests.fuzzing import mutate, seeds
from tests.processes import needs_modes
from tests.strategies import logs
from tests.support import (
    FIXTURES,
    FORMATS,
    NOON,
    bikes,
    dump,
    ignore,
    load,
    many,
    query,
    sqlite_event,
    sqlite_log,
)


class InPlace:
    """Stands in for `Cluster`."""

    threads = calls_at_once = 3
    span_size = dask_runner.Cluster.span_size

    def __init__(self):
        self.calls = Counter()
        self.largest_result = 0
        self.before = lambda call: None

    def submit(self, call):
        self.calls[call.func.__name__] += 1
        self.before(call)
        pickle.loads(pickle.dumps(call))()
        result = pickle.dumps(pickle.loads(pickle.dumps(call))())
        self.largest_result = max(self.largest_result, len(result))
        return result

    check = submit
    result = staticmethod(pickle.loads)
    withdraw = staticmethod(ignore)


@pytest.fixture
def cluster(monkeypatch, tmpdir_watch, no_helpers):
    cluster, read_here = InPlace(), loop._SectionRun.read_here

    def connect(scheduler, workspace):
        scheduler.workspace = workspace
        return nullcontext(scheduler)

    def count_the_clients_share(run, stop):
        cluster.calls["read by the client"] += run._section.position < stop
        read_here(run, stop)

    monkeypatch.setattr(dask_runner, "connect", connect)
    monkeypatch.setattr(dask_runner, "SMALLEST_SPAN", 20_000)
    monkeypatch.setattr(loop._SectionRun, "read_here", count_the_clients_share)
    return cluster


@pytest.fixture
def compare(cluster, tmp_path, monkeypatch):
    """Converts in one process and as on a cluster. Returns the summary, or the error."""

    def outcome(name, **options):
        problems, target = [], tmp_path / name
        try:
            summary = ocel.convert(
                tmp_path / "in", target, overwrite=True, on_problem=problems.append, **options
            )
        except ocel.OcelError as failure:
            return [failure.problem]
        examples = {problem.code: problem for problem in reversed(problems)}
        firsts = {code: str(problem) for code, problem in examples.items()}
        return summary, firsts, load(target) if "bundle" in name else target.read_bytes()

    def compare(data, name, span_size=20_000, *, in_reader_order=True, **options):
        (tmp_path / "in").write_bytes(data)
        for bound in ("SMALLEST_SPAN", "LARGEST_SPAN"):
            monkeypatch.setattr(dask_runner, bound, span_size)
        cluster.calls.clear()
        found = outcome(name, scheduler=cluster, **options)
        assert list(tmp_path.glob("**/.ocelstream*")) == []
        if isinstance(found[0], ocel.Problem) and found[0].code == "cannot-split":
            return found[0]
        expected = outcome(name, **options)
        if in_reader_order:
            assert found == expected
        else:  # another fault may be met first
            assert found[::2] == expected[::2] or len(found) == len(expected) == 1
        return found[0]

    return compare


@pytest.mark.slow
@pytest.mark.parametrize("target", ["out.json", "out.xml.gz", "out.jsonl", "bundle.ocel.zip"])
@pytest.mark.parametrize("source", FORMATS)
def test_the_result_is_that_of_one_process(source, target, compare, cluster):
    assert compare(dump(many(1000), source), target).events == 1000
    assert cluster.calls["run_task"] >= 8
    assert cluster.calls["read by the client"] == 0  # every guess was right


@pytest.mark.parametrize("format", ["bundle", "bundle-csv"])
def test_a_folder_has_one_task_and_one_file_for_each_table(format, compare, cluster, tmp_path):
    assert compare(dump(many(1000), "xml"), "bundle", target_format=format).objects == 500
    assert cluster.calls["join_table"] == len(list(tmp_path.glob("bundle/*/*"))) == 7


@pytest.mark.slow
@settings(max_examples=60)
@given(
    records=logs(),
    source=st.sampled_from(FORMATS),
    target=st.sampled_from(["out.json", "out.xml", "out.jsonl"]),
    size=st.integers(100, 600),
)
def test_any_span_size_gives_the_same_result(records, source, target, size, compare):
    compare(dump(records, source), target, size)


@pytest.mark.slow
def test_mutants_give_the_same_result_or_fail_too(compare):
    originals, converted = seeds(), 0
    for number in range(200):
        rng = random.Random(number)
        data = mutate(rng.choice(originals), rng)
        result = compare(data, "out.json", rng.choice([300, 900]), in_reader_order=False)
        converted += isinstance(result, ocel.Summary)
    assert converted > 20


def test_sections_in_any_order_and_other_sections_between(compare):
    document = {**json.loads(dump(many(100), "json")), "notes": [1, 2]}
    for keys in list(permutations(document))[::5]:
        text = json.dumps({key: document[key] for key in keys}, indent=1)
        assert compare(text.encode(), "out.xml", 5000).counts == {"unknown-section": 1}


@pytest.mark.parametrize(
    ("keys", "skips"),
    [("eventTypes objectTypes events objects", 0), ("eventTypes events objectTypes objects", 1)],
)
def test_only_records_before_the_types_are_passed_over_and_only_once(
    keys, skips, cluster, tmp_path, monkeypatch
):
    document = json.loads(dump(many(1000), "json"))
    (source := tmp_path / "in").write_text(json.dumps({key: document[key] for key in keys.split()}))
    skipped, skip = [], json_reader._Document.skip
    monkeypatch.setattr(json_reader._Document, "skip", lambda *a: skipped.append(skip(*a)))
    ocel.convert(source, tmp_path / "out.json", scheduler=cluster)
    assert len(skipped) == skips
    assert load(tmp_path / "out.json") == (list(many(1000)), [])


@pytest.mark.parametrize("wrapping", ["<!--{}-->", "<x><![CDATA[{}]]></x>"])
def test_a_wrong_guess_at_a_boundary_is_mended(wrapping, compare, cluster):
    data = dump(many(100), "xml")
    start = data.index(b"<event ")
    decoys = wrapping.format(data[start : data.index(b"</events>")].decode()).encode()
    assert compare(data[:start] + decoys + data[start:], "out.json", 2000).events == 100
    assert cluster.calls["read by the client"] > 0


def test_a_record_may_be_longer_than_many_spans(compare):
    long = ocel.Event("long", "Scan", NOON, {"gate": "G" * 300_000})
    for source in ("json", "xml", "jsonl"):
        data = dump([*many(10), long, ocel.Event("last", "Scan", NOON)], source)
        assert compare(data, "out.json", 70_000).events == 12


@pytest.mark.slow
def test_warnings_come_back_counted_and_records_do_not_come_back(compare, cluster):
    document = json.loads(dump(many(2000), "json"))
    document["eventTypes"][0]["attributes"][0]["type"] = "integer"
    for number, event in enumerate(document["events"]):
        event[f"key {number}"] = "x"
    data = json.dumps(document, indent=1).encode()
    assert compare(data, "out.xml", 300_000).counts == {"bad-value": 2000, "unknown-field": 2000}
    assert cluster.largest_result < 10_000
    assert compare(data, "out.xml", strict=True).code in ("bad-value", "unknown-field")


@pytest.mark.parametrize("source", ["json", "xml", "jsonl"])
def test_errors_name_the_true_line_and_the_record_before(source, compare):
    data = dump(many(1000), source)
    assert compare(data[:-3000], "out.json").code == "cut-off"
    assert compare(data + b"more", "out.json").code == "trailing-data"
    for number in range(20, 26):  # one of these starts a span
        short = dump(many(30), source).replace(b'"e%d"' % number, b'""')
        problem = compare(short, "out.json", 600)
        assert problem.record_id == f"e{number - 1}"


def test_faults_that_only_the_whole_log_shows(compare, cluster, tmp_path):
    data = dump([*many(1000), ocel.Event("e5", "Scan", NOON)], "json")
    assert compare(data, "bundle.ocel.zip").code == "duplicate-id"
    assert compare(data, "out.json").events == 1001
    (tmp_path / "in").write_bytes(data.replace(b'"e900","type":"Scan"', b'"e900","type":"New"'))
    with pytest.raises(ocel.OcelError, match=r"'e900'.* is not declared.*`repair`"):
        ocel.convert(tmp_path / "in", tmp_path / "b.ocel.zip", scheduler=cluster, on_problem=ignore)


def test_sqlite_without_indexes_and_with_orphans(compare):
    rows = "".join(sqlite_event(f"e{number}") for number in range(300))
    data = sqlite_log(rows + "INSERT INTO event_object VALUES ('nobody', 'o1', '');")
    assert compare(data, "out.json").counts == {"orphan-row": 1}


def test_an_empty_log_and_an_empty_result(compare):
    for source in FORMATS:
        assert compare(dump([], source), "out.json").events == 0
        assert compare(dump(bikes()[:2], source), "bundle.ocel.zip").objects == 0


def test_kept_parts_are_read_by_us_and_by_other_tools(cluster, tmp_path):
    records = [ocel.EventType("Never/Used", {"n": "integer"}), *many(2000)]
    ocel.write(records, source := tmp_path / "in.json")
    summary = ocel.convert(source, out := tmp_path / "out", scheduler=cluster, keep_parts=True)
    assert (summary.events, load(out)) == (2000, load(source))
    scans = out / "events/event_Scan.parquet"
    assert len(list(scans.iterdir())) > 5
    assert polars.read_parquet(scans)["ocel_id"].to_list() == [f"e{n}" for n in range(2000)]
    assert len(dask.dataframe.read_parquet(scans).compute(scheduler="sync")) == 2000
    sql = f"SELECT count(*) FROM '{out}/relations/e2o.parquet/*.parquet'"
    assert duckdb.sql(sql).fetchall() == [(2000,)]
    (unused,) = out.glob("events/event_Never*/part-00000.parquet")
    assert polars.read_parquet(unused, glob=False).columns == ["ocel_id", "ocel_time", "n"]
    next(scans.iterdir()).unlink()
    with pytest.raises(ocel.OcelError, match=r"event_Scan.parquet: the table has \d+ of its"):
        load(out)
    ocel.write(many(2), source, overwrite=True)
    ocel.convert(source, out, scheduler=cluster, keep_parts=True, overwrite=True)
    assert load(out) == (list(many(2)), [])


@pytest.mark.parametrize(
    ("name", "options"),
    [("out.xml.gz", {}), ("out.ocel.zip", {}), ("out/", {}), ("out", {"keep_parts": True})],
)
def test_from_object_storage_to_object_storage(name, options, cluster, bucket):
    ocel.write(many(300), source := f"{bucket}/in.json")
    ocel.convert(source, f"{bucket}/{name}", scheduler=cluster, **options)
    assert load(f"{bucket}/{name}") == (list(many(300)), [])
    system, root = stores.locate(bucket)
    assert [path for path in system.find(root) if ".ocelstream" in path] == []
    with pytest.raises(FileExistsError):
        ocel.convert(source, f"{bucket}/{name}", scheduler=cluster, **options)


@pytest.mark.parametrize("place", ["folder", "bucket"])
def test_a_task_that_outlives_its_run_leaves_nothing(place, cluster, tmp_path, bucket):
    calls = []
    cluster.before = calls.append
    out = f"{bucket if place == 'bucket' else tmp_path}/out"
    ocel.convert(
        FIXTURES / "bikes.json", out, scheduler=cluster, keep_parts=True, on_problem=ignore
    )
    system, root = stores.locate(bucket if place == "bucket" else f"file://{tmp_path}")
    before = system.find(root, withdirs=True)
    for call in calls:
        with suppress(OSError, ocel.OcelError):
            call()
    assert system.find(root, withdirs=True) == before


def test_a_web_server_must_serve_ranges(cluster, web, tmp_path):
    web.files["/ranges/log"] = web.files["/log"] = dump(many(1000), "xml")
    assert ocel.convert(f"{web.url}/ranges/log", tmp_path / "a.json", scheduler=cluster).e2o == 1000
    with pytest.raises(ocel.OcelError, match="serves no ranges"):
        ocel.convert(f"{web.url}/log", tmp_path / "b.json", scheduler=cluster)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda folder: (folder / "in.json").write_text("{}"), "has changed since the start"),
        (lambda folder: next(folder.glob(".*/0-0")).write_text(""), "not as a worker wrote it"),
    ],
)
def test_files_that_change_under_the_run_are_noticed(harm, message, cluster, tmp_path):
    ocel.write(many(1000), tmp_path / "in.json")
    cluster.before = lambda call: cluster.calls["run_task"] > 5 and harm(tmp_path)
    with pytest.raises(ocel.OcelError, match=message):
        ocel.convert(tmp_path / "in.json", tmp_path / "out.xml", scheduler=cluster)
    assert [path.name for path in tmp_path.iterdir()] == ["in.json"]


@needs_modes
def test_a_replaced_output_keeps_its_permissions(cluster, tmp_path):
    (out := tmp_path / "out.json").touch(0o600)
    ocel.convert(FIXTURES / "bikes.xml", out, scheduler=cluster, overwrite=True)
    assert (out.stat().st_mode & 0o777, load(out)) == (0o600, (bikes(), []))


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (lambda: gzip.compress(dump(bikes(), "json")), "decompress it first"),
        (lambda: dump(bikes(), "json").decode().encode("utf-16"), "save it as UTF-8"),
        (lambda: dump(bikes(), "jsonl").partition(b"\n")[2], "without a start line"),
        (lambda: dump(bikes(), "bundle", on_problem=ignore), "a bundle; convert it"),
        (lambda: dump(bikes(), "csv", on_problem=ignore), ".ocel.csv; convert it"),
        (lambda: b'{"ocel:events": {}, "ocel:objects": {}}', "OCEL 1.0; convert it"),
    ],
)
def test_input_that_cannot_be_split_is_said_plainly(data, said, compare):
    problem = compare(data(), "out.json")
    assert (problem.code, said in problem.message) == ("cannot-split", True)


def test_a_database_in_use_is_refused(cluster, tmp_path):
    ocel.write(bikes(), source := tmp_path / "in.sqlite")
    query(source, "PRAGMA journal_mode = WAL")
    (tmp_path / "in.sqlite-wal").touch()
    with pytest.raises(ocel.OcelError, match="in use"):
        ocel.convert(source, tmp_path / "out.json", scheduler=cluster)
