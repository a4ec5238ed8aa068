"""What tends to go wrong on Windows. It is tested everywhere, and by scripts/test-windows there."""

import gzip
import hashlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import zipfile
from functools import partial
from pathlib import Path

import pytest

import ocelstream as ocel
from ocelstream.engine.side_by_side import results_in_order
from ocelstream.storage.remote.urls import as_path
from ocelstream.storage.streams import write_text_as_utf8
from tests.processes import ON_WINDOWS, started, wait_for
from tests.support import COMMAND, FIXTURES, NOON, bikes, ignore, load, many, run

only_windows = pytest.mark.skipif(not ON_WINDOWS, reason="it is about Windows")
FOREIGN = [
    ocel.ObjectType("倉庫", {"名": "string"}),
    ocel.EventType("Prüfen ✓"),
    ocel.Object("😀", "倉庫", [("名", NOON, "two\nlines\r\n\x1a")]),
    ocel.Event("ё", "Prüfen ✓", NOON, {}, [("😀", "é")]),
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch, tmpdir_watch):
    """Neither there nor in TMPDIR may anything of ours be left."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(FIXTURES / "bikes.json", "bikes.json")
    yield
    assert [*tmp_path.rglob(".ocelstream-*")] == []


def digest(data):
    return hashlib.sha256(data).hexdigest()[:11]


# These were made on Linux.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("convert bikes.json OUT --to xml", "06c21525330"),
        ("convert foreign.json OUT --to json", "8d843512fb4"),
        ("convert foreign.json OUT --to jsonl", "9f2596b9db5"),
        ("convert foreign.json OUT --to csv", "ba96dffa741"),
        ("convert foreign.json OUT --to ocel1", "d2bc74561b9"),
        ("flatten foreign.json OUT --object-type 倉庫 --to csv", "4e30fabf9fd"),
        ("flatten bikes.json OUT --object-type Bike --to xes", "a7ce076656a"),
    ],
)
def test_text_has_the_same_bytes_in_a_file_on_a_pipe_and_on_every_system(command, expected):
    ocel.write(FOREIGN, "foreign.json")
    piped = run(*command.replace("OUT", "-").split()).stdout
    run(*command.replace("OUT", "out").split())
    with open("out", "rb") as file:
        assert (digest(piped), digest(file.read())) == (expected, expected)


@pytest.mark.slow
def test_what_is_printed_to_a_pipe_is_utf8_with_plain_line_ends():
    ocel.write(FOREIGN, "倉.json")
    shown, failed = run("show", "倉.json", "😀"), run("show", "倉.json", "無")
    assert shown.stdout.startswith("Object 😀: 倉庫\n\n".encode())
    assert ("無" in failed.stderr, "\r" in failed.stderr) == (True, False)
    narrow = run("show", "倉.json", "😀", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert narrow.stdout.startswith(b"Object ?: ??\n")


def in_the_shell(*commands):
    line = " | ".join(f"{subprocess.list2cmdline(COMMAND)} {command}" for command in commands)
    return subprocess.run(line, shell=True, input="", capture_output=True, text=True)


def test_three_commands_in_a_pipeline_of_the_shell():
    done = in_the_shell(
        "convert bikes.json --to sqlite -q", "sort - -q", "convert - -q --to xml > out.xml"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert load(Path("out.xml"))[0] == list(ocel.sort(bikes()))


@pytest.mark.slow
def test_the_standard_streams_have_their_names():
    done = run(
        "filter", "bikes.json", "/dev/stdout", "--objects-from", "/dev/stdin", input=b"b2\r\n"
    )
    assert [r.id for r in load(done.stdout)[0] if isinstance(r, ocel.Event)] == ["e3", "e4"]
    assert load(run("convert", "/dev/stdin", input=done.stdout).stdout) == load(done.stdout)
    assert run("convert", "bikes.json", os.devnull, "--to", "xml").returncode == 0


def test_a_spooled_file_stays_in_memory(monkeypatch):
    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "rollover", lambda _: pytest.fail("rolled"))
    with tempfile.SpooledTemporaryFile() as file:
        ocel.write(bikes(), file, format="json")
        file.seek(0)
        assert list(ocel.read(file)) == bikes()


def test_results_for_a_closed_pipe_end_quietly():
    ocel.write(many(20_000), "a.json")
    with started("diff", "a.json", "bikes.json", "--limit", 10**6) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (141, b"")


@pytest.mark.slow
@pytest.mark.parametrize("slash", sorted({"/", os.sep}))
def test_patterns_with_either_slash(slash, tmp_path):
    os.mkdir("raw")
    for name in "ab":
        ocel.write(bikes(), f"raw/{name}.json")
    done = run("convert", f"raw{slash}*.json", f"{tmp_path}{slash}out{slash}{{}}{slash}", "-j", 2)
    assert (done.returncode, sorted(os.listdir("out"))) == (0, ["a", "b"])
    assert run("convert", f"out{slash}*{slash}", f"new{slash}{{}}.xml").returncode == 0
    assert run("merge", f"new{slash}*.xml", "-o", "both.json").returncode == 0
    assert list(ocel.diff(ocel.read("both.json"), bikes())) == []
    assert "no file matches" in run("merge", "*.none", "bikes.json").stderr


def test_file_urls(tmp_path):
    os.mkdir(folder := tmp_path / "with ä blank")
    ocel.convert((tmp_path / "bikes.json").as_uri(), (folder / "log.sqlite").as_uri())
    assert list(ocel.read(f"file://{folder / 'log.sqlite'}")) == bikes()
    for url in ("file:///C:/a", "file://C:/a", "file:/C:/a", "FILE://localhost/C:/a"):
        assert as_path(url) == "C:/a"
    assert as_path("file://server/share/a") == "//" * ON_WINDOWS + "server/share/a"


@pytest.mark.parametrize("name", ["log.sqlite.gz", "log.ocel.zip.gz"])
def test_a_compressed_database_or_archive(name):
    ocel.convert("bikes.json", name, on_problem=ignore)
    with gzip.open(name) as file:
        assert list(ocel.diff(ocel.read(file), bikes())) == []


@pytest.mark.slow
@pytest.mark.parametrize("command", ["convert", "sort", "filter --limit 9", "filter --prune -j 2"])
@pytest.mark.parametrize("name", ["log.json", "log.sqlite", "log.ocel.zip", "log/"])
def test_the_input_can_be_replaced(command, name):
    ocel.write(many(40_000 if name == "log.json" and "-j" in command else 50), name)
    assert run(*command.split(), name, name, "--force").returncode == 0
    assert ocel.check(ocel.read(name)).events > 0


@pytest.mark.slow
@pytest.mark.parametrize("command", ["convert", "sort", "repair", "flatten --object-type Parcel"])
def test_a_run_that_fails_on_several_cores_leaves_nothing(command):
    records = list(many(40_000))
    records[-9000].attributes["gate"] = "\0"  # which XML cannot hold
    ocel.write(records, "log.json")
    done = run(
        *command.split(), "log.json", "out.xes" if "flatten" in command else "out.xml", "-j", 2
    )
    assert (done.returncode, "[cannot-hold]" in done.stderr) == (2, True)
    assert sorted(os.listdir()) == ["bikes.json", "log.json"]


@only_windows
def test_a_file_that_another_program_has_open_is_waited_for():
    ocel.write(many(4), "out.json")
    with open("out.json", "rb") as file:
        done = run("convert", "bikes.json", "out.json", "--force", "--lock-timeout", 0.2)
        assert done.stderr.startswith("error: out.json: Is open in another program")
        threading.Timer(0.5, file.close).start()
        ocel.convert("bikes.json", "out.json", overwrite=True)
    assert load(Path("out.json"))[0] == bikes()


def write_for_ever(path):
    ocel.write(many(10**9), path)


def test_helpers_that_are_stopped_remove_their_drafts(tmp_path):
    calls = [partial(str, "first"), *(partial(write_for_ever, f"{n}.json") for n in "ab")]
    results = results_in_order(calls, 2, None, "")
    assert next(results) == "first"
    wait_for(lambda: len([*tmp_path.glob(".ocelstream-*")]) == 2)
    results.close()
    assert os.listdir() == ["bikes.json"]


@pytest.mark.slow
def test_ctrl_c_removes_the_drafts_of_all_files():
    for name in "ab":
        ocel.write(many(60_000), f"{name}.jsonl")
    program = """import glob, signal, threading, time
