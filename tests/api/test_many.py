"""A pattern of inputs, each of which gets its own output."""

import gzip
import json
import os
import signal
import subprocess

import pytest

import ocelstream as ocel
from ocelstream.storage.remote import stores
from tests.clusters import dask_cluster
from tests.processes import ON_WINDOWS, needs_fifos, wait_for
from tests.support import COMMAND, FIXTURES, bikes, codes, events, load, run

JSON = (FIXTURES / "bikes.json").read_bytes()
WHOLE = ocel.Summary(6, 7, 13, 2)


@pytest.fixture(autouse=True)
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (raw := tmp_path / "raw [1]").mkdir()
    (raw / "a.2025.JSON.gz").write_bytes(gzip.compress(JSON))
    (raw / "b.json").write_bytes(JSON[:2000])
    (raw / "c.json").write_bytes(JSON.replace(b"2025-03-03T08:00", b"never"))
    return raw


def check_results(**workers):
    problems = []
    results = ocel.convert_many(
        "raw [1]/*", "out/{}.sqlite", rejects="rejects", on_problem=problems.append, **workers
    )
    whole, cut, rejected = results.values()
    assert [*results] == ["raw [1]/a.2025.JSON.gz", "raw [1]/b.json", "raw [1]/c.json"]
    assert (whole, cut.problem.code, rejected.counts) == (WHOLE, "cut-off", {"bad-time": 1})
    assert (codes(problems), list(ocel.read("out/a.2025.sqlite"))) == (["bad-time"], bikes())
    with open("rejects") as rejects:
        assert json.load(rejects)["record_id"] == "e1"
    assert sorted(os.listdir() + os.listdir("out")) == [
        "a.2025.sqlite",
        "c.sqlite",
        "out",
        "raw [1]",
        "rejects",
    ]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_does_not_stop_the_others(jobs):
    check_results(jobs=jobs)


@pytest.mark.slow
def test_on_a_cluster():
    with dask_cluster() as cluster:
        check_results(scheduler=cluster.address)
        done = run("sort", "raw [1]/*.gz", "sorted/{}.xml", "--scheduler", cluster.address)
    assert (done.returncode, os.listdir("sorted")) == (0, ["a.2025.xml"])


def test_the_command_names_the_bad_file_and_can_go_on(raw, tmp_path):
    command = ["convert", "raw [1]/*", "out/{}.xml", "--rejects", "rejects", "--report", "report"]
    done = run(*command)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (2, "2 files done, 1 failed")
    assert "error: raw [1]/b.json, line" in done.stderr
    assert "set aside in rejects [bad-time" in done.stderr
    report = json.loads((tmp_path / "report").read_text())
    assert (report["events"], report["counts"], len(report["files"])) == (11, {"bad-time": 1}, 3)
    (raw / "b.json").write_bytes(JSON.replace(b"2025-04-01T17:10", b"never"))
    done = run(*command, "--skip-existing")
    assert (done.returncode, done.stderr.splitlines()[-1]) == (0, "1 file done, 2 skipped")
    lines = (tmp_path / "rejects").read_text().splitlines()
    assert [json.loads(line)["record_id"] for line in lines] == ["e1", "e3"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "filter --object r1 --hops 1 --prune",
        "project --drop-o2o",
        "repair",
        "sort",
        "sample --object-type Bike --fraction 0.5",
        "flatten --object-type Bike --to csv",
    ],
)
def test_other_commands_give_what_they_give_for_one_file(command, tmp_path):
    name, *flags = command.split()
    assert run(name, "raw [1]/*.gz", "out/{}.jsonl", *flags, "--jobs", 2).returncode == 0
    alone = run(name, "raw [1]/a.2025.JSON.gz", *flags).stdout
    assert (tmp_path / "out/a.2025.jsonl").read_bytes() == alone


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        ("raw [1]/*", "out/{}.xml", "would both use the name 'out/c.xml'"),
        ("raw [1]/*.json", "out/{}.what", "cannot tell the format"),
        ("raw [1]/*.none", "out/{}.xml", "no file matches"),
        ("raw [1]/*.json", "one.xml", "A pattern needs {}"),
        ("http://127.0.0.1:1/*.json", "out/{}.xml", "cannot list"),
    ],
)
def test_what_is_refused_at_the_start(raw, source, target, words):
    (raw / "c.ocel.csv").touch()
    done = run("convert", source, target)
    assert (done.returncode, words in done.stderr, os.listdir()) == (2, True, ["raw [1]"])


@pytest.mark.skipif(ON_WINDOWS, reason="no name has a * on Windows")
def test_names_that_only_look_like_patterns(raw, tmp_path, web):
    (raw / "*.json").write_bytes(JSON)
    assert run("convert", "raw [1]/*.json", "star.xml").returncode == 0
    web.files["/log.json?key=*"] = JSON
    assert (
        run("convert", f"http://127.0.0.1:{web.server_port}/log.json?key=*", "{}.xml").returncode
        == 0
    )
    assert len(events(load(tmp_path / "{}.xml")[0])) == 6


def test_in_object_storage(bucket):
    system, path = stores.locate(bucket)
    system.pipe(f"{path}/raw/a.json", JSON)
    for expected in (WHOLE, ocel.Summary(counts={"skipped-existing": 1})):
        results = ocel.convert_many(f"{bucket}/raw/*.json", bucket + "/{}.xml", skip_existing=True)
        assert results == {f"{bucket}/raw/a.json": expected}


@needs_fifos
def test_a_signal_stops_the_workers_and_leaves_no_draft(tmp_path):
    for name in ("1.pipe", "2.pipe"):
        os.mkfifo(name)
    with subprocess.Popen([*COMMAND, "convert", "*.pipe", "out/{}.xml", "--jobs", "2"]) as process:
        wait_for(lambda: len([*tmp_path.glob("out/.*")]) == 2)
        process.send_signal(signal.SIGTERM)
    assert (process.returncode, os.listdir("out")) == (128 + signal.SIGTERM, [])


def test_a_run_that_leaves_an_output_alone_keeps_its_rejects(raw, tmp_path):
    command = ["convert", "raw [1]/*", "out/{}.xml", "--rejects", "out/rejects"]
    run(*command)
    os.unlink("out/a.2025.xml")
    assert "File exists" in run(*command).stderr
    assert json.loads((tmp_path / "out/rejects").read_text())["record_id"] == "e1"


@pytest.mark.parametrize(
    "command",
    [
        "filter PATTERN {}.xml --objects-from /dev/stdin",
        "convert PATTERN {}.xml --report c.xml",
        "convert PATTERN {}.xml --report {}.txt",
        "split ONE {}.json --by month --report rest.json",
    ],
)
def test_side_files_that_cannot_work_are_refused_at_the_start(command):
    names = {"PATTERN": "raw [1]/*", "ONE": FIXTURES / "bikes.json"}
    done = run(*(names.get(word, word) for word in command.split()))
    assert (done.returncode, os.listdir()) == (2, ["raw [1]"])
