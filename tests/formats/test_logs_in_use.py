"""An SQLite log, or a writer, that others use at the same time."""

import os
import random
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import ocelstream as ocel
from ocelstream.formats.sqlite.read import snapshot
from tests.processes import ON_WINDOWS, kill_all
from tests.support import COMMAND, FIXTURES, NOON, bikes, codes, events, ids, load, many, run

both_modes = pytest.mark.parametrize("mode", ["DELETE", "WAL"])


@pytest.fixture
def log(tmp_path):
    return shutil.copy(FIXTURES / "bikes.sqlite", tmp_path / "log.sqlite")


def elsewhere(path, sql):
    """The answer, or the error, that another process gets."""
    program = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1], 0, isolation_level=None)\n"
    program += "print(*db.execute(sys.argv[2]).fetchone() or '')"
    done = subprocess.run(
        [sys.executable, "-c", program, path, sql], capture_output=True, text=True
    )
    return (done.stdout or done.stderr.splitlines()[-1]).strip()


def append(path, id, **options):
    with ocel.Writer(path, append=True, **options) as writer:
        writer.write(ocel.Event(id, "Close Day", NOON))
    return writer.summary


def connect(path, mode):
    db = sqlite3.connect(path, timeout=0.1, isolation_level=None)
    db.execute(f"PRAGMA journal_mode = {mode}").fetchall()
    return closing(db)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log.sqlite", "log.data"])
@pytest.mark.parametrize(
    "use",
    [
        load,
        lambda path: list(ocel.diff(ocel.read(path), ocel.read(path))),
        lambda path: ocel.convert(path, path.with_name("out.json")),
        lambda path: ocel.write(bikes(), path, format="sqlite", overwrite=True, lock_timeout=0),
        lambda path: append(path, "new", format="sqlite", lock_timeout=0),
    ],
    ids=["read", "read twice", "convert", "replace", "append"],
)
def test_the_callers_own_locks_survive(use, name, log):
    log = log.rename(log.with_name(name))
    with connect(log, "DELETE") as mine:
        mine.execute("BEGIN IMMEDIATE")
        try:
            use(log)
        except ocel.OcelError as failure:
            assert "is writing" in str(failure)  # noqa: PT017
        assert "locked" in elsewhere(log, "BEGIN IMMEDIATE")


@pytest.mark.slow
@both_modes
def test_the_caller_and_an_append_take_turns(mode, log):
    with connect(log, mode) as mine:
        for number in range(3):
            with ocel.Writer(log, append=True) as writer:
                writer.write(ocel.Event(f"new{number}", "Close Day", NOON))
                mine.execute("INSERT INTO object VALUES (?, 'Truck')", (f"t{number}",))
            assert mine.execute("SELECT count(*) FROM event").fetchone() == (7 + number,)
            assert f"t{number}" in ids(load(log)[0])
    assert elsewhere(log, "PRAGMA integrity_check") == "ok"
    assert elsewhere(log, "SELECT count(*) FROM event UNION ALL SELECT 0") == "9"


@both_modes
def test_a_read_sees_one_state_although_the_caller_writes_halfway(mode, tmp_path):
    ocel.write(many(3000), log := tmp_path / "log.sqlite")
    elsewhere(log, f"PRAGMA journal_mode = {mode}")
    records = ocel.read(log)
    first = [next(records) for _ in range(10)]
    with connect(log, mode) as mine:
        if mode == "WAL":
            mine.execute("UPDATE event_Scan SET gate = 'new'")
            mine.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        else:
            with pytest.raises(sqlite3.OperationalError, match="locked"):
                mine.execute("UPDATE event_Scan SET gate = 'new'")
    assert first + list(records) == list(many(3000))
    assert os.listdir(tmp_path) == ["log.sqlite"]


def test_a_read_that_cannot_take_locks_fails_if_the_file_changes(tmp_path, monkeypatch):
    ocel.write(many(3000), log := tmp_path / "log.sqlite")
    elsewhere(log, "PRAGMA journal_mode = WAL")
    monkeypatch.setattr(snapshot.os, "access", lambda *_: False)  # as in a read-only folder
    assert load(log)[0] == list(many(3000))
    records = ocel.read(log)
    next(records)
    elsewhere(log, "UPDATE event_Scan SET gate = 'new'")
    with pytest.raises(ocel.OcelError) as raised:
        list(records)
    assert raised.value.problem.code == "input-changed"


