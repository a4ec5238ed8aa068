"""The command and the library on a real Dask cluster, and on one that is set up wrongly."""

import json
import os
import socket
import time
from functools import partial

import dask.config
import distributed
import psutil
import pytest

import ocelstream as ocel
from ocelstream.engine import dask_runner
from tests.clusters import dask_cluster
from tests.processes import ON_WINDOWS, needs_signals, send, started, wait_for
from tests.support import FIXTURES, bikes, dump, flawed, ignore, load, many, run

BIKES = FIXTURES / "bikes.json"


def without(package, tmp_path_factory):
    """An environment in which the package cannot be imported."""
    folder = tmp_path_factory.mktemp("shadow")
    (folder / f"{package}.py").write_text(f"raise ModuleNotFoundError('No module {package}')")
    return {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, s3):
    """Two workers. The scheduler lacks ocelstream, which it does not need."""
    with dask_cluster(2, without("ocelstream", tmp_path_factory)) as processes:
        yield processes


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster.address, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "log.json"
    ocel.write(many(100_000), path)
    return path


def parts_in(folder):
    return list(folder.glob(".ocelstream-*/[0-9]*"))


def refusal(*arguments, **options):
    with pytest.raises(ocel.OcelError) as raised:
        ocel.convert(*arguments, **options)
    return raised.value.problem


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (["convert"], "out.xml"),
        (["filter", "--where", "gate = G1 or gat = 2", "--qualifier", "with"], "out.json.gz"),
        (["project", "--drop-attribute", "gate"], "out.jsonl"),
    ],
)
def test_the_commands_give_the_same_bytes_and_messages(arguments, name, large, cluster, tmp_path):
    results = []
    for how in (["--jobs", "1"], ["--scheduler", cluster.address]):
        relative = os.path.relpath(large, tmp_path)
        done = run(*arguments, relative, name, *how, "-f", "--report", "-", cwd=tmp_path)
        results.append((done.returncode, done.stderr, done.stdout, (tmp_path / name).read_bytes()))
    assert results[0] == results[1]
    assert json.loads(results[1][2])["objects"] == 50_000
    assert os.listdir(tmp_path) == [name]


@pytest.mark.slow
@pytest.mark.parametrize(("command", "exit_code"), [("stats", 0), ("validate", 1)])
def test_stats_and_validate_say_the_same_as_one_process(command, exit_code, cluster, tmp_path):
    ocel.write(flawed(40_000), log := tmp_path / "log.json")
    (scratch := tmp_path / "scratch").mkdir()
    alone = run(command, log, "--json", "--jobs", "1")
    shared = run(
        command,
        log,
        "--json",
        "--scheduler",
        cluster.address,
        env=os.environ | {"TMPDIR": str(scratch)},
    )
    assert (shared.returncode, shared.stdout, shared.stderr) == (exit_code, alone.stdout, "")
    assert os.listdir(scratch) == []


@pytest.mark.slow
def test_events_that_stand_before_the_objects_are_joined_with_them(client, tmp_path):
    document = json.loads(dump(flawed(300), "json"))
    events_first = {
        key: document[key] for key in ("events", "eventTypes", "objectTypes", "objects")
    }
    (log := tmp_path / "log.json").write_text(json.dumps(events_first))

    def results(**workers):
        read, out = partial(ocel.read, log, on_problem=ignore), tmp_path / "out.jsonl"
        found = [ocel.stats(read(), **workers), ocel.check(read(), on_problem=ignore, **workers)]
        for stage in (partial(ocel.filter, prune=True), partial(ocel.sample, **half)):
            ocel.write(stage(read(), on_problem=ignore), out, overwrite=True, **workers)
            found.append(out.read_bytes())
        return found

    half = {"object_type": "Parcel", "fraction": 0.5}
    assert results(scheduler=client) == results()


def test_the_library_takes_a_client_and_leaves_it_open_and_idle(client, tmp_path, bucket, pm4py):
    for target in (tmp_path / "out.ocel.zip", f"{bucket}/out/"):
        summary = ocel.convert(FIXTURES / "bikes.sqlite", target, scheduler=client, on_problem=id)
        assert (summary.events, list(ocel.diff(ocel.read(target), bikes()))) == (6, [])
    assert len(pm4py.read_ocel2_bundle(str(tmp_path / "out.ocel.zip")).relations) == 13
    assert client.submit(abs, -1).result() == 1
    wait_for(lambda: not any(client.has_what().values()))
    client.close()
    assert "has been closed" in refusal(BIKES, tmp_path / "a.json", scheduler=client).message


