import json
import shutil

import pytest

from tests.building.helpers import saved
from tests.support import FIXTURES, events, load, run

FLAGS = ["--activity", "step", "--time", "When", "--object", "Order", "--object", "Item=Items"]
FLAGS += ["--split", ",", "--timezone", "Europe/Berlin"]


@pytest.fixture
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "shop", tmp_path / "shop"))
    return tmp_path / "shop"


@pytest.mark.parametrize("more", [[], ["--plain-ids"]])
def test_flags_their_printed_mapping_and_a_pipe_give_the_same(shop, more):
    direct = run("build", "events.csv", *FLAGS, *more).stdout
    first = events(load(direct)[0])[0]
    assert first.attributes == {"Clerk": "Ada", "Total": 59.9}
    assert first.relationships[:2] == (
        [("007", "Order"), ("A1", "Item")]
        if more
        else [("Order:007", "Order"), ("Item:A1", "Item")]
    )
    saved(shop, "m.toml", run("build", "events.csv", *FLAGS, *more, "--print-mapping").stdout)
    assert run("build", "m.toml").stdout == direct
    assert (
        run("build", "-", *FLAGS, *more, input=(shop / "events.csv").read_bytes()).stdout == direct
    )


def test_a_row_without_an_activity_is_an_error_or_is_rejected_and_counted(shop):
    saved(shop, "events.csv", (shop / "events.csv").read_text() + ",2025-03-05,9,,,\n")
    done = run("build", "events.csv", "log.json", *FLAGS)
    assert (done.returncode, (shop / "log.json").exists()) == (2, False)
    assert "events.csv, line 7" in done.stderr
    done = run(
        "build", "events.csv", "log.json", *FLAGS, "--rejects", "r.jsonl", "--report", "r.json"
    )
    assert "5 events from 6 rows of 'events', 1 rejected" in done.stderr
    report = json.loads((shop / "r.json").read_text())
    assert (report["counts"], report["blocks"][0]["rejected"]) == ({"missing-type": 1}, 1)


@pytest.mark.parametrize(
    "arguments",
    [
        ["edits.csv", "--force", "--to", "csv"],
        ["--rejects", "edits.csv"],
        ["--report", "shop.toml"],
    ],
)
def test_no_output_replaces_a_table_or_the_mapping(shop, arguments):
    before = {path: path.read_bytes() for path in shop.iterdir()}
    assert run("build", "shop.toml", *arguments).returncode == 2
    assert {path: path.read_bytes() for path in shop.iterdir()} == before


@pytest.mark.parametrize("name", ["events.csv", "shop.toml", "old.xes"])
def test_convert_points_to_build(shop, name):
    saved(shop, "old.xes", "<log><trace/></log>")
    assert "ocelstream build" in run("convert", name).stderr
