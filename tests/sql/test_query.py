"""What `query` sees of a log, and how it writes its result."""

import gc
import json
import os
import subprocess
import sys
from datetime import date, datetime

import openpyxl
import pyarrow.parquet as pq
import pytest
from hypothesis import given

import ocelstream as ocel
from ocelstream.api.sql import Request, Workers
from ocelstream.formats.flat import xlsx
from ocelstream.model.problems import Reporter
from ocelstream.model.settings import Settings
from ocelstream.sql.picture import Picture
from ocelstream.sql.waiting import WaitingLog
from tests.processes import needs_signals, needs_terminal, send, started, wait_for
from tests.sql.test_edit import FLAWED
from tests.strategies import logs
from tests.support import COMMAND, FIXTURES, NOON, bikes, codes, ignore, many, run

pytestmark = pytest.mark.usefixtures("tmpdir_watch")

BIKES = FIXTURES / "bikes.json"
TOUCHES = """select ocel_event_type, ocel_object_type, count(distinct ocel_event_id)
    from relations group by all"""


def rows(sql, records=None, **options):
    table = ocel.query(records or ocel.read(BIKES), sql, **options).read_all()
    return [*zip(*(column.to_pylist() for column in table.columns))]


@pytest.mark.parametrize(
    "name", ["l.json", "l.xml.gz", "l.sqlite", "l.jsonl", "l.ocel.zip", "l[1]/", "l.ocel.csv"]
)
def test_a_count_is_that_of_stats_from_every_format(name, tmp_path):
    ocel.write(bikes(), path := f"{tmp_path}/{name}", on_problem=ignore)
    touches = ocel.stats(bikes()).touches
    expected = [(event, own, n) for event, counts in touches.items() for own, n in counts.items()]
    assert sorted(rows(TOUCHES, ocel.read(path))) == sorted(expected)


def test_the_tables():
    assert rows("select * from objects where ocel_id = 'b1'") == [
        ("b1", "Bike", False, "good", None, None, None)
    ]
    assert rows("select ocel_value from history where ocel_id = 'b1'")[:3] == [
        ("false",),
        ("good",),
        ("flat tyre",),
    ]
    assert rows("from o2o") == [("b1", "s1", "home"), ("b2", "s2", "home")]
    sql = "select ocel_time::varchar from events where ocel_id = 'e4'"
    assert rows(sql, timezone="Asia/Tokyo") == [("2025-04-02 01:45:00.25+09",)]


def test_odd_attributes_get_columns_and_what_they_cannot_hold_is_said():
    listed = [row[1:] for row in rows(None, FLAWED, on_problem=ignore) if row[0] == "events"]
    assert listed[3:] == [
        ("n", "VARCHAR"),
        ("N_2", "VARCHAR"),
        ("rowid_2", "DOUBLE"),
        ("extra", "BIGINT"),
    ]
    problems = []
    found = rows("select n, N_2 from events", FLAWED, on_problem=problems.append)
    assert found == [(str(2**70), "\ufffd"), (None, None), ("misfit", None)]
    found = rows("select n from events", [*FLAWED[:2], FLAWED[4]], on_problem=problems.append)
    assert (found, codes(problems).count("lost-value")) == ([(None,)], 2)


@pytest.mark.slow
@given(logs())
def test_a_bundle_in_place_shows_what_reading_it_does(tmp_path, records):
    ocel.write(records, path := tmp_path / "log.ocel.zip", overwrite=True, on_problem=ignore)
    for table in ("events", "objects", "relations", "o2o"):
        sql = f"select columns(*)::varchar from {table} order by all"
        assert rows(sql, ocel.read(path)) == rows(sql, [*ocel.read(path)])


