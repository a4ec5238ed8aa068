"""SQL across tables: nested columns, text that is meant as numbers, and what a query may be."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dateutil import tz

import ocelstream as ocel
from ocelstream.building.tables.sql import TOKENS_BY_DIALECT, bindings, for_driver
from tests.building.helpers import saved
from tests.support import events

TRAYS = [
    {"n": 1, "loaves": ["rye", 'a "b"'], "baker": {"code": "B4", "age": 30, "ovens": [7, 8]}},
    {"n": 2, "loaves": [], "baker": None},
]


def asked(sql, tables, top=None, **options):
    """The values of each row of the query, and the problems. The tables may be any rows."""
    block = {"type": "E", "from": "q", "time": "2025-01-01T00:00Z", "attributes": "*"}
    mapping = {"tables": {"q": {"sql": sql}} | tables, "event": [block]} | (top or {})
    problems = []
    found = events(ocel.build(mapping, on_problem=problems.append, **options))
    return [event.attributes for event in found], problems


def column(sql, tables, **options):
    return [row.get("x") for row in asked(sql, tables, **options)[0]]


@pytest.fixture(params=["parquet", "jsonl", "dicts", "passed on", "computed"])
def trays(request, tmp_path):
    pq.write_table(pa.Table.from_pylist(TRAYS), path := tmp_path / "t.parquet")
    computed = "select n, loaves[:] as loaves, [baker][1] as baker from raw"
    return {
        "parquet": {"t": path},
        "jsonl": {"t": saved(tmp_path, "t.jsonl", "".join(json.dumps(r) + "\n" for r in TRAYS))},
        "dicts": {"t": TRAYS},
        "passed on": {"raw": path, "t": {"sql": "select * from raw"}},
        "computed": {"raw": path, "t": {"sql": computed}},
    }[request.param]


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("select loaves[1] as x from t", ["rye", None]),
        ("select unnest(loaves) as x from t", ["rye", 'a "b"']),
        ("select x from t, unnest(t.loaves) u(x) order by x", ['a "b"', "rye"]),
        ("select len(loaves) as x from t", [2, 0]),
        ("select 'rye' in loaves as x from t", [True, False]),
        ("select n as x from t where 'rye' = any(loaves)", [1]),
        ("select coalesce(loaves, [])[1] as x from t", ["rye", None]),
        ("select l[1] as x from (select loaves as l from t)", ["rye", None]),
        ("select b[1] as x from t u(a, b, c)", ["rye", None]),
        ("select baker.code as x from t", ["B4", None]),
        ("select n as x from t where baker.code = 'B4'", [1]),
        ("select t.baker.ovens[1] + baker['age'] as x from t", [37, None]),
        ("select code as x from (select unnest(baker) from t)", ["B4", None]),
        ("select age as x from (select baker.* from t)", [30, None]),
        # What worked while such columns were JSON:
        ("select baker->>'code' as x from t", ["B4", None]),
        ("select baker->'code' as x from t", ["B4", None]),
        ("select baker->'age' as x from t", [30, None]),
        ("select loaves[0] as x from t", ["rye", None]),
        ("select loaves::text as x from t", ['["rye","a \\"b\\""]', "[]"]),
        ("select unnest(loaves::varchar[]) as x from t", ["rye", 'a "b"']),
        ("select n as x from t where loaves like '%rye%'", [1]),
    ],
)
def test_lists_and_structures_can_be_taken_apart(trays, sql, expected):
    assert column(sql, trays) == expected


def test_a_spread_structure_gives_a_column_for_each_field(trays):
    first, _ = asked("select unnest(baker), n from t", trays)[0]
    assert first == {"code": "B4", "age": 30, "ovens": "[7,8]", "n": 1}


def test_the_fields_of_parquet_keep_their_types(tmp_path):
    item = {
        "due": date(2025, 3, 3),
        "at": datetime(2025, 3, 3, 9, tzinfo=UTC),
        "eur": Decimal("1.50"),
    }
    table = pa.table(
        {"items": [[item]], "m": pa.array([[("k", 5)]], pa.map_(pa.string(), pa.int8()))}
    )
    pq.write_table(table, path := tmp_path / "t.parquet")
    sql = "select i.due + 1 as due, i.at, i.eur * 2 as eur, m['k'] k from t, unnest(items) u(i)"
    expected = {"due": datetime(2025, 3, 4, tzinfo=UTC), "at": item["at"], "eur": 3, "k": 5}
    assert asked(sql, {"t": path}, timezone="UTC")[0] == [expected]


def test_a_nested_column_that_is_only_passed_on_keeps_its_text_and_so_its_ids():
    rows = [{"a": [1, 2.5, 1e22], "b": {"k": date(2025, 3, 3)}}, {"a": None, "b": {"j": 1}}]
    sql = "select * from t where b is not null order by a"
    assert asked(sql, {"t": rows})[0] == [
        {"a": "[1,2.5,1e+22]", "b": '{"k":"2025-03-03"}'},
        {"b": '{"j":1}'},
    ]


@pytest.mark.parametrize(
    ("cells", "sql", "expected"),
    [
        ([{"a": 1}, {"b": "x"}], "c.b", [None, "x"]),
        ([{"a": 1}], "c.absent_tonight", [None]),
        ([[1, "x"]], "c[2]", ["x"]),
        ([[2**63, 1]], "c[1]", [2**63]),
        ([[2**60 + 1], [0.5]], "c[1]::text", [str(2**60 + 1), "0.5"]),
        ([{"a": 1, "A": 2}], "c.A", [2]),
        ([{f"k{n}": n} for n in range(300)], "max(c.k299::int)", [299]),
        ([None], "unnest(c)", []),
        ([None], "c.code", [None]),
        ([[]], "c[1].code", [None]),
    ],
)
def test_irregular_nested_values_lose_nothing(cells, sql, expected):
    assert column(f"select {sql} as x from t", {"t": [{"c": cell} for cell in cells]}) == expected


def test_files_may_differ_in_their_fields_or_have_no_rows(tmp_path):
    pq.write_table(pa.table({"c": [{"a": 1}]}), tmp_path / "1.parquet")
    pq.write_table(pa.table({"c": [{"a": 2.5, "b": 1}]}), tmp_path / "2.parquet")
    assert column("select c.a as x from t", {"t": str(tmp_path / "*.parquet")}) == [1, 2.5]
    empty = pa.Table.from_pylist(TRAYS).slice(0, 0)
    assert column("select unnest(loaves) as x, baker.code from t", {"t": empty}) == []


def test_a_misspelt_field_of_parquet_is_an_error():
    with pytest.raises(ocel.OcelError, match="cdoe"):
        column("select baker.cdoe as x from t", {"t": pa.Table.from_pylist(TRAYS)})


SACKS = "sack;kg;day;due\ns1;8,5;20250301;31.01.2025\ns2;120;20250302;01.02.2025\n"


@pytest.mark.parametrize(
    ("sql", "name", "value_type"),
    [
        ("select sack as x from t where kg >= :least", "kg", "float"),
        ("select sack as x from t where t.KG between '40' and '900'", "kg", "float"),
        ("select sack as x from (select sack, kg as w from t) where :least < w", "kg", "float"),
        ("select sack as x from t order by kg desc limit 1", "kg", "float"),
        ("select arg_max(sack, kg) as x from t", "kg", "float"),
        ("select sack as x from t where due >= '2025-02-01' or due > '2026-01-01'", "due", "time"),
    ],
)
def test_text_that_is_ordered_gets_advice_that_can_be_followed(tmp_path, sql, name, value_type):
    table = {"path": saved(tmp_path, "t.csv", SACKS)}
    options = {"parameters": {"least": "40"}, "time_format": "%d.%m.%Y", "strict": True}
    (advice,) = asked(sql, {"t": table}, **options)[1]
    assert advice.code == "compared-as-text"
    assert f"table 't' types = {{ {name} = \"{value_type}\" }}" in advice.message
    typed = {"t": table | {"types": {name: value_type}}}
    assert asked(sql, typed, **options) == ([{"x": "s2"}], [])


@pytest.mark.parametrize(
    ("where", "is_advised"),
    [
        ("day >= '20250302'", False),
        ("day >= '3'", True),
        ("sack > 's1'", False),
        ("kg = '120'", False),
        ("replace(kg, ',', '.')::float > 40", False),
    ],
)
def test_text_that_sorts_rightly_gets_no_advice(tmp_path, where, is_advised):
    tables = {"t": saved(tmp_path, "t.csv", SACKS)}
    assert bool(asked(f"select sack from t where {where}", tables)[1]) == is_advised


def test_an_error_about_text_names_the_types(tmp_path):
    with pytest.raises(ocel.OcelError, match="unless its table has types"):
        asked("select sum(kg) as x from t", {"t": saved(tmp_path, "t.csv", SACKS)})


def test_a_cell_that_does_not_fit_its_type_is_an_error_or_is_set_aside(tmp_path):
    table = {"path": saved(tmp_path, "t.csv", "kg\n7\nheavy\n"), "types": {"kg": "integer"}}
    with pytest.raises(ocel.OcelError, match=r"t\.csv, line 3 .*'heavy' of 'kg' is not an integer"):
        column("select kg as x from t", {"t": table})
    rejects = tmp_path / "rejects.jsonl"
    assert column("select kg as x from t", {"t": table}, rejects=rejects) == [7]
    assert "heavy" in rejects.read_text()
    with pytest.raises(ocel.OcelError, match="has no column 'kgs'"):
        column("select 1 from t", {"t": table | {"types": {"kgs": "float"}}})


def test_a_block_sees_the_types_of_its_table(tmp_path):
    table = {"path": saved(tmp_path, "t.csv", "kg\n7\n"), "types": {"KG": "string"}}
    assert asked("", {"q": table})[0] == [{"kg": "7"}]


@pytest.fixture
def bakery(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "bakery.db")) as db:
        db.executescript(
            "CREATE TABLE q (x, [a;b], [it's :x]); INSERT INTO q VALUES (1, 2, 3), (4, 5, 6)"
        )
    return str(path)


def test_a_query_may_have_the_name_of_a_table_in_the_database(bakery):
    top = {"database": bakery}
    assert column("select x from Q where x > 1", {}, top=top) == [4]
    assert column("with q as (select x + 1 as x from q) select x from q", {}, top=top) == [2, 5]
    recursive = "with recursive r(x) as (select 1 union select x + 1 from r where x < 2) from r"
    assert column(recursive, {}, top=top) == [1, 2]


def test_a_query_that_reads_itself_is_told_so():
    with pytest.raises(ocel.OcelError, match="cannot read itself, but 'q' reads 'p' reads 'q'"):
        asked("select * from p", {"p": {"sql": "select * from q"}})


@pytest.mark.parametrize(
    "sql",
    [
        "select [a;b] x from q",
        "select [it's :x] - 1 x from q;",
        ";WITH w AS (select x + 1 x from q) select * from w",
    ],
)
def test_one_query_may_have_semicolons_and_quotes_in_names(bakery, sql):
    assert column("", {"q": {"database": bakery, "sql": sql}}) == [2, 5]


@pytest.mark.parametrize(
    ("dialect", "text"),
    [
        ("oracle", "q'[it's; :not]'"),
        ("oracle", "Nq'!a'b;:not!'"),
        ("oracle", "q'{';:not}'"),
        ("mssql", "[a]];' :not]"),
    ],
)
def test_quotes_of_other_servers_are_not_looked_into(dialect, text):
    sql, tokens = f"; -- first\n;select {text}, :a; ", TOKENS_BY_DIALECT[dialect]
    assert bindings(sql, "", {"a": 1}, tokens) == {"a": 1}
    assert for_driver(sql, "", "${}".format, str, tokens).split("\n")[1] == f"select {text}, $a"
    with pytest.raises(ocel.OcelError, match="after a semicolon"):
        for_driver(sql + "drop table t", "", str, str, tokens)


NOON = [{"at": datetime(2025, 7, 1, 12, tzinfo=UTC)}]


@pytest.mark.parametrize(
    ("zone", "clock"),
    [
        ("+05:30", "17h30"),
        ("-03:00", "09h00"),
        ("+14:00", "02h00"),
        ("+00:00", "12h00"),
        (timezone(timedelta(hours=1), "CET"), "13h00"),
        (tz.gettz("Europe/Berlin"), "14h00"),
    ],
)
def test_sql_works_in_the_time_zone(zone, clock):
    assert column("select strftime(t.at, '%Hh%M') as x from t", {"t": NOON}, timezone=zone) == [
        clock
    ]


def test_a_zone_that_duckdb_lacks_is_never_taken_for_utc():
    sql, options = "select strftime(t.at, '%Hh%M') as x from t", {"timezone": "+03:30"}
    assert column("select 5 as x", {}, **options) == [5]
    if duckdb.__version__.startswith("1."):
        with pytest.raises(ocel.OcelError, match="does not know the time zone"):
            column(sql, {"t": NOON}, **options)
    else:
        assert column(sql, {"t": NOON}, **options) == ["15h30"]
