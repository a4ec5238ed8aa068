"""Tables as people export them: each cell is read rightly, or something says so."""

import json
import sqlite3
import zipfile
from contextlib import closing
from datetime import datetime, time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import ocelstream as ocel
from tests.building.helpers import built, event_mapping, refused, saved
from tests.support import codes, events, load, run

DAY = "2025-03-03"


def as_csv(folder, rows):
    lines = [rows[0], *(row.values() for row in rows)]
    return {"path": saved(folder, "t.csv", "".join(";".join(line) + "\n" for line in lines))}


def as_jsonl(folder, rows):
    return {"path": saved(folder, "t.jsonl", "".join(json.dumps(row) + "\n" for row in rows))}


def as_parquet(folder, rows):
    pq.write_table(pa.Table.from_pylist(rows), folder / "t.parquet")
    return {"path": folder / "t.parquet"}


def as_workbook(folder, rows, **options):
    with xlsxwriter.Workbook(folder / "t.xlsx", options) as book:
        sheet = book.add_worksheet()
        for number, line in enumerate([rows[0], *(row.values() for row in rows)]):
            sheet.write_row(number, 0, [*line])
    return {"path": folder / "t.xlsx"}


def as_sqlite(folder, rows, declared=""):
    with closing(sqlite3.connect(folder / "t.db")) as db, db:
        db.execute(f"CREATE TABLE t ({', '.join(rows[0])} {declared})")
        marks = ", ".join("?" * len(rows[0]))
        db.executemany(f"INSERT INTO t VALUES ({marks})", ([*row.values()] for row in rows))
    return {"database": folder / "t.db"}


@pytest.fixture(params=[as_csv, as_jsonl, as_parquet, as_workbook, as_sqlite])
def table(request, tmp_path):
    """Makes a table with the columns `id`, `at` and `v` of the cells of one of them."""

    def make(column, *cells, **keys):
        rows = [{"id": str(n), "at": DAY, column: cell} for n, cell in enumerate(cells, 1)]
        return request.param(tmp_path, rows) | keys

    return make


def values(found, name="v"):
    return [event.attributes.get(name) for event in events(found.values())]


def times(found):
    return [event.time.isoformat() for event in events(found.values())]


def targets(found):
    return [[link.object_id for link in e.relationships] for e in events(found.values())]


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("2025-03-03 09.30", "%Y-%m-%d %H.%M", "2025-03-03T09:30:00+00:00"),
        ("2025-04-03", "%Y-%d-%m", "2025-03-04T00:00:00+00:00"),
        ("3/3/2025 02:15 PM", "%m/%d/%Y %H:%M %p", "2025-03-03T14:15:00+00:00"),
        ("3/3/2025 12:15 am", "%m/%d/%Y %I:%M %p", "2025-03-03T00:15:00+00:00"),
        ("03.03.2025 24:00", "%d.%m.%Y %H:%M", "2025-03-04T00:00:00+00:00"),
        ("03 Mar 2025 10:00 GMT", "%d %b %Y %H:%M %Z", "2025-03-03T10:00:00+00:00"),
        ("20250303 130", "%Y%m%d %H%M", "2025-03-03T01:30:00+00:00"),
        ("3.3.25", ["%d/%m/%y", "%d.%m.%y", "%y.%m.%d"], "2025-03-03T00:00:00+00:00"),
    ],
)
def test_a_format_that_fits_decides_in_tables_and_logs(tmp_path, text, pattern, expected):
    found, problems = built(event_mapping(), {"t": [{"id": 1, "at": text}]}, time_format=pattern)
    assert (times(found), problems) == ([expected], [])
    log = {"eventTypes": [{"name": "E"}], "events": [{"id": "e", "type": "E", "time": text}]}
    records, _ = load(saved(tmp_path, "log.json", json.dumps(log)), time_format=pattern)
    assert events(records)[0].time.isoformat() == expected


def test_a_format_keeps_nine_digits(table):
    mapping = event_mapping(table("at", "3.3.2025 1.123456789"), time_format="%d.%m.%Y %S.%f")
    assert times(built(mapping)[0]) == ["2025-03-03T00:00:01.123456789+00:00"]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [("3.3.2025 14:00 AM", "%d.%m.%Y %H:%M %p"), ("Tue 3.3.2025", "%a %d.%m.%Y"),
     ("3.3.2025 14:00 IST", "%d.%m.%Y %H:%M %Z")],
)  # fmt: skip
def test_no_part_of_a_time_is_ignored(text, pattern):
    rows = {"t": [{"id": 1, "at": text}]}
    assert refused(event_mapping(), rows, time_format=pattern).code == "bad-time"


