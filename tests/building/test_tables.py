"""Each kind of table, as people have it."""

import gzip
import json
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ocelstream as ocel
from ocelstream.storage.remote import stores
from tests.building.helpers import built, event_mapping, refused, saved
from tests.support import FIXTURES, NOON, NOON_TEXT, bikes, codes, events, ids, ignore, objects

ROWS = [
    {
        "id": 1,
        "at": NOON,
        "zip": "01067",
        "n": 2**60,
        "price": 1.5,
        "ok": True,
        "note": 'a,"b"\r\nc',
    },
    {"id": 2, "at": NOON, "zip": "x", "n": None, "price": 2.0, "ok": None, "note": None},
]
EXPECTED = [
    {k: v for k, v in row.items() if v is not None and k not in ("id", "at")} for row in ROWS
]


def values(mapping, tables=None, **options):
    log, problems = built(mapping, tables, **options)
    return [event.attributes for event in events(log.values())], codes(problems)


def joined(table, sql="select * from inner_table"):
    mapping = event_mapping({"sql": sql})
    mapping["tables"]["inner_table"] = table
    return mapping


def database(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)
    return path


@pytest.fixture(params=["csv", "jsonl", "parquet", "dicts", "pandas", "polars", "arrow"])
def table(request, tmp_path):
    arrow = pa.Table.from_pylist(ROWS)
    frame = pd.DataFrame(ROWS, dtype=object).set_index("id")
    pq.write_table(arrow, tmp_path / "t.parquet")
    lines = "".join(json.dumps(row, default=str) + "\n" for row in ROWS)
    return {
        "csv": saved(tmp_path, "t.csv", frame.to_csv()),
        "jsonl": saved(tmp_path, "t.gz", gzip.compress(lines.encode())),
        "parquet": tmp_path / "t.parquet",
        "dicts": iter(ROWS),
        "pandas": frame,
        "polars": pl.DataFrame(ROWS),
        "arrow": arrow.to_reader(),
    }[request.param]


def test_every_kind_gives_the_same(table):
    assert repr(values(event_mapping(table))) == repr((EXPECTED, []))


def test_and_the_same_through_sql_while_a_block_reads_it_too(table, tmpdir_watch):
    mapping = joined(table) | {"object": [{"type": "O", "from": "inner_table", "id": "{id}"}]}
    log, _ = built(mapping)
    assert repr([log["E:1"].attributes, log["E:2"].attributes]) == repr(EXPECTED)
    assert (ids(objects(log.values())), log["E:1"].time) == (["O:1", "O:2"], NOON)


@pytest.mark.parametrize("wrap", [event_mapping, joined])
@pytest.mark.parametrize(
    ("content", "warnings"),
    [
        ("ID;At;price\r\n\r\n  \r\n1;@;1.234,5\r\n;;\r\n2;@;2\r\n", []),
        ("Orders, as of today;;\n;;\nid;at;price\n1;@;1234,5\n2;@;2\n", ["unknown-section"]),
        ("sep=;\nid;at;price\n1;@;1234,5\n2;@;2\n", []),
        (
            "id\tat\tprice\n1\t@\t1234.5\n2\t@\t2\n".encode("utf-16").replace(
                "@".encode("utf-16-le"), NOON_TEXT.encode("utf-16-le")
            ),
            [],
        ),
        ("id | at | price\n1 | @ | 1234.5\n2 | @ | 2\n", []),
        ("\ufeffid,at,price,,\n1,@,1234.5\n2,@,2,,", ["no-line-end"]),
    ],
)
def test_csv_as_people_save_it(tmp_path, wrap, content, warnings):
    content = content.replace("@", NOON_TEXT) if isinstance(content, str) else content
    found = values(wrap(saved(tmp_path, "t.csv", content)))
    assert found == ([{"price": 1234.5}, {"price": 2.0}], warnings)


@pytest.mark.parametrize("wrap", [event_mapping, joined])
@pytest.mark.parametrize("attributes", ["*", {"v": "float"}])
@pytest.mark.parametrize(
    ("decimal", "cells", "numbers"),
    [
        (",", ["1.234", "0,5"], [1234, 0.5]),
        (".", ["1,234", "0.5"], [1234, 0.5]),
        (None, ["1,234", "0,5"], [1.234, 0.5]),
        (None, ["1,234", "5"], None),
        (None, ["1.234", "0,5"], None),
        (",", ["1.5", "2"], None),
    ],
)
def test_decimal_marks_are_never_guessed(tmp_path, wrap, attributes, decimal, cells, numbers):
    path = saved(
        tmp_path,
        "t.csv",
        "id;at;v\n" + "".join(f"{n};{NOON_TEXT};{c}\n" for n, c in enumerate(cells)),
    )
    mapping = wrap({"path": path, "decimal": decimal})
    mapping["event"][0]["attributes"] = attributes
    if numbers is None and attributes != "*":
        assert refused(mapping).code in ("bad-mapping", "bad-value")
    else:
        assert [row["v"] for row in values(mapping)[0]] == (numbers or cells)


