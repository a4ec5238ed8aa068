"""Files as Spark, DuckDB, pm4py and spreadsheets save them, and the edges of what we write."""

import io
import json
import shutil
from datetime import UTC, datetime

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from lxml import etree

import ocelstream as ocel
from ocelstream.model.values.times import with_nanoseconds
from tests.support import (
    FIXTURES,
    NOON,
    NOON_TEXT,
    bikes,
    codes,
    dump,
    events,
    ignore,
    json_event,
    json_log,
    load,
    many,
    objects,
    query,
    refusal,
    run,
)

PLACEHOLDERS = [
    "0001-01-01T00:00:00+01:00", "0001-01-01T00:00:00+23:59", "0001-01-01T00:00:00Z",
    "9999-12-31T23:59:59.999999-05:00", "9999-12-31T23:59:59-23:30", "9999-12-31T00:00:00Z",
]  # fmt: skip


def dated(*times):
    types = [ocel.ObjectType("O", {"a": "time"}), ocel.EventType("E", {"a": "time"})]
    dated_objects = [ocel.Object(f"o{n}", "O", [("a", t, t)]) for n, t in enumerate(times)]
    dated_events = [ocel.Event(f"e{n}", "E", t, {"a": t}, [f"o{n}"]) for n, t in enumerate(times)]
    return [*types, *dated_objects, *dated_events]


@pytest.mark.parametrize("format", ["json", "xml", "sqlite", "csv", "bundle", "bundle-csv"])
def test_placeholder_dates_come_back(format):
    records = dated(*map(datetime.fromisoformat, PLACEHOLDERS))
    assert load(dump(records, format, on_problem=ignore)) == (records, [])


def test_placeholder_dates_pass_through_every_stage(tmp_path):
    records = dated(*map(datetime.fromisoformat, PLACEHOLDERS))
    back = ocel.from_arrow(ocel.to_arrow(records, on_problem=ignore))
    assert list(ocel.diff(ocel.validate(ocel.merge(ocel.repair(back), records)), records)) == []
    assert ocel.stats(records).last_time == datetime.fromisoformat(PLACEHOLDERS[4])
    for name in ("a.xes", "a.csv", "a.parquet"):
        assert ocel.flatten(records, tmp_path / name, object_type="O", on_problem=ignore).e2o == 6


def test_sparks_times_keep_their_year_their_nanoseconds_and_their_instant(tmp_path):
    fine, far = with_nanoseconds(NOON, 789), datetime(9999, 12, 31, tzinfo=UTC)
    ocel.write([ocel.EventType("E", {"a": "time"})], f"{tmp_path}/b/")
    columns = {
        "ocel_id": ["e"],
        "ocel_time": pa.array([pd.Timestamp(fine.isoformat())], pa.timestamp("ns")),
        "a": pa.array([far], pa.timestamp("us")),
    }
    path = tmp_path / "b/events/event_E.parquet"
    pq.write_table(
        pa.table(columns), path, use_deprecated_int96_timestamps=True, store_schema=False
    )
    found = events(load(tmp_path / "b", timezone="+05:00")[0])
    assert found == [ocel.Event("e", "E", fine, {"a": far})]


def test_tables_that_duckdb_has_partitioned_among_sparks_leftovers(tmp_path):
    records = [
        *many(40),
        ocel.Event("x", "Scan", NOON, {"gate": "a/b=c"}),
        ocel.Event("y", "Scan", NOON),
    ]
    ocel.write(records, f"{tmp_path}/b/")
    for name, column in (("events/event_Scan", "gate"), ("relations/e2o", "ocel_qualifier")):
        old = shutil.move(table := tmp_path / f"b/{name}.parquet", tmp_path / "old.parquet")
        duckdb.sql(f"COPY (FROM '{old}') TO '{table}' (FORMAT parquet, PARTITION_BY ({column}))")
        (table / "_temporary/0").mkdir(parents=True)
        shutil.copy(old, table / "_temporary/0/part-0.parquet")
        for leftover in ("_SUCCESS", ".part-0.parquet.crc", "._part-0.parquet"):
            (table / leftover).touch()
    assert load(tmp_path / "b") == (records, [])