def test_a_decimal_hour_gets_advice_that_passes_strict(table):
    found, problems = built(event_mapping(table("at", f"{DAY} 09.30")), strict=True)
    assert (times(found), codes(problems)) == ([f"{DAY}T09:18:00+00:00"], ["decimal-hour"])


def test_times_that_stay_text_get_advice_which_makes_them_times(table):
    mapping = event_mapping(table("v", "24.12.2025", "31.12.2025"))
    found, (advice,) = built(mapping, strict=True)
    assert values(found) == ["24.12.2025", "31.12.2025"]
    assert advice.message.endswith('pass --set-type v time and add --time-format "%d.%m.%Y"')
    found, problems = built(mapping, set_types={"v": "time"}, time_format="%d.%m.%Y")
    assert ([value.day for value in values(found)], problems) == ([24, 31], [])


def test_day_and_clock_in_one_flag(tmp_path):
    source = saved(tmp_path, "t.csv", "Step,Day,Clock\nPack,03.03.2025,93000\nShip,4/3/25,1\n")
    formats = ["--time-format", "%d.%m.%Y %H%M%S", "--time-format", "%d/%m/%y %H%M%S"]
    flags = ["--activity", "Step", "--time", "{Day} {Clock}", *formats]
    assert run("build", source, tmp_path / "log.json", *flags).returncode == 0
    found = [(e.time.isoformat(), e.attributes) for e in events(load(tmp_path / "log.json")[0])]
    assert found == [(f"{DAY}T09:30:00+00:00", {}), ("2025-03-04T00:00:01+00:00", {})]


def test_null_is_no_id_but_na_is_one(table):
    cells, relations = ("NULL", "\\N", "NA"), [{"type": "O", "id": "{v}"}]
    found, problems = built(event_mapping(table("v", *cells), relations=relations), strict=True)
    assert targets(found) == [[], [], ["O:NA"]]
    assert [(problem.code, problem.count) for problem in problems] == [("null-id", 2)]


def test_the_advice_on_null_leads_to_null_as_an_id(table):
    mapping = event_mapping(table("v", "NULL", nulls=[]), relations=[{"type": "O", "id": "{v}"}])
    found, problems = built(mapping)
    assert (targets(found), problems) == ([["O:NULL"]], [])


def test_nulls_are_blank_but_leave_the_id_of_a_row(tmp_path):
    given = as_csv(tmp_path, [{"at": DAY, "v": "n/a"}, {"at": DAY, "v": "5"}])
    block = {"type": "E", "time": "{at}", "attributes": "*"}
    before, (advice,) = built({"tables": {"t": given}, "event": [block]})
    assert 'nulls = ["n/a"]' in advice.message
    after, problems = built({"tables": {"t": given | {"nulls": ["n/a"]}}, "event": [block]})
    assert (values(after), problems, [*after]) == ([None, 5], [], [*before])


@pytest.mark.parametrize("cell", ["3,00-", "1 259,90", "$5", "(4)", "12 €", "1.2.3"])
def test_a_cell_that_keeps_numbers_as_text_is_shown(tmp_path, cell):
    rows = [{"id": str(n), "at": DAY, "v": v} for n, v in enumerate(["1", "2", "3", cell])]
    (advice,) = built(event_mapping(as_csv(tmp_path, rows)), strict=True)[1]
    assert (advice.code, repr(cell) in advice.message) == ("mostly-numbers", True)


def test_a_float_takes_a_trailing_minus_and_spaces(table):
    given = table("v", "3,50-", "1 259,90", "1\u00a0000", decimal=",")
    assert values(built(event_mapping(given, attributes={"v": "float"}))[0]) == [-3.5, 1259.9, 1000]


def test_an_id_that_a_spreadsheet_has_rounded_gets_advice(table):
    given = table("v", "0047583311587E590003", "4.89E+15", "0012")
    found, (advice,) = built(event_mapping(given, relations=[{"type": "O", "id": "{v}"}]))
    assert targets(found) == [["O:0047583311587E590003"], ["O:4.89E+15"], ["O:0012"]]
    assert (advice.code, advice.count) == ("rounded-id", 1)