def test_workers_forget_a_result_that_has_been_fetched(client):
    runner = dask_runner.Cluster(client, None)
    future = runner.submit(partial(abs, -1))  # held on to, as by a cycle that awaits the collector
    assert runner.result(future) == 1
    wait_for(lambda: not any(client.has_what().values()))


def test_a_failed_run_gives_the_error_of_one_process_and_removes_its_parts(large, client, tmp_path):
    (source := tmp_path / "in.json").write_bytes(large.read_bytes().replace(b'"e40000"', b"null"))
    (out := tmp_path / "out.xml").write_text("older")
    problem = refusal(source, out, scheduler=client, overwrite=True)
    assert (problem, problem.code) == (refusal(source, out, overwrite=True), "missing-id")
    assert (sorted(os.listdir(tmp_path)), out.read_text()) == (["in.json", "out.xml"], "older")


@pytest.mark.slow
def test_rejects_are_those_of_one_process(large, cluster, tmp_path):
    data = large.read_bytes().replace(b'"e40000"', b"null").replace(b'"e90000"', b'""')
    (tmp_path / "in.json").write_bytes(data.replace(b'"e40001"', b"null"))  # two in one span
    results = []
    for how in (["--jobs", "1"], ["--scheduler", cluster.address]):
        done = run("convert", "in.json", "out.xml", "-f", "--rejects", "bad", *how, cwd=tmp_path)
        results.append([done.stderr, *((tmp_path / n).read_bytes() for n in ("bad", "out.xml"))])
    assert results[0] == results[1]
    assert results[1][1].count(b'"missing-id"') == 3


def test_an_error_arrives_whole_although_the_parsers_own_cannot_be_pickled(client, tmp_path):
    source, out = tmp_path / "in.xml", tmp_path / "out.json"
    source.write_bytes((FIXTURES / "bikes.xml").read_bytes().replace(b">app<", b">a & b<"))
    expected = refusal(source, out)
    assert (refusal(source, out, scheduler=client), expected.code) == (expected, "malformed")


@needs_signals
def test_an_interrupted_run_removes_its_parts(large, cluster, client, tmp_path):
    with started("convert", large, tmp_path / "out.xml", "--scheduler", cluster.address) as process:
        wait_for(lambda: parts_in(tmp_path))
        expected = send(process, "SIGINT")
        assert (process.wait(30), process.stderr.read()) == (expected, b"")
    wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()))
    assert os.listdir(tmp_path) == []


@pytest.mark.slow
def test_a_killed_worker_costs_only_time_and_a_killed_scheduler_is_an_error(
    large, tmp_path, monkeypatch
):
    # Wine often keeps the sockets of a killed process open, so that only its silence tells.
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL", "20s")
    endings = ["has gone, or has cancelled the work", *["has not answered for 20 s"] * ON_WINDOWS]
    out = tmp_path / "out.xml"
    ocel.convert(large, out)
    expected = out.read_bytes()
    out.unlink()
    with dask_cluster() as cluster:
        with started("convert", large, out, "--scheduler", cluster.address) as process:
            wait_for(lambda: len(parts_in(tmp_path)) >= 5)
            cluster.workers[0].kill()
            assert not out.exists()
            assert (process.wait(120), process.stderr.read()[:20]) == (0, b"wrote 100,000 events")
        assert (out.read_bytes() == expected, os.listdir(tmp_path)) == (True, ["out.xml"])
        with started("convert", large, out, "-f", "--scheduler", cluster.address) as process:
            wait_for(lambda: parts_in(tmp_path))
            cluster.scheduler.kill()
            assert process.wait(60) == 2
            (line,) = process.stderr.read().decode().splitlines()
            assert line.partition(";")[0].removeprefix("error: the scheduler ") in endings
            assert line.endswith("[no-cluster]")
        assert (out.read_bytes() == expected, os.listdir(tmp_path)) == (True, ["out.xml"])


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["check", "waiting", "fetching"])
def test_a_frozen_scheduler_is_an_error(moment, cluster, client):
    scheduler = psutil.Process(cluster.scheduler.pid)
    with dask.config.set({"distributed.scheduler.worker-ttl": "2s"}):
        runner = dask_runner.Cluster(client, None)
    future = runner.submit(partial(time.sleep, 0.5 * (moment == "waiting")))
    if moment == "fetching":
        future.exception()
    ask = (
        partial(runner.check, partial(int)) if moment == "check" else partial(runner.result, future)
    )
    scheduler.suspend()
    try:
        with pytest.raises(ocel.OcelError, match="has not answered for 2 s") as raised:
            ask()
    finally:
        scheduler.resume()
    assert (raised.value.problem.code, runner.result(future)) == ("no-cluster", None)


