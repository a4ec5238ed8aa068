"""`stats` on a terminal and as a page, and `show`."""

import json
import os
import re
import shutil
import subprocess

import pytest

import ocelstream as ocel
from ocelstream.cli.layout import width_of
from tests.processes import needs_any_name
from tests.support import EPOCH, FIXTURES, NOON, many, objects, run

BIKES = FIXTURES / "bikes.json"
SCRIPT = "</title></svg><script>document.title='run'</script><img src=x onerror=alert(1)>"


def awkward(name):
    yield ocel.ObjectType(name, {name: "string", "far": "float"})
    yield ocel.EventType(name, {"at": "time"})
    yield ocel.Object(
        name, name, [(name, NOON, name), ("far", EPOCH, float("inf"))], [(name, name)]
    )
    yield ocel.Event("e", name, NOON, {"at": NOON}, [(name, name)])


def printed(*arguments, columns=100):
    done = run(*arguments, env=os.environ | {"COLUMNS": str(columns)})
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


@pytest.mark.slow
@pytest.mark.parametrize("columns", [30, 80])
@pytest.mark.parametrize("name", ["倉庫" * 40, "long name " * 15 + "\x1b[2J"])
def test_lines_fit_the_terminal_and_cannot_steer_it(tmp_path, columns, name):
    ocel.write(awkward(name), log := tmp_path / "log.json")
    for arguments in (["stats", log], ["show", log], ["show", log, name], ["stats", BIKES]):
        text = printed(*arguments, columns=columns)
        assert max(map(width_of, text.splitlines())) <= columns
        assert "\x1b" not in text


def test_stats_names_values_examples_and_relations():
    text = re.sub(" +", " ", printed("stats", BIKES))
    for line in ("minutes integer 25 to 95", "Bike to Station 2", "Bike b1", "Rider always 2"):
        assert f" {line}\n" in text


def test_the_json_of_stats_is_json_whatever_the_values(tmp_path):
    ocel.write(awkward("x"), log := tmp_path / "log.json")
    found = json.loads(printed("stats", log, "--json"), parse_constant=pytest.fail)
    assert found["object_values"]["x"]["far"]["max"] == "Infinity"
    assert found["event_values"]["x"]["at"]["min"] == "2025-03-03T12:00:00Z"


def test_qualifiers_without_end_are_bounded_and_the_rest_is_counted(tmp_path):
    links = [("o", f"line {n}") for n in range(500)]
    records = [
        ocel.Event(f"e{n}", "E", NOON, {}, [link, ("o", "head")]) for n, link in enumerate(links)
    ]
    found = ocel.stats(records).event_qualifiers["E"]
    assert (len(found), found["head"]) == (50, 500)
    assert ocel.stats(records[::-1]).event_qualifiers["E"] == found
    ocel.write([ocel.EventType("E"), *records], log := tmp_path / "log.json")
    assert "and 451 relations with other qualifiers" in printed("stats", log)


def test_a_story_has_changes_relations_both_ways_and_events_in_time_order():
    story = printed("show", BIKES, "b1", "s1", "e6", "--memory", 1)
    assert '"flat tyre" from 2025-03-03T08:25:00+01:00' in story
    assert re.search("Relations from other objects\n  b1 .Bike. as home", story)
    assert re.findall(r"\((e\d)\)", story.partition("Object s1")[0]) == ["e1", "e2", "e5"]
    assert "\nEvent e6: " in story


def test_an_unknown_id_is_an_error_after_the_others():
    done = run("show", BIKES, "B1", "r1")
    assert (done.returncode, "did you mean 'b1'" in done.stderr) == (2, True)
    assert done.stdout.endswith(b"2 events\n")


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["jsonl", "sqlite"])
def test_without_an_id_it_stops_reading(tmp_path, ending):
    ocel.write(many(5000), log := tmp_path / f"log.{ending}")
    log.write_bytes(log.read_bytes().replace(b"2025-03-03T13:1", b"never-03-03 0:1"))
    assert re.findall(r"Event (\w+)", printed("show", log)) == [f"e{n}" for n in range(10)]
    assert run("convert", log).returncode == 2