def test_a_log_can_be_appended_to_from_its_own_records(log):
    with ocel.Writer(log, append=True, lock_timeout=0) as writer:
        for event in (record for record in ocel.read(log) if isinstance(record, ocel.Event)):
            writer.write(ocel.Event(f"copy of {event.id}", event.type, event.time))
    assert len(events(load(log)[0])) == 12


@pytest.mark.parametrize(
    ("statement", "words"),
    [("BEGIN IMMEDIATE", "is writing"), ("BEGIN; SELECT * FROM event", "is reading")],
)
def test_the_message_says_what_the_other_program_does(statement, words, log):
    with connect(log, "DELETE") as other:
        for sql in statement.split(";"):
            other.execute(sql)
        done = run("convert", FIXTURES / "bikes.xml", log, "--append", "--lock-timeout", "0.2")
    assert done.returncode == 2
    assert f"another program {words} the database, and was still at it after 0.2 s" in done.stderr


def test_the_wait_ends_when_the_lock_is_free(log):
    other = sqlite3.connect(log, isolation_level=None, check_same_thread=False)
    other.execute("BEGIN EXCLUSIVE")
    with pytest.raises(ocel.OcelError, match="--lock-timeout"):
        load(log, lock_timeout=0)
    threading.Timer(0.5, other.close).start()
    assert append(log, "late", lock_timeout=60).events == 1


@pytest.mark.parametrize("timeout", [-1, "5", None, float("nan")])
def test_a_timeout_must_be_a_number_of_seconds(timeout, log):
    with pytest.raises(ocel.OcelError, match="lock timeout"):
        ocel.read(log, lock_timeout=timeout)


def test_a_log_that_another_program_has_open_in_wal_mode_is_not_replaced(log):
    with connect(log, "WAL") as other:
        other.execute("SELECT * FROM event").fetchall()
        done = run("convert", FIXTURES / "bikes.xml", log, "--force", "--lock-timeout", "0")
    assert (done.returncode, "has the database open" in done.stderr) == (2, True)
    assert run("convert", FIXTURES / "bikes.xml", log, "--force").returncode == 0