@pytest.mark.parametrize(
    ("sql", "value_type", "expected", "warnings"),
    [
        ("1.50::DECIMAL(5, 2)", "float", 1.5, []), ("7::HUGEINT", "integer", 7, []),
        ("1.50::DECIMAL(5, 2)", "string", "1.50", []), ("'x'::ENUM('x')", "string", "x", []),
        ("'{}'::JSON", "string", "{}", []), ("'12:00'::TIME", "string", "12:00:00.000000", []),
        (f"'{'0' * 32}'::UUID", "string", "00000000-0000-0000-0000-000000000000", []),
        ("DATE '9999-12-31'", "time", datetime(9999, 12, 31, tzinfo=UTC), []),
        ("'infinity'::TIMESTAMP", "time", "infinity", ["bad-value"]),
        ("'-infinity'::DATE", "time", "-infinity", ["bad-value"]),
        ("[1, 2]", "string", "[1,2]", ["bad-value"]),
    ],
)  # fmt: skip
def test_duckdbs_column_types(sql, value_type, expected, warnings, tmp_path):
    ocel.write([ocel.EventType("E", {"a": value_type})], f"{tmp_path}/b/")
    row = f"SELECT 10.0 AS ocel_id, '{NOON_TEXT}'::TIMESTAMPTZ AS ocel_time, {sql} AS a"
    duckdb.sql(f"COPY ({row}) TO '{tmp_path}/b/events/event_E.parquet'")
    records, problems = load(tmp_path / "b")
    assert (records[1], codes(problems)) == (ocel.Event("10", "E", NOON, {"a": expected}), warnings)


@pytest.mark.slow
@pytest.mark.parametrize("lost", [["event"], ["object"], ["event", "object"]])
def test_sqlite_without_its_maps_is_read_and_can_be_appended_to(lost, tmp_path):
    alike = [ocel.Object(name, name, [(name, NOON, 1)]) for name in ("bike", "BIKE", "?")]
    ocel.write([*bikes(), *alike], log := tmp_path / "log.db")
    whole = load(log)[0]
    query(log, ";".join(f"DROP TABLE {kind}_map_type" for kind in lost))
    records, problems = load(log)
    assert (objects(records), events(records)) == (objects(whole), events(whole))
    assert codes(problems) == ["missing-table"] * len(lost)
    ocel.convert(FIXTURES / "bikes.json", log, append=True)
    records, problems = load(log)
    assert (objects(records), events(records), codes(problems)) == (
        objects(whole),
        events(whole),
        [],
    )


def test_an_unreadable_object_is_reported_where_its_fault_is_and_only_once(tmp_path):
    ocel.convert(FIXTURES / "bikes.json", tmp_path / "b", target_format="bundle-csv")
    changes = tmp_path / "b/object_changes/object_changes_Bike.csv"
    changes.write_text(changes.read_text().replace("2025-03-03", "2025-02-30"))
    report = json.loads(run("validate", tmp_path / "b", "--json").stdout)
    assert report["counts"] == {"bad-time": 1}
    assert report["problems"][0]["position"] == "object_changes/object_changes_Bike.csv, line 2"


def test_pm4pys_classic_csv(pm4py, tmp_path):
    records = list(ocel.filter(bikes(), prune=True))
    pm4py.write_ocel_csv(
        ocel.to_pm4py(records, on_problem=ignore), *(str(tmp_path / n) for n in ("a.csv", "o.csv"))
    )
    for format in (None, "ocel1", "csv"):
        found, problems = load(tmp_path / "a.csv", format=format)
        related = [
            {e.id: {link[0] for link in e.relationships} for e in events(r)}
            for r in (found, records)
        ]
        assert (related[0], problems) == (related[1], [])
        assert {o.id: o.type for o in objects(found)} == {o.id: o.type for o in objects(records)}


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("['a', \"it's\", 'x\\\\\\n\\xe9']", ["a", "it's", "x\\\né"]), ("['a' 'b']", ["a", "b"]),
        ("[np.str_('a'), 10.0, nan]", ["a", "10"]), ("{'a'}", ["a"]), ("a", ["a"]), ("[]", []),
        ("[__import__('os').abort()]", None), ("['a'", None), ("[[1]]", None), ("[", None),
    ],
)  # fmt: skip
def test_lists_of_ids_are_parsed_and_never_run(cell, expected):
    quoted = cell.replace('"', '""')
    data = f'ocel:eid,ocel:activity,ocel:timestamp,ocel:type:O\ne,E,{NOON_TEXT},"{quoted}"\n'
    if expected is None:
        assert (refusal(data).code, refusal(data).position) == ("malformed", "line 2")
    else:
        assert [link[0] for link in load(data)[0][-1].relationships] == expected