def test_a_page_of_800_types_draws_the_most_frequent_and_lists_all():
    records = [ocel.Object(f"o{n}", f"Object {n}", [], [f"o{n * 7 % 800}"]) for n in range(800)]
    records += [
        ocel.Event(f"e{n}", f"Event {n % 800}", NOON, {}, [f"o{n % 800}"]) for n in range(801)
    ]
    page = ocel.stats(records).to_html()
    assert page.count("<rect") < 200
    assert ("<b>Event 799</b>" in page, "<b>Object 799</b>" in page) == (True, True)
    assert "<html" not in ocel.stats([])._repr_html_()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_a_name_like_a_script_as_text(tmp_path):
    ocel.write(awkward(SCRIPT), log := tmp_path / "log.json")
    page = tmp_path / "page.html"
    assert printed("stats", log, "--html", page) == ""
    assert not re.search(r"(src|href)=[\"']|https?:|@import", page.read_text())
    # The page's own policy would stop a script, and so hide a failure to escape it.
    page.write_text(re.sub("<meta http-equiv.*", "", page.read_text()))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    )
    flags += "--disable-component-update --disable-sync --dump-dom" + " --no-sandbox" * (
        os.geteuid() == 0
    )
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}/profile", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<title>log.json</title>" in shown
    assert not re.search("<(script|img)", shown)
    assert (shown.count("<svg"), "&lt;script&gt;" in shown) == (3, True)


@pytest.mark.slow
def test_stats_and_its_page_tell_of_missing_objects(tmp_path):
    ocel.write(
        [ocel.EventType("E"), ocel.Event("e", "E", NOON, {}, [("gone", "")])],
        log := tmp_path / "log.json",
    )
    for options in ([], ["--html", "-"]):
        assert "1 relation leads to an object that" in printed("stats", log, *options)
        assert "validate" in printed("stats", log, *options)
        assert "validate" not in printed("stats", BIKES, *options)


def test_stats_shows_once_what_many_types_share(tmp_path):
    with ocel.Writer(log := tmp_path / "log.json") as writer:
        for n in range(40):
            values = {"stock": n, f"own{n}": True} | ({"lot": "x"} if n < 3 else {})
            writer.write(ocel.Event(f"e{n}", f"T{n}", NOON, values))
        writer.write(ocel.Event("bare", "T0", NOON))
    text = re.sub(" +", " ", printed("stats", log))
    assert (text.count("stock"), text.count("lot"), text.count("own39")) == (1, 1, 2)
    assert "\n stock integer 98% 0 to 39, in all types\n" in text
    assert '\n lot string 75% "x" (75%), in T0, T1, T2\n' in text


def test_diff_shows_every_kind_and_ends_with_their_totals(tmp_path):
    other = [record for record in many(100) if getattr(record, "id", "") not in ("e5", "e6")]
    for record in objects(other):
        record.attributes = []
    other[-1].time = EPOCH
    ocel.write(many(100), tmp_path / "a.json")
    ocel.write(other, tmp_path / "b.json")
    done = run("diff", tmp_path / "a.json", tmp_path / "b.json", "--limit", "4")
    lines = done.stdout.decode().splitlines()
    assert [line.split()[1].strip(":") for line in lines[:4]] == ["'p0'", "'p10'", "'e5'", "'e99'"]
    assert lines[4:] == [
        "53 differences (4 shown): values of objects (50), events only in the first log (2), "
        "times of events (1)"
    ]


@pytest.mark.parametrize("name", ["{}.xml", pytest.param("what?{}.xml", marks=needs_any_name)])
def test_braces_without_a_pattern_get_advice(name, tmp_path):
    done = run("convert", BIKES, tmp_path / name, "--strict")
    assert (done.returncode, "[literal-braces" in done.stderr) == (0, True)