@pytest.mark.skipif(ON_WINDOWS, reason="on Windows, two copies of SQLite see each other's locks")
def test_without_a_helper_process_only_a_log_that_is_open_here_is_refused(log, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert load(log)[0] == bikes()
    with connect(log, "DELETE") as mine:
        mine.execute("BEGIN IMMEDIATE")
        with pytest.raises(ocel.OcelError, match="close it first"):
            load(log)
        assert "locked" in elsewhere(log, "BEGIN IMMEDIATE")


def test_writers_that_all_found_no_log_all_arrive(tmp_path):
    writers = [ocel.Writer(tmp_path / "new.db", append=True) for _ in range(6)]
    for number, writer in enumerate(writers):
        for record in many(300, f"{number}-"):
            writer.write(record)
    with ThreadPoolExecutor(6) as pool:
        summaries = list(pool.map(ocel.Writer.close, writers))
    assert sum(summary.objects for summary in summaries) == 150
    assert len(events(load(tmp_path / "new.db")[0])) == 1800
    assert os.listdir(tmp_path) == ["new.db"]


@pytest.mark.parametrize("start", ["nothing", "an empty file", "a database without tables"])
def test_the_first_batch_follows_the_rules_of_later_ones(start, tmp_path):
    log = tmp_path / "log.db"
    if start != "nothing":
        elsewhere(log, "PRAGMA journal_mode = WAL" if "tables" in start else "SELECT 1")
    ocel.write([*bikes(), *bikes()[9:]], twice := tmp_path / "twice.json")
    assert ocel.convert(twice, log, append=True).events == 6
    assert load(log) == (bikes(), [])


def test_a_first_batch_that_fails_leaves_no_log(tmp_path):
    ocel.write([*bikes(), ocel.Event("e1", "Close Day", NOON)], batch := tmp_path / "batch.json")
    with pytest.raises(ocel.OcelError, match="two different events"):
        ocel.convert(batch, tmp_path / "log.db", append=True)
    assert os.listdir(tmp_path) == ["batch.json"]


def test_a_file_url_is_a_path(tmp_path):
    url = (tmp_path / "my log.sqlite").as_uri()
    ocel.convert((FIXTURES / "bikes.json").as_uri(), url, append=True)
    with connect(tmp_path / "my log.sqlite", "WAL") as mine:
        mine.execute("INSERT INTO object VALUES ('t1', 'Truck')")
        assert "t1" in ids(load(url)[0])


def test_a_write_ahead_log_elsewhere_is_fetched_or_warned_of(log, web):
    with connect(log, "WAL") as mine:
        mine.execute("INSERT INTO object VALUES ('t1', 'Truck')")
        copy = shutil.copytree(log.parent, log.parent / "copy")
    web.files["/log"] = web.files["/log?key"] = (copy / "log.sqlite").read_bytes()
    assert load(f"{web.url}/log") == (bikes(), [])
    web.files["/log-wal"] = (copy / "log.sqlite-wal").read_bytes()
    assert "t1" in ids(load(f"{web.url}/log")[0])
    assert codes(load(f"{web.url}/log?key")[1]) == ["unread-wal"]
    with open(copy / "log.sqlite", "rb") as file:
        assert codes(load(file)[1]) == ["unread-wal"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log.xml", "log.sqlite", "log.ocel.zip"])
def test_threads_share_a_writer(name, tmp_path):
    def work(thread):
        for n in range(1500):
            writer.write(ocel.Event(f"{thread}-{n}", f"T{thread % 2}", NOON, {"n": n}))

    with ocel.Writer(tmp_path / name) as writer, ThreadPoolExecutor(4) as pool:
        writer.write(ocel.EventType("T0", {"n": "integer"}))
        list(pool.map(work, range(4)))
    found = {event.id: event.attributes["n"] for event in events(load(tmp_path / name)[0])}
    assert found == {f"{thread}-{n}": n for thread in range(4) for n in range(1500)}
    assert writer.summary.events == 6000


BATCH = 400
APPENDER = f"""
import sys, datetime, ocelstream as ocel
now = datetime.datetime.now(datetime.UTC)
for number in range(1000):
    name = f"{{sys.argv[2]}}.{{number}}"
    with ocel.Writer(sys.argv[1], append=True, lock_timeout=60) as log:
        log.write(ocel.Object(name, "Batch"))
        for n in range({BATCH}):
            log.write(ocel.Event(f"{{name}}/{{n}}", "Row", now, {{"x": "y" * 200}}, [(name, "")]))
    print(name, flush=True)
"""


def whole_batches(records):
    sizes = Counter(event.relationships[0].object_id for event in events(records))
    assert set(sizes.values()) <= {BATCH}
    assert set(sizes) == {record.id for record in records if isinstance(record, ocel.Object)}
    return set(sizes)


@pytest.mark.slow
@both_modes
def test_appending_reading_and_killing_at_random(mode, tmp_path, monkeypatch):
    """OCELSTREAM_STRESS_ROUNDS makes it longer."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a killed process cannot clean up
    rng, log, reported = random.Random(mode), tmp_path / "log.sqlite", set()
    ocel.write([], log)
    elsewhere(log, f"PRAGMA journal_mode = {mode}")

    def start(number):
        command = [sys.executable, "-c", APPENDER, log, str(number)]
        if number % 4 == 3:
            command = [*COMMAND, "stats", log, "--lock-timeout", "60", "--quiet"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, **pipes, text=True, start_new_session=True)

    def kill(process):
        # The whole group, so that the helper cannot roll back; or else only the program.
        kill_all(process) if rng.random() < 0.7 else process.kill()
        output, errors = process.communicate()
        assert errors == ""
        if "stats" not in process.args:
            reported.update(output.split())

    running = [start(number) for number in range(3)]
    try:
        reported.add(running[0].stdout.readline().strip())  # however slowly processes start
        for number in range(3, 3 + int(os.environ.get("OCELSTREAM_STRESS_ROUNDS", 16))):
            time.sleep(rng.uniform(0.1, 0.5))
            deadline = time.monotonic() + 0.5  # aim at a transaction, where there is a sign of one
            while mode == "DELETE" and time.monotonic() < deadline:
                if os.path.exists(f"{log}-journal"):
                    break
            kill(running.pop(rng.randrange(3)))
            running.append(start(number))
            if rng.random() < 0.3:
                assert whole_batches(load(log, lock_timeout=60)[0]) >= reported
    finally:
        for process in running:
            kill(process)
    assert whole_batches(load(log, lock_timeout=60)[0]) >= reported != set()
    with closing(sqlite3.connect(log, timeout=60)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert db.execute("PRAGMA foreign_key_check").fetchall() == []
        assert db.execute("PRAGMA journal_mode").fetchone() == (mode.lower(),)
