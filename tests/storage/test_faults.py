"""Signals, full disks, broken pipes and odd files, on real processes."""

import os
import shutil
import stat
import subprocess
from contextlib import closing

import apsw
import pytest

import ocelstream as ocel
from tests.processes import (
    ON_WINDOWS,
    limited,
    needs_fifos,
    needs_links,
    needs_modes,
    send,
    signals,
    started,
    wait_for,
)
from tests.support import COMMAND, FIXTURES, FORMATS, bikes, dump, ids, load, many, run

BIKES = FIXTURES / "bikes.json"
pytestmark = pytest.mark.usefixtures("tmpdir_watch")


@pytest.fixture(scope="module")
def lines():
    return dump(many(20_000), "jsonl")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def feed_most(process, data):
    """Far more than a pipe holds, so the command is well under way when this returns."""
    process.stdin.write(data[:-100])
    process.stdin.flush()


@pytest.mark.slow
@pytest.mark.parametrize("how", signals("SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"))
@pytest.mark.parametrize(
    ("command", "name"),
    [("convert", "out.xml.gz"), ("convert", "out.sqlite"), ("sort", "out.json")],
)
def test_a_signal_leaves_the_old_output(command, name, how, lines, tmp_path):
    (tmp_path / name).write_text("old")
    with started(command, "-", tmp_path / name, "--force") as process:
        feed_most(process, lines)
        expected = send(process, how)
        code = process.wait(30)
        assert process.stderr.read() == b""
    assert (tmp_path / name).read_text() == "old"
    if how != "SIGKILL":
        assert (code, names(tmp_path)) == (expected, [name])


@pytest.mark.slow
@pytest.mark.parametrize("how", signals("SIGINT", "SIGKILL"))
def test_an_interrupted_append_leaves_the_log_as_it_was(how, tmp_path):
    log = shutil.copy(FIXTURES / "bikes.sqlite", tmp_path / "log.sqlite")
    size = log.stat().st_size
    with started("convert", "-", log, "--append") as process:
        process.stdin.write(dump(many(70_000, "scan"), "jsonl"))
        process.stdin.close()
        wait_for(lambda: log.stat().st_size > size)  # the transaction has reached the file
        send(process, how)
        process.wait(30)
    assert load(log) == (bikes(), [])
    assert run("convert", BIKES, log, "--append").returncode == 0
    assert names(tmp_path) == ["log.sqlite"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name"),
    [*(("convert", f"out.{f}") for f in FORMATS), ("convert", "out.json.gz"), ("sort", "out.json")],
)
def test_a_full_disk_leaves_the_old_output(command, name, lines, tmp_path):
    (tmp_path / name).write_text("old")
    done = run(
        command, "-", tmp_path / name, "--force", input=lines, **limited("RLIMIT_FSIZE", 50_000)
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"{name}: " in done.stderr
    assert ((tmp_path / name).read_text(), names(tmp_path)) == ("old", [name])


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "sort - -",
        "validate -",
        "stats -",
        "repair - -",
        "filter - - --prune",
        "sample - - --object-type Parcel --fraction 0.5",
        "flatten - - --object-type Parcel",
        f"diff - {BIKES}",
        f"merge - {BIKES} -o -",
        "convert - - --to csv",
    ],
)
def test_a_full_temporary_disk_is_named_and_leaves_nothing(command, lines, tmpdir_watch):
    done = run(*command.split(), "--memory", "64KB", input=lines, **limited("RLIMIT_FSIZE", 50_000))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"{tmpdir_watch}: " in done.stderr