def test_paths_that_the_workers_cannot_see(client, tmp_path):
    # Such a URL is a place in the memory of whichever process opens it.
    ocel.write(bikes(), mine := f"memory://{tmp_path.name}/in.json")
    problem = refusal(mine, tmp_path / "out.json", scheduler=client)
    assert (problem.code, "in.json' cannot be read" in problem.message) == ("not-shared", True)
    problem = refusal(BIKES, f"memory://{tmp_path.name}/out.json", scheduler=client)
    assert (problem.code, "another folder" in problem.message) == ("not-shared", True)
    assert os.listdir(tmp_path) == []


@pytest.mark.slow
def test_no_workers_and_workers_that_lack_a_package(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(dask_runner, "FIRST_WORKER_PATIENCE", 0.2)
    with dask_cluster(0) as cluster:
        options = {"scheduler": cluster.address, "on_problem": id}
        assert "has had no worker" in refusal(BIKES, tmp_path / "a.json", **options).message
        cluster.add_workers(1, without("pyarrow", tmp_path_factory))
        problem = refusal(BIKES, tmp_path / "a.ocel.zip", **options)
        assert problem.message.startswith("on a worker, a bundle of Parquet tables needs pyarrow")
        with monkeypatch.context() as patch:
            patch.setattr(dask_runner, "__version__", "9")
            problem = refusal(BIKES, tmp_path / "a.json", **options)
            assert f"lacks ocelstream 9 (it has {ocel.__version__})" in problem.message
        ocel.convert(BIKES, tmp_path / "a.json", **options)
        cluster.add_workers(1, without("ocelstream", tmp_path_factory))
        problem = refusal(BIKES, tmp_path / "b.json", **options)
        assert (problem.code, "pip install" in problem.message) == ("missing-package", True)
    assert (os.listdir(tmp_path), load(tmp_path / "a.json")) == (["a.json"], (bikes(), []))


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_runner, "CONNECT_PATIENCE", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        problem = refusal(BIKES, tmp_path / "out.json", scheduler=address)
        assert (problem.code, address in problem.message) == ("no-cluster", True)
        for wrong in (8786, address.replace("tcp", "http"), "127.0.0.1:port"):
            assert refusal(BIKES, tmp_path / "out.json", scheduler=wrong).code == "usage"
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    ("target", "options", "said"),
    [
        ("out.sqlite", {}, "cannot write SQLite"),
        ("out.ocel.csv", {}, "cannot write .ocel.csv"),
        ("out.ocel.zip.gz", {}, "end its name in .ocel.zip"),
        ("/dev/stdout", {}, "cannot write to a pipe"),
        ("http://127.0.0.1/out.json", {}, "web server"),
        ("out.sqlite", {"append": True}, "cannot append"),
        ("out.json", {"jobs": 2}, "choose between"),
        ("out.ocel.zip", {"keep_parts": True}, "writes a folder"),
        ("out", {"keep_parts": True, "scheduler": None}, "add --scheduler"),
    ],
)
def test_what_a_cluster_cannot_do_is_said_before_connecting(
    target, options, said, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert said in refusal(BIKES, target, **{"scheduler": object(), **options}).message
    assert os.listdir(tmp_path) == []


def test_the_command_refuses_a_limit_and_names_the_extra(tmp_path, tmp_path_factory):
    common = (BIKES, tmp_path / "out.json", "--scheduler", "tcp://127.0.0.1:1")
    done = run("filter", *common, "--limit=1")
    assert (done.returncode, "--limit, which reads no more" in done.stderr) == (2, True)
    done = run("convert", *common, env={**os.environ, **without("distributed", tmp_path_factory)})
    assert (done.returncode, 'pip install "ocelstream[dask]"' in done.stderr) == (2, True)