from ocelstream.cli.main import main
def press():
    while len(glob.glob("out/.ocelstream-*")) < 2:
        time.sleep(0.01)
    signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=press, daemon=True).start()
main()"""
    command = [sys.executable, "-c", program, "convert", "*.jsonl", "out/{}.ocel.csv", "-j", "2"]
    done = subprocess.run(command, input=b"", capture_output=True, timeout=100)
    assert (done.returncode, done.stderr, os.listdir("out")) == (130, b"", [])


@pytest.mark.parametrize("target", ["log/", "log.ocel.zip"])
def test_the_names_of_tables_are_legal_and_differ_in_more_than_case(target):
    names = [
        "Order",
        "order",
        "ORDER",
        "NUL",
        'a<>:"/\\|?*',
        "dot.",
        "blank ",
        "倉" * 99,
        "倉" * 98,
    ]
    records = [*map(ocel.ObjectType, names), *(ocel.Object(name, name) for name in names)]
    ocel.write(records, target)
    assert load(Path(target))[0] == records
    if target == "log/":
        files = os.listdir("log/objects")
    else:
        with zipfile.ZipFile(target) as archive:
            files = [name[8:] for name in archive.namelist() if name.startswith("objects/")]
    assert len({name.lower() for name in files}) == len(names)
    assert "object_Order.parquet" in files
    assert all(re.fullmatch(r"object_[\w%~.]+\.parquet", name, re.ASCII) for name in files)


@only_windows
@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ("nul.json", {}, "for a device"),
        ("./Nul.sqlite.gz", {}, "for a device"),
        ("nul.ocel.zip", {}, "for a device"),
        ("at 12:30.xml", {}, "allows no :"),
        ("at 12:30.sqlite", {"append": True}, "allows no :"),
        ("which?/", {}, r"allows no \?"),
    ],
)
def test_a_name_that_cannot_be_a_file_is_refused_before_the_work(target, options, cause):
    records = many(5000)
    with pytest.raises(OSError, match=cause) as raised:
        ocel.write((each for each in records), target, **options)
    assert (raised.value.filename, os.listdir()) == (target, ["bikes.json"])
    assert next(records, None) is not None


def test_advice_can_be_pasted_into_the_shell():
    Path("t.csv").write_text("Step,When,Order,Due on\nPay,25.03.2025 10:00,o1,26/03/2025\n")
    command = "build t.csv log.json --force --activity Step --time When --object Order"
    for advice in (r"pass (--time-format) \S+( [^;]+)", r"pass (.*) and add( .*) \["):
        found = re.search(advice, said := in_the_shell(command).stderr)
        assert found, said
        command += " " + "".join(found.groups())
    assert in_the_shell(command).returncode == 0
    assert load(Path("log.json"))[0][-1].attributes["Due on"].isoformat()[:10] == "2025-03-26"


@only_windows
def test_only_one_process_of_a_console_draws_a_bar():
    program = """from ocelstream.storage.system import TerminalLock
print(TerminalLock().take(), flush=True)
input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as first:
        assert first.stdout.readline() == "True\n"
        second = subprocess.run(
            [sys.executable, "-c", program], input="\n", capture_output=True, text=True
        )
        first.communicate("\n")
    assert second.stdout == "False\n"


@pytest.mark.parametrize(("is_terminal", "encoding"), [(True, "cp1252"), (False, "utf-8")])
def test_only_a_terminal_keeps_its_encoding(monkeypatch, is_terminal, encoding):
    (raw := io.BytesIO()).isatty = lambda: is_terminal
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw, "cp1252"))
    monkeypatch.setattr(sys, "stderr", None)
    write_text_as_utf8()
    assert sys.stdout.encoding == encoding