def column(cells, delimiter, other=""):
    rows = [("id", "activity", "timestamp", "a", "b")]
    rows += [(f"e{n}", "E", NOON_TEXT, f'"{cell}"', other) for n, cell in enumerate(cells)]
    records, problems = load("".join(delimiter.join(row) + "\n" for row in rows))
    return [event.attributes["a"] for event in events(records)], problems


@pytest.mark.parametrize("delimiter", ";\t")
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("2,5 14 -0,125", [2.5, 14.0, -0.125]), ("1,234 2,5", [1.234, 2.5]),
        ("1.234,50 7", [1234.5, 7.0]), ("2.5E+00 1E-02 3.5", [2.5, 0.01, 3.5]),
        ("2,5E+01", [25.0]), ("1.234", [1.234]), ("2,5 x", ["2,5", "x"]), ("1,2,3", ["1,2,3"]),
    ],
)  # fmt: skip
def test_numbers_as_spreadsheets_spell_them(cells, expected, delimiter):
    assert repr(column(cells.split(), delimiter)) == repr((expected, []))


@pytest.mark.parametrize(
    ("cells", "delimiter", "other", "why"),
    [
        ("2,5 3", ",", "", "between semicolons"), ("2.5E+00", ",", "", "between semicolons"),
        ("1,234 7", ";", "2,5", "decimals or thousands"), ("2,5 2.5", ";", "", "commas and points"),
        ("1,234.50", ";", "", "grouped"), ("1.234 7", ";", "2,5", "could mark thousands"),
    ],
)  # fmt: skip
def test_numbers_that_stay_text_say_why(cells, delimiter, other, why):
    values, (problem,) = column(cells.split(), delimiter, other)
    assert (values, problem.code, problem.position) == (cells.split(), "numbers-as-text", "line 2")
    assert why in problem.message


def test_blanks_around_cells_count_only_if_the_header_has_none():
    rows = (
        f'e1, E, {NOON_TEXT}, "o1#a, b" , 2.5 , " x,\n ""y"" " \ne2, E, {NOON_TEXT}, , , 6" nail\n'
    )
    records, problems = load("id , activity, timestamp, ot:O , a, b\n" + rows)
    assert (records[0].name, records[3].relationships, problems) == ("O", [("o1", "a, b")], [])
    assert [e.attributes for e in records[3:]] == [{"a": 2.5, "b": ' x,\n "y" '}, {"b": '6" nail'}]
    ours = [ocel.EventType("E", {" a": "string"}), ocel.Event("e", "E", NOON, {" a": " 2.5"})]
    assert load(dump(ours, "csv")) == (ours, [])


@pytest.mark.parametrize(
    ("serial", "expected"),
    [
        (45719, "2025-03-03T00:00:00"), ("45719,5", "2025-03-03T12:00:00"),
        (45719.3541666667, "2025-03-03T08:30:00"), ("45719.35417", "2025-03-03T08:30:00"),
        ("45719.000005787", "2025-03-03T00:00:00.500000"), (59, "1900-02-28T00:00:00"),
    ],
)  # fmt: skip
def test_serial_dates_are_local_times(serial, expected):
    data = json_log(events=[json_event(time=serial)])
    (event,) = events(load(data, time_format="excel", timezone="+01:00")[0])
    assert event.time.isoformat() == expected + "+01:00"


def test_xes_has_its_own_words_and_the_globals_of_its_classifier():
    values = {"up": float("inf"), "down": float("-inf"), "large": 2**63}
    records, problems = [ocel.Object("o", "O"), ocel.Event("e", "E", NOON, values, ["o"])], []
    ocel.flatten(
        records, out := io.BytesIO(), object_type="O", format="xes", on_problem=problems.append
    )
    root = etree.fromstring(out.getvalue())
    found = [(etree.QName(a).localname, a.get("value")) for a in root.find("{*}trace/{*}event")]
    assert found[3:] == [("float", "INF"), ("float", "-INF"), ("string", str(2**63))]
    assert codes(problems) == ["lost-declaration"]
    global_keys = [a.get("key") for a in root.find("{*}global[@scope='event']")]
    assert root.find("{*}classifier").get("keys") in global_keys