def test_sqlite_has_lists_and_dates(tmp_path):
    rows = [{"id": 1, "at": DAY, "v": '["a", 2]', "due": "2025-04-01"}]
    mapping = event_mapping(
        as_sqlite(tmp_path, rows, "DATE"), relations=[{"type": "O", "id": "{v}"}]
    )
    found, problems = built(mapping)
    assert (targets(found), problems) == ([["O:a", "O:2"]], [])
    assert values(found, "due")[0].isoformat() == "2025-04-01T00:00:00+00:00"


def test_a_date_column_that_a_log_holds_as_text_stays_text(tmp_path):
    rows, log = [{"id": 1, "at": DAY, "due": "2025-04-01 10:00"}], tmp_path / "log.sqlite"
    ocel.write(ocel.build(event_mapping(), tables={"t": rows}, on_problem=[].append), log)
    mapping = event_mapping(as_sqlite(tmp_path, [*rows, rows[0] | {"id": 2}], "DATETIME"))
    assert ocel.write(ocel.build(mapping), log, append=True, strict=True).events == 1
    assert [e.attributes["due"] for e in events(load(log)[0])] == ["2025-04-01 10:00"] * 2


def test_references_that_no_row_matches_are_counted():
    mapping = event_mapping(relations=[{"type": "O", "id": "{v}"}])
    mapping["object"] = [{"type": "O", "from": "o", "id": "{v}"}]
    rows = [{"id": n, "at": DAY, "v": v} for n, v in enumerate(["7", "8", "009"])]
    (advice,) = built(mapping, {"t": rows, "o": [{"v": "007"}, {"v": "009"}]}, strict=True)[1]
    assert (advice.code, advice.count, advice.record_id) == ("unmatched-reference", 2, "O:7")


def test_a_quote_that_swallows_rows_is_warned_of(tmp_path):
    text = f'id,at,v\n1,{DAY},"5 pipe\n2,{DAY},cap\n3,{DAY},3"\n'
    given = {"path": saved(tmp_path, "t.csv", text)}
    assert refused(event_mapping(given), strict=True).code == "swallowed-rows"
    found, problems = built(event_mapping(given | {"quote": ""}))
    assert (values(found), problems) == (['"5 pipe', "cap", '3"'], [])


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (f"id|at|v\n--|----------|-\n1|{DAY}|a\n(1 row)\n", {}, []),
        (f"sep=~\nid~at~v\n1~{DAY}~a\n", {}, []),
        (f"id§at§v\n1§{DAY}§a\n", {"delimiter": "§"}, []),
        (f"id||at||v\n1||{DAY}||a\n", {"delimiter": "||"}, []),
        (f"id,at,v\n1,{DAY},a\nid,at,v\n", {}, ["repeated-header"]),
    ],
)
def test_text_as_other_programs_print_it(tmp_path, text, keys, expected):
    found, problems = built(event_mapping({"path": saved(tmp_path, "t.txt", text), **keys}))
    assert (values(found), codes(problems)) == (["a"], expected)


def test_an_archive_with_one_table_or_log(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("export/t.csv", f"id,at,v\n1,{DAY},a\n")
        archive.writestr("__MACOSX/export/._t.csv", "clutter")
    found, _ = built(event_mapping(tmp_path / "t.zip"))
    assert values(found) == ["a"]
    assert built(event_mapping(f"zip://export/t.csv::{tmp_path.as_uri()}/t.zip"))[0] == found
    ocel.write(found.values(), tmp_path / "log.xml")
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.write(tmp_path / "log.xml", "log.xml")
    assert load(tmp_path / "log.zip") == load(tmp_path / "log.xml")


def test_the_names_of_partition_folders_are_columns(tmp_path):
    for id, plant in enumerate(["North%20End", "__HIVE_DEFAULT_PARTITION__"]):
        (folder := tmp_path / "t" / f"v={plant}").mkdir(parents=True)
        as_parquet(folder, [{"id": id, "at": DAY}])
    saved(tmp_path / "t", "_SUCCESS", "")
    assert values(built(event_mapping(tmp_path / "t"))[0]) == ["North End", None]


def test_a_workbook_as_people_make_it(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "at ", "v", "note", 2024])
        sheet.write_row(1, 0, [1, DAY, None, "a\rb_x000D_", 5])
        sheet.write_row(2, 0, [2, DAY, None, "", 6])
        sheet.merge_range(1, 2, 2, 2, "A7")
    saved(tmp_path, "~$t.xlsx", b"\x05owner")
    mapping = event_mapping(str(tmp_path / "*.xlsx"), relations=[{"type": "O", "id": "{v}"}])
    found, problems = built(mapping)
    assert (targets(found), problems) == ([["O:A7"], ["O:A7"]], [])
    assert (values(found, "note"), values(found, "2024")) == (["a\rb_x000D_", None], [5, 6])


