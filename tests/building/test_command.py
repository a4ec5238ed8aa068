import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.building.helpers import built, event_mapping, saved
from tests.support import FIXTURES, events, load, run

FLAGS = ["--activity", "step", "--time", "When", "--object", "Order", "--object", "Item=Items"]
FLAGS += ["--split", ",", "--timezone", "Europe/Berlin"]


@pytest.fixture
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "shop", tmp_path / "shop"))
    return tmp_path / "shop"


@pytest.mark.slow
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


def test_a_preview_shows_each_block_and_reads_a_thousand_rows(tmp_path):
    saved(
        tmp_path,
        "t.csv",
        "id,at,v\n" + "".join(f"{n},2025-03-03,{n}\n" for n in range(1000)) + "x,x,x\n",
    )
    text = (
        '[tables]\nt = "t.csv"\n[[event]]\ntype = "E"\nid = "{id}"\ntime = "{at}"\nattributes = "*"'
    )
    done = run("build", saved(tmp_path, "m.toml", text), tmp_path / "log.json", "--preview")
    assert " ".join(done.stdout.decode().split()) == (
        "event block 1 (E): 1,000 events from 1,000 rows of 't' Types E 1,000 Attributes v integer "
        "Event E:0: E at 2025-03-03T00:00:00Z values: v = 0"
    )
    assert not (tmp_path / "log.json").exists()


def test_a_database_at_the_top_supplies_the_tables_that_are_not_named(tmp_path):
    with closing(sqlite3.connect(tmp_path / "erp.db")) as db:
        db.executescript("CREATE TABLE a AS SELECT 1 id; CREATE TABLE B AS SELECT '2025-03-03' at")
    mapping = event_mapping({"sql": "with both_ as (select * from a, B) select * from both_"})
    mapping |= {
        "database": tmp_path / "erp.db",
        "object": [{"type": "O", "from": "a", "id": "{id}"}],
    }
    assert {"O:1", "E:1"} <= built(mapping)[0].keys()


@pytest.mark.parametrize("as_rows", [False, True])
def test_the_flags_are_keywords_too(tmp_path, as_rows):
    rows = [{"Step": "Pack", "When": "2025-03-03", "No": "7", "Items": "a|b"}]
    source = saved(tmp_path, "t.txt", "Step,When,No,Items\nPack,2025-03-03,7,a|b\n")
    flags = {
        "activity": "Step",
        "time": "When",
        "id": "No",
        "objects": ["Item=Items"],
        "split": "|",
    }
    found, _ = built(rows if as_rows else source, plain_ids=True, **flags)
    assert found["7"].relationships == [("a", "Item"), ("b", "Item")]