def test_the_mapping_can_say_where_the_header_is(tmp_path):
    path = saved(tmp_path, "t.txt", f"a~b~c\nid~at~x~x\n1~{NOON_TEXT}~p~q\n")
    found = values(joined({"path": path, "skip": 1, "delimiter": "~"}))
    assert found == ([{"x": "p", "x_4": "q"}], ["renamed-column"])


def test_a_pattern_unites_columns_by_name(tmp_path):
    folder = tmp_path / "a[1]"
    folder.mkdir()
    saved(folder, "t-1.csv", f"id,at,a\n1,{NOON_TEXT},x\n")
    saved(folder, "t-2.csv", f"Title\nb;AT;Id;a\n2,5;{NOON_TEXT};2;y\n")
    text = (
        'tables.t = "t-*.csv"\n[[event]]\ntype="E"\nid="{id}"\ntime="{at}"\nattributes=["a", "b"]'
    )
    found, warnings = values(saved(folder, "m.toml", text))
    assert found == [{"a": "x"}, {"a": "y", "b": "2,5"}]
    assert warnings == ["missing-column", "unknown-section", "numbers-as-text"]
    assert "no file matches" in refused(saved(folder, "m.toml", text.replace("t-", "u-"))).message


def test_a_pattern_in_object_storage(bucket):
    system, path = stores.locate(bucket)
    for number in (1, 2):
        system.pipe(f"{path}/t-{number}.csv", f"id,at\n{number},{NOON_TEXT}\n".encode())
    assert ids(built(event_mapping(f"{bucket}/t-*.csv"))[0].values()) == ["E:1", "E:2"]


def test_a_line_that_is_no_json_object(tmp_path):
    path = saved(tmp_path, "t.jsonl", f'{{"id": 1, "at": "{NOON_TEXT}"}}\n[1]\n{{"id": 2, "a')
    assert (problem := refused(event_mapping(path))).position == "line 2"
    assert problem.file == str(path)
    assert refused(event_mapping(path), rejects=tmp_path / "rejects").code == "cut-off"


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Data")
    for row in (
        ["Orders"],
        [],
        ["id", "at", "zip", "sum"],
        [1.0, NOON.replace(tzinfo=None), "007", "=1+1"],
    ):
        sheet.append(row)
    book.save(path := tmp_path / "t.xlsx")
    log, problems = built(event_mapping({"path": path, "sheet": "Data"}))
    assert log["E:1"] == ocel.Event("E:1", "E", NOON, {"zip": "007"})
    assert sorted(codes(problems)) == ["incomplete-entry", "unknown-section"]
    assert "did you mean 'Data'" in refused(event_mapping({"path": path, "sheet": "data"})).message
    assert (
        refused(event_mapping(saved(tmp_path, "cut.xlsx", path.read_bytes()[:900]))).code
        == "malformed"
    )


@pytest.mark.slow
def test_sqlite_binds_parameters_only_reads_and_may_be_in_use(tmp_path, monkeypatch):
    path = database(
        tmp_path / "erp.db",
        f"""PRAGMA journal_mode = WAL; CREATE TABLE t (id, at, who);
        INSERT INTO t VALUES (1, '{NOON_TEXT}', 'O''Hara'), (2, '{NOON_TEXT}', ':who')""",
    )
    monkeypatch.setenv("ERP", f"sqlite:///{path}")
    query = {"database": "${ERP}", "sql": "select * from t where who in (:who, ' :x'); -- :y"}
    with closing(sqlite3.connect(path)) as other:
        other.execute("DELETE FROM t")  # which is not committed
        assert values(event_mapping(query), parameters={"who": "O'Hara"})[0] == [{"who": "O'Hara"}]
    assert values(event_mapping(query), parameters={"who": "' or ''='"})[0] == []
    assert "--set who=" in refused(event_mapping(query)).message
    for sql in ("delete from t returning *", "select * from t; delete from t"):
        assert refused(event_mapping(query | {"sql": sql})).code == "bad-mapping"
    assert "no such table: u" in refused(event_mapping(query | {"sql": "select * from u"})).message
    packed = saved(tmp_path, "erp.db.gz", gzip.compress(path.read_bytes()))
    assert [len(values(event_mapping(file))[0]) for file in (path, packed)] == [2, 2]


