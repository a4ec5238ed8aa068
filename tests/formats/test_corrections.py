"""`on_conflict` on an append and on `merge`, and `validate` on an append."""

import json
import shutil

import pytest

import ocelstream as ocel
from tests.support import (
    EPOCH,
    FIXTURES,
    NOON,
    bikes,
    codes,
    events,
    ids,
    ignore,
    load,
    objects,
    query,
    run,
)


@pytest.fixture
def log(tmp_path):
    return shutil.copy(FIXTURES / "bikes.sqlite", tmp_path / "log.sqlite")


def corrected():
    first = events(bikes())[0]
    return [
        ocel.Object("s1", "Station", [("docks", EPOCH, 99), ("docks", NOON, 7)], [("s2", "near")]),
        ocel.Event(first.id, "Return Bike", first.time, {"price": 1.0}, [("b2", "bike")]),
        ocel.Event("e7", "Return Bike", NOON),
    ]


def by_append(log, batch, **options):
    ocel.write(batch, log, append=True, **options)
    assert query(log, "PRAGMA foreign_key_check") == []
    return load(log)[0]


def by_merge(log, batch, **options):
    return list(ocel.merge(ocel.read(log), batch, memory=1, **options))


@pytest.mark.parametrize("unite", [by_append, by_merge])
@pytest.mark.parametrize(
    ("policy", "code"),
    [("keep", "kept-earlier"), ("replace", "replaced-earlier"), ("reject", "rejected-later")],
)
def test_each_policy_settles_and_counts(log, tmp_path, unite, policy, code):
    problems, rejects = [], tmp_path / "rejects.jsonl"
    options = {"on_conflict": policy, "rejects": rejects, "on_problem": problems.append}
    result = unite(log, corrected(), strict=True, **options)
    station = next(record for record in objects(result) if record.id == "s1")
    assert events(result)[0] == (corrected()[1] if policy == "replace" else events(bikes())[0])
    assert [value for _, _, value in station.attributes] == [99 if policy == "replace" else 12, 7]
    assert (("s2", "near") in station.relationships, "e7" in ids(result)) == (True, True)
    assert codes(problems) == [code, code]
    lines = "".join(json.loads(line)["record"] + "\n" for line in rejects.read_text().splitlines())
    set_aside = load(lines, format="jsonl")[0] if lines else []
    assert sorted(set_aside, key=lambda r: r.id)[::-1] == corrected()[:2] * (policy == "reject")


@pytest.mark.parametrize("unite", [by_append, by_merge])
def test_the_last_of_several_versions_wins_and_two_types_stay_an_error(log, unite):
    original, problems = events(bikes())[0], []
    result = unite(
        log, [corrected()[1], original], on_conflict="replace", on_problem=problems.append
    )
    assert ([*ocel.diff(result, bikes())], len(problems)) == ([], 2)
    with pytest.raises(ocel.OcelError, match="both a 'Station'"):
        unite(log, [ocel.Object("s1", "Bike")], on_conflict="replace")


def test_a_reader_and_an_append_share_one_file_of_rejects(log, tmp_path):
    ocel.write(
        [*corrected(), ocel.Event("e8", "Lost", NOON.replace(year=2001))],
        batch := tmp_path / "batch.jsonl",
    )
    batch.write_text(batch.read_text().replace("2001-", "never "))
    options = {
        "append": True,
        "on_conflict": "reject",
        "rejects": tmp_path / "r",
        "on_problem": ignore,
    }
    summary = ocel.convert(batch, log, **options)
    found = [json.loads(line)["code"] for line in (tmp_path / "r").read_text().splitlines()]
    assert found == ["bad-time", "rejected-later", "rejected-later"]
    assert summary.counts["rejected-later"] == 2


@pytest.mark.parametrize(
    "options",
    [
        {"append": True, "on_conflict": "reject"},
        {"append": True, "on_conflict": "ignore"},
        {"overwrite": True, "on_conflict": "keep"},
        {"overwrite": True, "validate": True},
    ],
)
def test_options_that_cannot_work(log, options):
    with pytest.raises(ocel.OcelError) as raised:
        ocel.Writer(log, **options)
    assert raised.value.problem.code == "usage"


def test_validate_takes_relations_to_the_log_and_to_later_objects_of_the_batch(log):
    batch = [ocel.Object(f"n{n}", "Bike", [], [("n1999", ""), ("s1", "")]) for n in range(2000)]
    batch.insert(0, ocel.Event("e7", "Return Bike", NOON, {}, [("b1", ""), ("n5", "")]))
    assert ocel.write(batch, log, append=True, validate=True) == ocel.Summary(1, 2000, 2, 4000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("record", "code"),
    [
        (ocel.Event("e8", "Return Bike", NOON, {}, [("b9", "")]), "dangling-relation"),
        (ocel.Object("b1", "Bike", [], [("b9", "")]), "dangling-relation"),
        (ocel.Event("e8", "Return Bike", NOON, {"minutes": "long"}), "bad-value"),
        (
            ocel.Object("b4", "Bike", [("state", NOON, "a"), ("state", NOON, "b")]),
            "conflicting-history",
        ),
    ],
)
def test_validate_refuses_the_whole_batch(log, tmp_path, record, code):
    with ocel.Writer(batch := tmp_path / "batch.json") as writer:
        for each in (corrected()[2], record):
            writer.write(each)
    if code == "bad-value":  # under the declaration that the log has
        batch.write_text(batch.read_text().replace('"string"', '"integer"'))
    done = run("convert", batch, log, "--append", "--validate")
    assert (done.returncode, f"[{code}]" in done.stderr) == (2, True)
    assert load(log)[0] == bikes()
