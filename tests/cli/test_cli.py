"""The command, as a real process."""

import gzip
import json
import os
import re
import subprocess
import sys
import time

import pytest

import ocelstream as ocel
from ocelstream.cli.main import ocelstream
from tests.processes import needs_terminal
from tests.support import (
    COMMAND,
    FIXTURES,
    FORMATS,
    bikes,
    dump,
    events,
    ids,
    json_event,
    json_log,
    json_with_value,
    load,
    many,
    run,
)

BIKES = FIXTURES / "bikes.json"


def test_convert_says_one_line_and_saves_a_report(tmp_path):
    done = run("convert", BIKES, tmp_path / "out.xml", "--report", tmp_path / "report.json")
    assert (done.returncode, done.stdout) == (0, b"")
    assert done.stderr.startswith("wrote 6 events, 7 objects, 13 event-to-object and 2 ")
    assert done.stderr.count("\n") == 1
    report = json.loads((tmp_path / "report.json").read_text())
    assert report == {"events": 6, "objects": 7, "e2o": 13, "o2o": 2, "counts": {}}


def test_a_compressed_pipe_through_two_stages(tmp_path):
    first = run("convert", "-", "-", input=gzip.compress(BIKES.read_bytes()))
    assert first.stdout.startswith(b'{"kind":"start"')
    assert run("convert", "-", tmp_path / "out.sqlite", input=first.stdout).returncode == 0
    assert load(tmp_path / "out.sqlite") == (bikes(), [])


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_goes_through_standard_streams(format):
    done = run("convert", "-", "--from", format, "--to", format, input=dump(bikes(), format))
    assert load(done.stdout) == (bikes(), [])


def test_warnings_are_one_line_a_kind_unless_quiet_or_strict(tmp_path):
    log = json_log(events=[json_event(f"e{n}", **{f"key{n % 2}": 1}) for n in range(1500)]).encode()
    warning, _ = run("convert", "-", input=log).stderr.splitlines()
    assert all(word in warning for word in ("'e0'", "key0", "key1", "1,500 times", "unknown-field"))
    quiet = run("convert", "-", "--quiet", "--report", tmp_path / "r.json", input=log)
    assert quiet.stderr == ""
    assert json.loads((tmp_path / "r.json").read_text())["counts"] == {"unknown-field": 1500}
    assert run("convert", "-", "--strict", input=log).returncode == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["convert", "missing.json", "out.xml"], "missing.json: No such file"),
        (["convert", BIKES, "out.txt"], "--to"),
        (["convert", BIKES, "nowhere/out.xml"], "nowhere/out.xml"),
        (["convert", BIKES, "."], "directory"),
        (["convert", ".", "out.xml"], "directory"),
        (["convert", BIKES, "out.xml", "--from", "xml"], "not an OCEL"),
        (["convert", BIKES, "out.xml", "--from", "sqlite"], "not an OCEL"),
        (["convert", BIKES, "out.xml", "--report", "out.xml"], "--report"),
        (["convert", BIKES, "out.xml", "--report", "nowhere/r.json"], "nowhere/r.json"),
        (["convert", BIKES, "out.xml", "--timezone", "Nowhere"], "Nowhere"),
        (["convert", BIKES, "out.xml", "--max-record-size", "big"], "200MB"),
        (["convert", BIKES, "out.xml", "--jobs", "0"], "--jobs"),
        (["filter", BIKES, "out.xml", "--since", "yesterday"], "yesterday"),
        (["filter", BIKES, "out.xml", "--objects-from", "ids.txt"], "ids.txt"),
        (["diff", "-", "-"], "one input"),
        (["sample", BIKES, "--fraction=1", "--object-type=A", "--object-type=B"], "only once"),
        (["validate", "missing.json"], "missing.json"),
        (["convert"], "IN"),
        (["konvert"], "konvert"),
    ],
)
def test_an_error_is_one_line_and_exit_2_and_creates_nothing(arguments, words, tmp_path):
    done = run(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, b"", 1)
    assert words in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_an_existing_output_needs_force(tmp_path):
    (tmp_path / "out.xml").write_text("old")
    assert "--force" in run("convert", BIKES, tmp_path / "out.xml").stderr
    assert run("convert", BIKES, tmp_path / "out.xml", "--force").returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, c in ocelstream.commands.items() if not c.hidden])
def test_every_command_has_an_example_and_the_reading_options(name):
    text = run(name, "--help").stdout.decode()
    assert f"  ocelstream {name} " in text.partition("Example")[2]
    assert all(
        o in text for o in ("--strict", "--timezone", "--time-format", "--encoding", "--rejects")
    )


def test_version_and_completion():
    assert run("--version").stdout.decode().split()[:2] == ["ocelstream", ocel.__version__]
    asking = {
        "_OCELSTREAM_COMPLETE": "bash_complete",
        "COMP_WORDS": "ocelstream conv",
        "COMP_CWORD": "1",
    }
    assert run(env={**os.environ, **asking}).stdout == b"plain,convert\n"


