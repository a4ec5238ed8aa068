"""What the models in test_stage_models.py do not cover of `filter` and `split`."""

import json
from datetime import UTC, datetime, timedelta

import pytest

import ocelstream as ocel
from tests.processes import limited
from tests.support import FIXTURES, NOON, bikes, codes, events, ids, load, many, objects, run

BIKES = FIXTURES / "bikes.json"
VALUES = [{"x": 1, "s": "a,b"}, {"x": 2, "s": "c d", "not": 5}, {"in": 1, "is": "missing"}]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("not x > 1", "02"),
        ("NOT not x > 1", "1"),
        ("not x = 1 and not x = 2", "2"),
        ("not (x = 1 or x = 2)", "2"),
        ("x in (2)", "1"),
        ("x in(1,2 ,3)", "01"),
        ("x not in (1, 3)", "12"),
        ('s in ("a,b","c d")', "01"),
        ("s in (a,b)", ""),
        ("x is missing", "2"),
        ("x is not missing", "01"),
        ("s = a,b", "0"),
        ("not = 5", "1"),
        ("not not = 5", "02"),
        ("not in (5)", "1"),
        ("not is missing", "02"),
        ("not in = 1", "01"),
        ("in = 1 and is = missing", "2"),
        ("not is is missing", "2"),
    ],
)
def test_conditions(condition, expected):
    records = [ocel.Event(str(n), "E", NOON, values) for n, values in enumerate(VALUES)]
    assert "".join(ids(ocel.filter(records, where=condition))) == expected


@pytest.mark.parametrize(
    "text", ["not", "x in", "x in ()", "x in (1,)", "x in (1 2)", "x in (1", "x is 1"]
)
def test_bad_conditions(text):
    with pytest.raises(ocel.OcelError, match="expected"):
        ocel.filter([], where=text)


def test_a_year_or_a_month_stands_for_its_start():
    assert ids(events(ocel.filter(bikes(), since=2025, until="2025-04"))) == ["e1", "e2"]
    with pytest.raises(ocel.OcelError, match="not a time"):
        ocel.filter([], since="2025-13")


def test_an_object_is_followed_by_relations_that_a_qualifier_then_drops():
    kept = events(ocel.filter(bikes(), objects="r1", qualifiers="bike"))
    assert [(event.id, event.relationships) for event in kept] == [
        (e, [("b1", "bike")]) for e in ("e1", "e2")
    ]


@pytest.mark.parametrize("memory", [None, 1])
@pytest.mark.parametrize(
    "more", [{}, {"prune": True}, {"objects": ["p0", "p1"]}, {"object_types": "Parcel"}]
)
def test_a_limit_stops_reading(memory, more):
    def endless():
        yield from many(200)
        for n in range(10**5):
            yield ocel.Event(f"x{n}", "Scan", NOON)
        pytest.fail("it has read everything")

    assert ids(events(ocel.filter(endless(), limit=3, memory=memory, **more))) == ["e0", "e1", "e2"]


def test_a_limit_still_completes_the_rejects_and_warns_of_names(tmp_path):
    (path := tmp_path / "log.json").write_text(BIKES.read_text().replace("2025-03-03T08:00", "x"))
    problems = []
    records = ocel.read(path, rejects=tmp_path / "rejects", on_problem=problems.append)
    kept = ocel.filter(records, limit=1, exclude_event_types="rent", on_problem=problems.append)
    assert ids(events(kept)) == ["e2"]
    assert json.loads((tmp_path / "rejects").read_text())["record_id"] == "e1"
    assert codes(problems) == ["bad-time", "unknown-name"]


def test_all_hops_follow_a_long_chain():
    count = 3000
    chain = [ocel.Object(f"o{n}", "O", [], [f"o{n - 1}"] * (n % 2)) for n in range(count)]
    chain += [
        ocel.Event(f"e{n}", "E", NOON, {}, [f"o{n}", f"o{n + 1}"]) for n in range(1, count - 1, 2)
    ]
    assert len(events(ocel.filter(chain, objects="o0", hops="all"))) == count // 2 - 1
    assert ids(events(ocel.filter(chain, objects="o0", hops=3))) == ["e1", "e3"]


