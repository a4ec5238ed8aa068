"""`flatten`, against a plain model and against pm4py."""

import csv
import gzip
import io
from datetime import timedelta

import pyarrow.parquet as pq
import pytest
from hypothesis import given

import ocelstream as ocel
from tests import strategies
from tests.support import EPOCH, FIXTURES, NOON, bikes, events, ignore, many, objects, run


def flat(records, format, **options):
    buffer, problems = io.BytesIO(), []
    ocel.flatten(records, buffer, format=format, on_problem=problems.append, **options)
    buffer.seek(0)
    if format == "parquet":
        return pq.read_table(buffer).to_pylist(), problems
    return list(csv.DictReader(io.TextIOWrapper(buffer, "utf-8", newline=""))), problems


def one_case(*values, declared="string", name="x"):
    yield from (ocel.ObjectType("O"), ocel.EventType("E", {name: declared}), ocel.Object("o", "O"))
    for number, value in enumerate(values):
        yield ocel.Event(f"e{number}", "E", NOON, {name: value}, [("o", "")])


@given(strategies.small_logs)
def test_the_rows_are_those_of_a_plain_model(records):
    declared, expected = records[0], []
    for case in (record for record in objects(records) if record.type == declared.name):
        related = [e for e in events(records) if case.id in dict(e.relationships)]
        for event in sorted(related, key=lambda event: event.time):
            row = {"ocel:eid": event.id, "time:timestamp": event.time, "concept:name": event.type}
            row |= {"case:concept:name": case.id, "case:ocel:type": case.type, **event.attributes}
            for name in declared.attributes:
                times = [time for own, time, _ in case.attributes if own == name]
                row[f"case:{name}"] = case.value_at(name, min(times)) if times else None
                row[f"object:{name}"] = case.value_at(name, event.time)
            expected.append(row)
    found, _ = flat(records, "parquet", object_type=declared.name, object_values=True)
    filled = [
        [{k: v for k, v in row.items() if v is not None} for row in t] for t in (found, expected)
    ]
    assert filled[0] == filled[1]


@pytest.mark.parametrize("object_type", ["Bike", "Rider", "Station"])
def test_the_table_has_the_rows_of_pm4py(object_type, pm4py):
    log = pm4py.read_ocel2_json(str(FIXTURES / "bikes.json"))
    theirs = pm4py.ocel_flattening(log, object_type).to_dict("records")
    ours, _ = flat(bikes(), "parquet", object_type=object_type)

    def filled(rows):
        rows = [{k: v for k, v in row.items() if v is not None and v == v} for row in rows]
        return sorted(rows, key=lambda row: (row["case:concept:name"], row["ocel:eid"]))

    assert filled(ours) == filled(theirs)


def test_pm4py_reads_our_xes_and_csv(pm4py, tmp_path):
    import pandas as pd

    for name in ("out.xes.gz", "out.csv"):
        assert (
            run(
                "flatten", FIXTURES / "bikes.json", tmp_path / name, "--object-type=Bike"
            ).returncode
            == 0
        )
    assert b"tube &amp; tyre" in gzip.decompress((tmp_path / "out.xes.gz").read_bytes())
    expected, _ = flat(bikes(), "parquet", object_type="Bike")
    table = pm4py.format_dataframe(pd.read_csv(tmp_path / "out.csv"))
    for frame in (pm4py.read_xes(str(tmp_path / "out.xes.gz")), table):
        for column in ("case:concept:name", "concept:name", "time:timestamp", "case:electric"):
            assert frame[column].tolist() == [row[column] for row in expected]


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\tx", "\rx", " =1"])
def test_a_formula_gets_an_apostrophe_unless_raw(text):
    rows, (problem,) = flat(one_case(text, "-5", "a=b"), "csv", object_type="O")
    assert ([row["x"] for row in rows], problem.code) == (
        [f"'{text}", "-5", "a=b"],
        "quoted-formula",
    )
    rows, problems = flat(one_case(text), "csv", object_type="O", raw_text=True)
    assert (rows[0]["x"], problems) == (text, [])
    assert f"'{text}" in flat(one_case(1, name=text), "csv", object_type="O")[0][0]


def test_a_column_widens_to_hold_every_value():
    rows, problems = flat(one_case(1, "many", declared="integer"), "parquet", object_type="O")
    assert [row["x"] for row in rows] == ["1", "many"]
    assert [problem.code for problem in problems] == ["bad-value"]
    rows, (problem,) = flat(one_case(1, 2**64, declared="integer"), "parquet", object_type="O")
    assert ([row["x"] for row in rows], problem.code) == ([1, None], "lost-value")


@pytest.mark.parametrize("name", ["concept:name", "case:concept:name"])
def test_an_attribute_never_replaces_a_fixed_column(name):
    (row,), (problem,) = flat(one_case("mine", name=name), "csv", object_type="O")
    assert (row["concept:name"], row["case:concept:name"], row[f"{name}_"]) == ("E", "o", "mine")
    assert problem.code == "renamed-column"


def test_a_value_holds_from_the_very_instant_of_its_change():
    later = NOON + timedelta(seconds=1)
    records = [*one_case("a")]
    records[2] = ocel.Object("o", "O", [("n", later, 3), ("n", NOON, 2), ("n", EPOCH, 1)])
    (row,), _ = flat(records, "parquet", object_type="O", object_values=True)
    assert (row["case:n"], row["object:n"]) == (1, 2)


@pytest.mark.parametrize(
    ("records", "options", "words"),
    [
        (bikes(), {"object_type": "bike"}, "did you mean 'Bike'"),
        ([*many(4), ocel.Object("late", "Parcel")], {"object_type": "Parcel"}, "too late"),
        ([ocel.Object("o", "O")] * 2, {"object_type": "O"}, "repair"),
        ([*one_case("\x01")], {"object_type": "O"}, "U\\+0001"),
        (bikes(), {"object_type": "Bike", "format": "json"}, "xes, csv, parquet"),
    ],
)
def test_an_error_leaves_no_file(records, options, words, tmp_path, tmpdir_watch):
    with pytest.raises(ocel.OcelError, match=words):
        ocel.flatten(records, tmp_path / "out.xes", on_problem=ignore, **options)
    assert list(tmp_path.iterdir()) == []