def test_only_what_is_mentioned_is_loaded_and_a_bundle_not_at_all(monkeypatch, tmp_path):
    loaded, select = [], Picture.select
    monkeypatch.setattr(
        Picture, "select", lambda *a: loaded.append((a[1], len(a[2]))) or select(*a)
    )
    assert (rows("select count(*), max(price) from events"), loaded) == (
        [(6, 14.25)],
        [("events", 4)],
    )
    assert rows("select e from events e")[1][0]["minutes"] == 25
    assert rows("select count(*) from query_table('o' || '2o')") == [(2,)]
    monkeypatch.delattr(WaitingLog, "__init__")
    sql = "select state, count(*) from objects join e2o on ocel_id = ocel_object_id "
    sql += "group by 1 order by 1"
    assert rows(sql, ocel.read(FIXTURES / "bikes.ocel.zip")) == [("good", 5), (None, 8)]


def test_a_pivot_takes_parameters_too():
    sql = "pivot (from relations where ocel_qualifier = :role) on ocel_event_type "
    sql += "group by ocel_object_id order by 1"
    assert rows(sql, parameters={"role": "rider"}) == [("r1", 1, 1), ("r2", 1, 1)]


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("delete from events", "only reads"),
        ("copy events to 'written.csv'", "only reads"),
        ("select 1; select 2", "one statement"),
        ("with d as (copy events to 'written.csv') select 1", "only reads"),
        ("select 1) union (select 2", "syntax error"),
        (" -- nothing", "no statement"),
        ("select minuts from events", "did you mean 'minutes'"),
        ('select 1 from events where ocel_type = "Zzz"', "single quotes"),
        ("from object", "did you mean 'objects'"),
        ("select :day", "--set day="),
    ],
)
def test_mistakes(sql, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ocel.OcelError, match=words):
        rows(sql)
    assert os.listdir() == []


def test_a_reader_that_is_dropped_leaves_no_file(tmpdir_watch):
    reader = ocel.query(many(40_000), "from events")
    assert (0 < reader.read_next_batch().num_rows < 40_000, bool(os.listdir(tmpdir_watch))) == (
        True,
        True,
    )
    del reader
    gc.collect()