@pytest.mark.parametrize(
    "flags", ["--hops 1", "--object r1 --through Bike", "--object b1 --hops many", "--limit -1"]
)
def test_flags_that_make_no_sense(flags):
    assert run("filter", BIKES, *flags.split()).returncode == 2


def test_the_flags_reach_the_stage():
    flags = "--object r1 --hops 1 --through Bike --exclude-event e1 --limit 5"
    done = run("filter", BIKES, *flags.split())
    assert ids(events(load(done.stdout)[0])) == ["e2", "e5"]
    done = run("filter", BIKES, *["--event", "e5", "--whole", "Bike", "--whole", "Bik", "--prune"])
    assert ids(events(load(done.stdout)[0])) == ["e1", "e2", "e5"]
    assert "did you mean 'Bike'" in done.stderr


@pytest.mark.parametrize(
    ("by", "names"),
    [
        ("year", ["2023", "2024", "9999"]),
        ("month", ["2023-09", "2024-12", "9999-12"]),
        ("week", ["2023-W36", "2025-W01", "9999-W52"]),
        ("day", ["2023-09-04", "2024-12-30", "9999-12-31"]),
    ],
)
def test_the_names_of_periods(tmp_path, by, names):
    times = [datetime(2023, 9, 3, 23), datetime(2024, 12, 30), datetime(9999, 12, 31, 23, 59)]
    records = [ocel.Event(str(time), "E", time.replace(tzinfo=UTC)) for time in times]
    assert [
        *ocel.split(records, tmp_path / "a/{}/log.sqlite", by=by, timezone="Europe/Berlin")
    ] == names
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == names


def test_more_parts_than_file_handles_from_a_pipe(tmp_path):
    hub = ocel.Object("hub", "O", [], ["far"])
    log = [hub, ocel.Object("far", "O")]
    log += [
        ocel.Event(f"e{n}", "E", NOON + timedelta(n), {}, ["hub", "far"][: 1 + (n == 299)])
        for n in range(300)
    ]
    ocel.write([ocel.ObjectType("O"), ocel.EventType("E"), *log], tmp_path / "log.json")
    done = run(
        *("split", "-", tmp_path / "parts/{}.json", "--events", 1),
        input=(tmp_path / "log.json").read_bytes(),
        **limited("RLIMIT_NOFILE", 40),
    )
    assert "300 events in 300 parts (00001, ..., 00299, 00300)" in done.stderr
    assert objects(load(tmp_path / "parts/00300.json")[0])[0] == hub


def test_no_part_is_written_if_one_exists_and_an_old_rest_is_told_of(tmp_path):
    (tmp_path / "rest.json").write_text("older")
    with pytest.raises(FileExistsError):
        ocel.split(bikes(), tmp_path / "{}.json", by="month")
    assert [path.name for path in tmp_path.iterdir()] == ["rest.json"]
    problems = []
    ocel.split(many(4), tmp_path / "{}.json", by="year", on_problem=problems.append)
    assert codes(problems) == ["stale-part"]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("count = 2", "a"),
        ("count in (2, 3)", "a"),
        ("not like = 1", "b"),
        ("not like in (1)", "b"),
        ("not like is missing", "a"),
        ('not like "x*"', "a"),
        ("like like 1", "a"),
        ('not count("Line Item") in (0, 2) and COUNT ("Line Item") < 1.5', "b"),
    ],
)
def test_count_and_like_are_still_names_of_attributes(condition, expected):
    records = [
        ocel.Object("i", "Line Item"),
        ocel.Event("a", "E", NOON, {"count": 2, "like": 1, "not": "xy"}),
        ocel.Event("b", "E", NOON, {}, [("i", "one"), ("i", "other")]),
    ]
    assert "".join(ids(ocel.filter(records, where=condition)))[1:] == expected


@pytest.mark.parametrize(
    "text", ["count(A)", "count(A) > x", "count(A B) > 1", "count() > 1", "a like"]
)
def test_bad_counts_and_patterns(text):
    with pytest.raises(ocel.OcelError, match="expected"):
        ocel.filter([], where=text)


@pytest.mark.parametrize("limit", [None, 1])
def test_a_count_of_an_unknown_type_is_warned_of(limit):
    with pytest.warns(ocel.OcelWarning, match="did you mean 'Bike'"):
        list(ocel.filter(bikes(), where="count(bike) = 0", limit=limit))