@pytest.mark.skipif(ON_WINDOWS or not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["convert", "stats"])
def test_a_full_standard_output_is_an_error(command):
    with open("/dev/full", "wb") as full:
        done = subprocess.run(
            [*COMMAND, command, BIKES], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_a_cut_pipe_is_an_error_here_and_downstream(format, lines, tmp_path):
    cut = lines[: lines.rindex(b"\n", 0, len(lines) * 3 // 4) + 1]
    assert run("convert", "-", tmp_path / f"out.{format}", input=cut).returncode == 2
    assert names(tmp_path) == []
    passed_on = run("convert", "-", "--to", format, input=cut).stdout
    assert run("stats", "-", input=passed_on).returncode == 2


@pytest.mark.parametrize("format", ["jsonl", "sqlite"])
def test_a_closed_pipe_ends_quietly(format, lines, tmp_path):
    (tmp_path / "log.jsonl").write_bytes(lines)
    with started("convert", tmp_path / "log.jsonl", "--to", format) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.wait(30), process.stderr.read()) == (141, b"")


def test_output_is_synced_before_it_gets_its_name(tmp_path, monkeypatch):
    path, synced, fsync = tmp_path / "out.sqlite", [], os.fsync
    monkeypatch.setattr(
        os, "fsync", lambda fd: (synced.append((os.fstat(fd).st_ino, path.exists())), fsync(fd))
    )
    ocel.write(bikes(), path)
    of_the_folder = [] if ON_WINDOWS else [(tmp_path.stat().st_ino, True)]
    assert synced == [(path.stat().st_ino, False), *of_the_folder]


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_input_and_output_may_be_one_file(format, tmp_path):
    path = tmp_path / f"log.{format}"
    ocel.write(many(5000), path)
    assert run("convert", path, path, "--force").returncode == 0
    assert load(path)[0] == list(many(5000))


@needs_links
def test_a_symbolic_link_is_written_through(tmp_path):
    (tmp_path / "real.xml").write_text("old")
    (tmp_path / "link.xml").symlink_to("real.xml")
    run("convert", BIKES, tmp_path / "link.xml", "--force")
    assert (tmp_path / "link.xml").is_symlink()
    assert load(tmp_path / "real.xml")[0] == bikes()


@needs_fifos
@pytest.mark.parametrize("format", ["xml", "sqlite"])
def test_a_fifo_is_written_and_read_in_place(format, tmp_path):
    fifo = tmp_path / f"fifo.{format}"
    os.mkfifo(fifo)
    with started("convert", BIKES, fifo) as process:
        assert load(fifo)[0] == bikes()
        assert process.wait(30) == 0
    assert fifo.is_fifo()


def test_dev_stdout_appends_like_standard_output(tmp_path):
    (tmp_path / "out").write_bytes(b"before\n")
    with open(tmp_path / "out", "ab") as out:
        subprocess.run([*COMMAND, "convert", BIKES, "/dev/stdout", "-q"], stdout=out, check=True)
    assert (tmp_path / "out").read_bytes() == b"before\n" + dump(bikes(), "jsonl")


@needs_modes
@pytest.mark.parametrize("format", ["json", "sqlite"])
def test_new_files_follow_the_umask_and_replaced_ones_keep_their_mode(format, tmp_path):
    path = tmp_path / f"out.{format}"
    run("convert", BIKES, path, umask=0o027)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    run("convert", BIKES, path, "--force", umask=0)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@pytest.mark.parametrize("state", ["at rest", "in use", "copied in use"])
def test_a_write_ahead_log_is_read_and_nothing_is_changed(state, tmp_path):
    live, copied = tmp_path / "live", tmp_path / "copied"
    live.mkdir()
    with closing(
        apsw.Connection(str(shutil.copy(FIXTURES / "bikes.sqlite", live / "log.db")))
    ) as db:
        db.execute("""PRAGMA journal_mode = WAL; INSERT INTO event VALUES ('e7', 'Close Day');
            INSERT INTO event_CloseDay VALUES ('e7', '2025-05-01')""").fetchall()
        shutil.copytree(live, copied, ignore=shutil.ignore_patterns("*-shm"))
        if state == "at rest":
            db.close()
        folder = copied if state == "copied in use" else live

        def contents():
            return {
                p.name: p.name.endswith("-shm") or p.stat().st_mtime_ns for p in folder.iterdir()
            }

        before = contents()
        folder.chmod(0o555)
        done = run("convert", folder / "log.db")
        folder.chmod(0o755)
        assert ids(load(done.stdout)[0])[-1] == "e7"
        assert contents() == before