def test_formulas_that_were_never_calculated_are_warned_of(tmp_path):
    given = as_workbook(tmp_path, [{"id": 1, "at": DAY, "v": "=6*7"}])
    assert refused(event_mapping(given), strict=True).code == "uncalculated-formula"


@pytest.mark.parametrize(("is_1904", "serial"), [(False, 45719.4), (True, 44257.4)])
def test_serial_dates_follow_their_workbook(tmp_path, is_1904, serial):
    given = as_workbook(tmp_path, [{"id": 1, "at": serial}], date_1904=is_1904)
    assert times(built(event_mapping(given), time_format="excel")[0]) == [f"{DAY}T09:36:00+00:00"]


@pytest.mark.parametrize(
    ("clock", "expected"),
    [(time(0), f"{DAY}T00:00"), (0.75, f"{DAY}T18:00"), (1, "2025-03-04T00:00")],
)
def test_a_day_and_a_clock_in_a_workbook(tmp_path, clock, expected):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "day", "clock"])
        sheet.write(1, 0, 1)
        sheet.write(1, 1, datetime(2025, 3, 3), book.add_format({"num_format": "dd.mm.yyyy"}))
        sheet.write(1, 2, clock, book.add_format({"num_format": "h:mm"}))
    found, _ = built(event_mapping(tmp_path / "t.xlsx", time="{day} {clock}"))
    assert times(found) == [f"{expected}:00+00:00"]


@pytest.mark.slow
def test_a_message_names_the_other_sheets(tmp_path):
    with xlsxwriter.Workbook(source := tmp_path / "t.xlsx") as book:
        book.add_worksheet("Cover").write_row(0, 0, ["Made", "by"])
        sheet = book.add_worksheet("Data")
        sheet.write_row(0, 0, ["Step", "When"])
        sheet.write_row(1, 0, ["Pack", DAY])
    command = "build", source, tmp_path / "log.json", "--activity", "Step", "--time", "When"
    assert "'Data'" in run(*command).stderr
    assert "wrote 1 event" in run(*command, "--sheet", "Data").stderr


@pytest.mark.parametrize("rows", [[], [None]])
def test_a_table_without_values_keeps_its_types_in_sql(tmp_path, rows):
    columns = {"n": pa.array(rows, pa.int64()), "due": pa.array(rows, pa.date32())}
    pq.write_table(pa.table(columns), tmp_path / "raw.parquet")
    sql = "select 1 id, coalesce(max(due) + 1, date '2025-03-03') \"at\", sum(n) v from raw"
    mapping = event_mapping() | {"tables": {"raw": tmp_path / "raw.parquet", "t": {"sql": sql}}}
    assert times(built(mapping)[0]) == [f"{DAY}T00:00:00+00:00"]


def test_pivot_and_an_offset_as_the_zone():
    rows = [{"id": 1, "name": "v", "value": 4}, {"id": 1, "name": "w", "value": 5}]
    sql = """select *, timestamptz '2025-03-03 09:00' "at"
        from (pivot raw on name using first(value))"""
    found, _ = built(event_mapping({"sql": sql}), {"raw": rows}, timezone="+02:00")
    assert (times(found), values(found, "w")) == ([f"{DAY}T07:00:00+00:00"], [5])


@pytest.mark.parametrize("sql", ["select id,\n  nope\nfrom raw", "select id\nfrom raw raw raw"])
def test_a_mistake_in_sql_gives_its_line(sql):
    assert "line 2" in refused(event_mapping({"sql": sql}), {"raw": [{"id": 1}]}).message


def test_the_first_bad_row_is_reported_first():
    rows = [{"id": 1, "at": DAY, "v": "x"}, {"id": 2, "at": "soon", "v": "1"}]
    problem = refused(event_mapping(attributes={"v": "integer"}), {"t": rows})
    assert (problem.code, problem.position) == ("bad-value", "row 1 of table 't'")