@pytest.mark.slow
@needs_terminal
def test_a_terminal_shows_progress_with_rate_and_time_left(tmp_path):
    ocel.write(many(20_000), tmp_path / "log.json")
    terminal, child_end = os.openpty()
    pytest.importorskip("termios").tcsetwinsize(child_end, (24, 100))
    command = [*COMMAND, "convert", tmp_path / "log.json", "--jobs", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=child_end) as process:
        for _ in range(3):
            process.stdout.read(2**20)
            time.sleep(0.35)  # it is held up by the full pipe, for longer than the bar's delay
        process.stdout.read()
    shown = os.read(terminal, 2**16).decode()
    os.close(terminal), os.close(child_end)
    assert re.search(r"\d+%\|.*<\d\d:\d\d, .*B/s\]", shown)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["filter", "--event-type", "Rent Bike", "--event-type", "Close Day"], "e1 e3 e6"),
        (["filter", "--exclude-event-type", "Rent Bike", "--until", "2025-04-01"], "e2"),
        (["filter", "--object", "b2", "--where", "price > 1"], "e4"),
        (
            ["filter", "--object-type", "Bike", "--object-where", "electric = false", "--prune"],
            "e1 e2 e5",
        ),
        (["filter", "--qualifier", "to", "--exclude-object-type", "Bike", "--prune"], "e2 e4"),
        (["sort"], "e1 e2 e3 e4 e6 e5"),
        (["repair"], "e1 e2 e3 e4 e5 e6"),
        (["merge", BIKES], "e1 e2 e3 e4 e6 e5"),
        (["sample", "--object-type", "Rider", "--fraction", "1", "--seed", "7"], "e1 e2 e3 e4"),
    ],
)
def test_stages_work_on_pipes(arguments, expected):
    done = run(*arguments, "-", input=BIKES.read_bytes())
    assert ids(events(load(done.stdout)[0])) == expected.split()
    assert done.stderr.count("\n") == 1


def test_project_options():
    options = [
        "--of-type",
        "Return Bike",
        "--keep-attribute",
        "price",
        "--rename-attribute",
        "price",
        "fee",
    ]
    done = run("project", BIKES, *options, "--rename-type", "Return Bike", "Return", "--drop-o2o")
    first, second, *_ = events(load(done.stdout)[0])
    assert (first.attributes, second.type, second.attributes) == (
        {"channel": "app"},
        "Return",
        {"fee": 2.5},
    )
    assert " 0 object-to-object" in done.stderr


def test_validate_counts_every_problem_once_and_goes_on():
    log = json.loads(json_with_value('"many"', "integer"))
    log["events"] += [json_event(time=None), *[json_event(vendor=1)] * 7]
    done = run("validate", "-", "--json", input=json.dumps(log).encode())
    report = json.loads(done.stdout)
    assert (done.returncode, report["valid"]) == (1, False)
    assert report["counts"] == {
        "bad-value": 1,
        "missing-time": 1,
        "unknown-field": 7,
        "duplicate-id": 7,
    }
    assert len(report["problems"]) == 12
    assert all(
        problem["record_id"] == "e1" and problem["position"] for problem in report["problems"]
    )
    text = run("validate", "-", input=json.dumps(log).encode()).stdout.decode()
    assert text.endswith("not valid: 9 errors, 7 warnings\n")


def test_warnings_leave_a_log_valid_unless_strict():
    log = json_log(vendor=1).encode()
    assert run("validate", "-", input=log).returncode == 0
    assert run("validate", "-", "--strict", input=log).returncode == 1


def test_stats_as_text_and_json():
    text = run("stats", BIKES).stdout.decode()
    assert "  2025-03-03  2  ####################\n" in text
    assert "  Rent Bike     2  channel 50%\n" in text
    found = json.loads(run("stats", BIKES, "--json").stdout)
    assert [found[key] for key in ("events", "objects", "e2o", "o2o")] == [6, 7, 13, 2]


def test_diff_exits_1_on_a_difference():
    assert run("diff", BIKES, FIXTURES / "bikes.sqlite").returncode == 0
    done = run("diff", BIKES, "-", "--limit", "1", input=dump(bikes()[:-2], "xml"))
    assert done.returncode == 1
    assert done.stdout.decode().splitlines() == [
        "event 'e5' is only in the first log",
        "2 differences (1 shown): events only in the first log (2)",
    ]


def test_two_inputs_share_one_file_of_rejects(tmp_path):
    (tmp_path / "log.json").write_text(json_log(events=[json_event(time=None)]))
    done = run("merge", "log.json", "log.json", "--rejects", "rejects.jsonl", cwd=tmp_path)
    assert "2 times" in done.stderr
    assert len((tmp_path / "rejects.jsonl").read_text().splitlines()) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a pipe be widened")
def test_a_command_widens_the_pipe_that_it_writes_to():
    import fcntl

    command = [sys.executable, "-m", "ocelstream", "convert", FIXTURES / "bikes.json", "-q"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout.read()
        assert fcntl.fcntl(process.stdout, fcntl.F_GETPIPE_SZ) == 2**20


def test_a_second_period_does_not_replace_the_first_in_silence():
    last = ["--since", "2025-04"]
    alone = run("filter", BIKES, *last)
    both = run("filter", BIKES, "--strict", "--since", "2025-03", *last)
    assert (both.returncode, both.stdout) == (0, alone.stdout)
    assert "only the last --since counts, which is '2025-04'" in both.stderr
    assert "repeated-option" not in alone.stderr


@pytest.mark.parametrize(("options", "is_listed"), [([], True), (["--quiet"], False)])
def test_validate_lists_warnings_unless_it_is_quiet(options, is_listed):
    log = json_log(events=[json_event(time="2025-03-03T12:00:00")], extra=[])
    done = run("validate", "-", *options, input=log.encode())
    assert done.returncode == 0
    assert (b": 1 warning\n  " in done.stdout) == is_listed