@pytest.mark.parametrize("package", ["duckdb", "pyarrow"])
def test_without_the_extra_both_say_what_to_install(package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    for function in (ocel.query, ocel.edit):
        with pytest.raises(ocel.OcelError, match=r"ocelstream\[tables\]"):
            function(bikes(), "select 1")


CELLS = """select '=1+1' a, '007' b, ocel_time c, ocel_time::date d, 12345678901234567 e, 2.5 f,
    chr(1) || '_x0041_' g, interval 1 day h, sum(minutes) over () i, null j from events limit 1"""


def saved(sql, target, **options):
    problems, settings = [], Settings(**options)
    request = Request(ocel.read(BIKES), sql, settings, Reporter(problems.append), Workers())
    request.save(target, None, overwrite=False, raw_text=False)
    return problems


def test_in_a_workbook_text_stays_text_and_times_are_times(tmp_path):
    saved(CELLS, path := tmp_path / "r.xlsx")
    header, row = openpyxl.load_workbook(path).active.iter_rows(max_col=10)
    assert [cell.value for cell in header] == [*"abcdefghij"]
    assert [cell.value for cell in row] == [
        "=1+1", "007", datetime(2025, 3, 3, 7), datetime(2025, 3, 3), "12345678901234567", 2.5,
        "_x0001__x005F_x0041_", "1 day", 120, None,
    ]  # fmt: skip
    assert "".join(cell.data_type for cell in row[:3]) == "ssd"


@pytest.mark.parametrize(
    ("sql", "words"), [("from range(7)", "at most 5 rows"), ("select repeat('x', 40000)", "32,767")]
)
def test_too_much_for_a_workbook_names_the_limit(sql, words, tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "MOST_ROWS", 6)
    with pytest.raises(ocel.OcelError, match=words):
        saved(sql, tmp_path / "r.xlsx")
    assert os.listdir(tmp_path) == []


def test_csv_and_parquet(tmp_path):
    assert codes(saved(CELLS, tmp_path / "r.csv")) == ["quoted-formula"]
    line = "'=1+1,007,2025-03-03T07:00:00.000000+00:00,2025-03-03,"
    line += "12345678901234567,2.5,\1_x0041_,1 day,120,"
    assert (tmp_path / "r.csv").read_text().splitlines()[1] == line
    saved("select channel from events limit 2", tmp_path / "one.csv")
    assert (tmp_path / "one.csv").read_text() == 'channel\napp\n""\n'
    saved(CELLS, tmp_path / "r.parquet")
    (row,) = pq.read_table(tmp_path / "r.parquet").to_pylist()
    assert (row["a"], row["d"], row["h"], row["i"]) == ("=1+1", date(2025, 3, 3), "1 day", 120)


@pytest.mark.slow
def test_the_command_takes_pipes_and_tables(tmp_path):
    (tmp_path / "t.csv").write_text("id;city\ns1;Oslo\n")
    sql = "select city, docks from objects join t on id = ocel_id"
    done = run(
        "query", "-", "--sql", sql, "--table", f"t={tmp_path}/t.csv", input=BIKES.read_bytes()
    )
    assert done.stdout.splitlines() == [b"city,docks", b"Oslo,12"]
    assert b"t,city,VARCHAR" in run("query", BIKES, "--table", f"t={tmp_path}/t.csv").stdout


@needs_terminal
@pytest.mark.slow
def test_a_terminal_gets_an_aligned_table():
    ours, theirs = os.openpty()
    sql = "select name, docks, chr(27) esc from objects where ocel_id in ('r1', 's1')"
    subprocess.run([*COMMAND, "query", BIKES, "--sql", sql], stdout=theirs, check=True)
    lines = os.read(ours, 1000).decode().splitlines()
    os.close(ours), os.close(theirs)
    assert lines == [
        "name  docks  esc",
        "----  -----  ----",
        r"Zoë          \x1b",
        r"         12  \x1b",
        "(2 rows)",
    ]


@needs_signals
@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "start"), [("query", ""), ("edit", "update events set price = ")]
)
def test_ctrl_c_ends_long_work_at_once_and_leaves_nothing(command, start, tmp_path, tmpdir_watch):
    sql = f"{start}(select sum(hash(n)) from range(100000000000) r(n), events)"
    with started(command, BIKES, tmp_path / "out.csv", "--to", "csv", "--sql", sql) as process:
        wait_for(lambda: [*tmpdir_watch.glob("*/*.parquet")])
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        expected = send(process, "SIGINT")
        assert (process.wait(20), process.stderr.read()) == (expected, b"")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    ("condition", "is_advised"),
    [
        ("kg > :least", True),
        ("'10' <= o.\"kg\"", True),
        ("kg between '1' and '20'", True),
        ("kg::double > :least", False),
        (":least < kg::double", False),
        ("kg <> '9' and '9' <> kg and ocel_id > '9'", False),
    ],
)
def test_numbers_that_are_ordered_as_text_get_advice(condition, is_advised):
    records = [ocel.ObjectType("Sack", {"kg": "string"})]
    records += [ocel.Object(kg, "Sack", [("kg", NOON, kg)]) for kg in ("9", "12")]
    problems = []
    options = {"parameters": {"least": "10"}, "on_problem": problems.append}
    ocel.query(records, f"from objects o where {condition}", **options).read_all()
    [*ocel.edit(records, f"delete from objects o where {condition} or true", **options)]
    assert [p.code for p in problems] == ["compared-as-text"] * 2 * is_advised


@pytest.mark.slow
def test_the_report_has_the_number_of_rows(tmp_path):
    run("query", FIXTURES / "bikes.json", "--sql", "from events", "--report", tmp_path / "r")
    assert json.loads((tmp_path / "r").read_text()) == {"rows": 6, "counts": {}}