def test_sql_sees_the_types_of_values_and_loses_no_digit():
    fine = pd.Timestamp("2025-03-03 12:00:00.000000001Z")
    table = [{"id": 1, "at": NOON, "d": date(2025, 3, 3), "m": Decimal("0.10"), "e": "", "f": fine}]
    sql = """with inner_table as (select * from inner_table where "at" >= :since)
        select id, "at", d + 1 as next, m * 3 as m, e = '' as empty, f, [id, 2] as list,
        (d + interval 1 day)::date - d as days
        from inner_table"""
    found, warnings = values(joined(table, sql), parameters={"since": "2025-03-01"})
    assert found == [
        {
            "next": NOON + timedelta(hours=12),
            "m": 0.3,
            "empty": True,
            "f": fine.isoformat(),
            "list": "[1,2]",
            "days": 1,
        }
    ]
    assert warnings == ["nested-value", "times-as-text"]


def test_sql_over_sql_and_over_a_table_without_rows(tmp_path):
    mapping = joined({"sql": "select * from a union all select * from b"})
    mapping["tables"] |= {
        "a": saved(tmp_path, "a.csv", f"id,at\n007,{NOON_TEXT}\n"),
        "b": saved(tmp_path, "b.csv", "id,at\n"),
    }
    assert ids(built(mapping)[0].values()) == ["E:007"]


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("install httpfs", "one SELECT"),
        ("select * from read_xlsx('t.xlsx')", "excel"),
        ("select * from t", "cannot read itself"),
        ("select * from other", "does not exist"),
        ("select nothing from inner_table", "nothing"),
    ],
)
def test_sql_that_fails_says_why_and_fetches_no_extension(sql, words, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    problem = refused(joined(ROWS, sql))
    assert words in problem.message
    assert "download" not in problem.message.lower()
    assert list(tmp_path.iterdir()) == []


XES = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<log xmlns="http://www.xes-standard.org/"><global scope="event"><int key="n" value="0"/></global>
<trace><event><string key="concept:name" value="Café"/>
<date key="time:timestamp" value="{NOON_TEXT}"/>
<string key="zip" value="5"/><int key="n" value="5"/><boolean key="ok" value="true"/>
<list key="l"><values><int key="a" value="1"/><int key="a" value="2"/></values></list>
<float key="m" value="1.5"><string key="unit" value="kg"/></float></event>
<string key="concept:name" value="c1"/><float key="size" value="2"/></trace>
<trace><string key="concept:name" value="empty"/></trace></log>""".encode("latin-1")


def test_xes(tmp_path):
    log, problems = built(saved(tmp_path, "old.xes", XES))
    (event,) = events(log.values())
    assert (event.type, event.time, event.relationships) == ("Café", NOON, [("Case:c1", "Case")])
    assert event.attributes == {
        "zip": "5", "n": 5, "ok": True, "l": '[{"a":1},{"a":2}]',
        "m": '{"value":1.5,"children":{"unit":"kg"}}',
    }  # fmt: skip
    assert repr(log["Case:c1"].value_at("size", NOON)) == "2.0"
    assert log["Case:empty"] == ocel.Object("Case:empty", "Case")
    assert codes(problems) == ["nested-value", "nested-value", "skipped-rows"]


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (XES[:-8], "cut-off"),
        (XES.replace(b"</list>", b""), "malformed"),
        (XES.replace(b"<log ", b'<!DOCTYPE log [<!ENTITY x SYSTEM "secret">]><log '), "doctype"),
        (b"<log>" + b"<a>" * 200, "too-deep"),
        ((FIXTURES / "bikes.xml").read_bytes(), "not-a-table"),
        (b"", "not-a-table"),
    ],
)
def test_bad_xes(tmp_path, content, code):
    assert refused(saved(tmp_path, "old.xes", content)).code == code


@pytest.mark.parametrize("name", ["flat.xes", "flat.parquet"])
def test_flatten_and_build_give_back_cases_events_and_values(tmp_path, name):
    ocel.flatten(bikes(), tmp_path / name, object_type="Bike", on_problem=ignore)
    log, _ = built(tmp_path / name)
    cases = {record.id: record for record in objects(bikes()) if record.type == "Bike"}
    expected = [
        (e.type, e.time, e.attributes | {"ocel:eid": e.id}, f"Case:{id}")
        for e in events(bikes())
        for id in dict(e.relationships)
        if id in cases
    ]
    found = [(e.type, e.time, e.attributes, e.relationships[0][0]) for e in events(log.values())]
    assert found == expected
    for case in objects(log.values()):
        first = {
            n: v
            for n, _, v in sorted(cases[case.id[5:]].attributes, key=lambda a: a.time, reverse=True)
        }
        assert {n: v for n, _, v in case.attributes} == first | {"ocel:type": "Bike"}


def test_pm4py_discovers_a_model_from_a_built_log(pm4py, tmp_path):
    records = ocel.build(FIXTURES / "shop/shop.toml", on_problem=ignore)
    ocel.write(records, tmp_path / "log.sqlite")
    model = pm4py.discover_ocdfg(pm4py.read_ocel2_sqlite(str(tmp_path / "log.sqlite")))
    assert set(model["edges"]["event_couples"]["Order"]) == {("Place Order", "Pay Order")}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_are_counted_through_ordinary_and_odd_stretches(tmp_path, end):
    lines = ["id,at,note", *(f"{n},{NOON_TEXT},plain" for n in range(12_000))]
    lines[5000:5002] = [f'a,{NOON_TEXT},"two', 'lines"']
    lines[5003], lines[11_000] = "", "b,never,x"
    mapping = event_mapping(saved(tmp_path, "t.csv", end.join([*lines, ""])))
    log, problems = built(mapping, rejects=tmp_path / "rejects")
    assert [problem.position for problem in problems] == ["line 11001 of table 't'"]
    assert (len(events(log.values())), log["E:a"].attributes) == (
        11_997,
        {"note": f"two{end}lines"},
    )


@pytest.mark.parametrize(
    ("selected", "value"),
    [("p as v", 1234), ("replace(p, '.', '') as v", 1234), ("trim(p) as v", None), ("v", 1.25)],
)
def test_a_decimal_mark_follows_a_column_only_where_that_is_certain(tmp_path, selected, value):
    table = {
        "path": saved(tmp_path, "t.csv", f"id;at;p;v\n1;{NOON_TEXT};1.234;1,250\n"),
        "decimal": ",",
    }
    mapping = joined(table, f'select id, "at", {selected} from inner_table')
    mapping["event"][0]["attributes"] = {"v": "float"}
    if value is None:
        assert "decimals or thousands" in refused(mapping).message
    else:
        assert values(mapping)[0] == [{"v": value}]
    mapping["tables"]["t"] = {
        "sql": "select * replace (replace(v, ',', '.') as v) from inner_table"
    }
    assert "decimals or thousands" in refused(mapping).message
    mapping["tables"]["t"]["decimal"] = "."
    assert values(mapping)[0] == [{"v": 1.25}]


def test_one_file_with_commas_between_cells_keeps_a_pattern_from_guessing(tmp_path):
    saved(tmp_path, "1.csv", f"id;at;v\n1;{NOON_TEXT};1,5\n")
    saved(tmp_path, "2.csv", f'id,at,v\n2,{NOON_TEXT},"1,234"\n')
    found = values(event_mapping(str(tmp_path / "*.csv")))
    assert found == ([{"v": "1,5"}, {"v": "1,234"}], ["numbers-as-text"])


@pytest.mark.parametrize("wrap", [event_mapping, joined])
def test_a_list_gives_a_relation_for_each_item_and_is_no_id(wrap):
    mapping = wrap(
        [{"id": n, "at": NOON, "o": own} for n, own in enumerate([["a", 7.0], [], None])]
    )
    mapping["event"][0]["relations"] = [{"type": "O", "id": "{o}"}]
    assert ids(objects(built(mapping)[0].values())) == ["O:7", "O:a"]
    mapping["event"][0]["id"] = "{o}"
    assert "is nested" in refused(mapping).message


def test_tables_that_cannot_be_what_was_meant(tmp_path):
    path = database(tmp_path / "erp.db", "CREATE TABLE orders (id, at)")
    assert "which table" in refused(event_mapping({"database": path})).message
    assert "has no rows" in refused(joined([], "select id from inner_table")).message
    assert "one column" in refused(event_mapping(pd.Series([1]))).message
    assert "put it in braces" in refused(event_mapping(ROWS, id="id")).message
