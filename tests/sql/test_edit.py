"""What `edit` makes of single statements, and what it refuses."""

import json
import re
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

import duckdb
import pytest

import ocelstream as ocel
from ocelstream.sql import versions
from ocelstream.sql.session import Session
from tests.support import EPOCH, FIXTURES, NOON, bikes, codes, dump, ignore, load, many, run

pytestmark = pytest.mark.usefixtures("tmpdir_watch")

BIKES = FIXTURES / "bikes.json"


def edited(sql, records=None, **options):
    """The records by id or name, and the problems."""
    problems = []
    found = [*ocel.edit(records or ocel.read(BIKES), sql, on_problem=problems.append, **options)]
    return {getattr(record, "id", None) or record.name: record for record in found}, problems


def refused(sql, records=None, **options):
    with pytest.raises(ocel.OcelError) as raised:
        edited(sql, records, **options)
    return raised.value.problem


def values(record):
    return [
        (name, time.month if time != EPOCH else 0, value) for name, time, value in record.attributes
    ]


def test_a_new_column_is_declared_for_the_types_that_got_a_value():
    log, _ = edited("alter table events add rate double; update events set rate = price / minutes")
    assert log["Return Bike"].attributes == {
        "minutes": "integer",
        "price": "float",
        "rate": "float",
    }
    assert (log["Rent Bike"].attributes, log["e2"].attributes["rate"]) == (
        {"channel": "string"},
        0.1,
    )
    assert log["e2"].time.utcoffset().seconds == 3600


def test_a_new_type_has_the_attributes_of_the_records_that_moved_to_it():
    log, _ = edited("update events set ocel_type = 'Long' where minutes > 60 or ocel_id = 'e1'")
    assert log["Long"].attributes == {"channel": "string", "minutes": "integer", "price": "float"}
    assert (log["e4"].type, log["e2"].type) == ("Long", "Return Bike")


def test_a_value_replaces_the_last_one_and_a_first_stands_at_the_epoch():
    log, _ = edited("update objects set state = 'sold' where ocel_id in ('b1', 'b3')")
    assert values(log["b1"])[1:] == [
        ("state", 0, "good"),
        ("state", 3, "flat tyre"),
        ("state", 4, "sold"),
    ]
    assert values(log["b3"]) == [("state", 0, "sold")]


def test_clearing_a_value_says_that_earlier_ones_stay_and_dropping_the_column_takes_them():
    log, problems = edited("update objects set state = null")
    assert (values(log["b2"]), values(log["b1"])[-1]) == (
        [("electric", 0, True)],
        ("state", 3, "flat tyre"),
    )
    assert [(problem.code, problem.record_id) for problem in problems] == [("earlier-value", "b1")]
    log, _ = edited("alter table objects drop column state")
    assert (values(log["b1"]), [*log["Bike"].attributes]) == (
        [("electric", 0, False)],
        ["electric"],
    )


def test_a_column_is_renamed_or_retyped_with_its_whole_history():
    log, _ = edited(
        "alter table objects rename state to Status; alter table objects alter docks type varchar"
    )
    assert [name for name, *_ in values(log["b1"])] == ["electric", "Status", "Status", "Status"]
    assert (values(log["s1"]), log["Station"].attributes) == (
        [("docks", 0, "12")],
        {"docks": "string"},
    )
    problem = refused("alter table objects alter state type bigint using length(state)")
    assert (problem.code, problem.record_id) == ("bad-value", "b1")


def test_objects_that_get_one_id_are_united():
    sql = "update objects set ocel_id = 's1' where ocel_id = 's2'"
    assert refused(sql).code == "conflict"
    log, problems = edited(sql, on_conflict="replace")
    assert (values(log["s1"]), "s2" in log, codes(problems)) == (
        [("docks", 0, 20)],
        False,
        ["replaced-earlier"],
    )
    assert log["b2"].relationships == [("s1", "home")]
    assert "Station" in refused("update objects set ocel_id = 's1' where ocel_id = 'b3'").message


def test_a_later_statement_sees_the_relations_that_were_carried_along():
    sql = "update objects set ocel_id = 'x' where ocel_id = 'b1'; "
    log, problems = edited(sql + "delete from e2o where ocel_object_id = 'x'")
    assert (log["e5"].relationships, problems) == ([], [])


def test_two_ids_can_be_swapped():
    log, _ = edited(
        "update objects set ocel_id = translate(ocel_id, '12', '21') where ocel_type = 'Station'"
    )
    assert (values(log["s2"]), log["b1"].relationships) == ([("docks", 0, 12)], [("s2", "home")])


FLAWED = [
    ocel.ObjectType("O"),
    ocel.EventType("E", {"n": "integer", "N": "string", "rowid": "float"}),
    ocel.EventType("F", {"n": "boolean"}),
    ocel.Object("o", "O"),
    ocel.Event("e", "E", NOON, {"n": 2**70, "N": "\ud800", "extra": 1}, [("nobody", "a")]),
    ocel.Event("e", "G", NOON, {}, [("o", "b")]),
    ocel.Event("f", "F", NOON, {"n": "misfit"}),
]


def test_faults_that_the_log_has_stay_and_can_be_mended():
    log, _ = edited(
        "update events set ocel_id = 'g' where ocel_type = 'G'; "
        "update e2o set ocel_qualifier = 'c'",
        FLAWED,
    )
    assert (log["e"].relationships, log["g"].relationships) == ([("nobody", "c")], [("o", "c")])
    assert (log["e"].attributes, log["f"], "G" in log) == (FLAWED[4].attributes, FLAWED[6], False)


def test_a_column_of_another_name_or_type_sets_its_attribute():
    log, _ = edited(
        "update events set n = '1', N_2 = 'x', rowid_2 = 2 where ocel_type = 'E'", FLAWED[:5]
    )
    assert repr(log["e"].attributes) == repr({"n": 1, "N": "x", "extra": 1, "rowid": 2.0})
    assert (
        refused("update events set n = 'seven' where ocel_type = 'E'", FLAWED).code == "bad-value"
    )


def test_a_changed_time_has_the_offset_of_the_zone():
    log, _ = edited(
        "update events set ocel_time = '2025-07-01 12:00' where ocel_id = 'e1'",
        timezone="Europe/Berlin",
    )
    assert log["e1"].time.isoformat() == "2025-07-01T12:00:00+02:00"


def test_further_tables_and_parameters():
    sql = """alter table objects add city varchar;
        update objects set city = m.city from m where m.id = ocel_id and docks > :least;
        insert into events by name
            select 'e7' ocel_id, 'Open' ocel_type, :day::timestamptz ocel_time, 5 "minutes";
        insert into e2o select 'e7', id, null from m"""
    rows = [{"id": "s1", "city": "a;b"}, {"id": "s2", "city": "Oslo"}]
    log, _ = edited(sql, tables={"m": rows}, parameters={"least": "15", "day": "2025-05-01"})
    assert (values(log["s1"])[1:], values(log["s2"])[1:]) == ([], [("city", 0, "Oslo")])
    day = datetime(2025, 5, 1, tzinfo=UTC)
    assert log["e7"] == ocel.Event("e7", "Open", day, {"minutes": 5}, [("s1", ""), ("s2", "")])


@pytest.mark.parametrize(
    ("sql", "code", "words"),
    [
        ("update events set ocel_time = null where ocel_id = 'e2'", "missing-time", "'e2'"),
        ("update events set ocel_time = 'infinity'", "bad-value", "'e1'"),
        ("insert into events (ocel_id, ocel_type) values ('x', 'X')", "missing-time", "'x'"),
        ("insert into objects (ocel_id) values ('x')", "missing-type", "'x'"),
        ("update objects set ocel_id = null where ocel_id = 'b1'", "missing-id", "'b1'"),
        ("update events set ocel_id = 'e1' where ocel_id = 'e2'", "duplicate-id", "'e1'"),
        ("insert into e2o values ('e1', 'nobody', 'x')", "dangling-relation", "'e1'"),
        ("insert into o2o values ('nobody', 'b1', 'x')", "dangling-relation", "'nobody'"),
        ("update o2o set ocel_target_id = null", "dangling-relation", "'b1'"),
        ("select 1", "usage", "`query`"),
        ("drop table events", "usage", "no update"),
        ("delete from history", "query-failed", "only the rows of events"),
        ("update relations set ocel_qualifier = 'x'", "query-failed", "only the rows of events"),
        ("alter table events rename to other", "query-failed", "only the rows of events"),
        ("alter table events drop ocel_time", "query-failed", "a log needs 'ocel_time'"),
        ("alter table e2o add weight int", "query-failed", "relations have no attributes"),
        ("alter table events add tags varchar[]", "query-failed", "an attribute is varchar"),
        ("delete from e2o; update events set prize = 1", "query-failed", "did you mean 'price'"),
        ("delete from event", "query-failed", "did you mean 'events'"),
        ("delete from events where rowid = 1", "query-failed", "no rowid"),
        ("update events set", "query-failed", "syntax error"),
    ],
)
def test_refusals(sql, code, words):
    problem = refused(sql)
    assert (problem.code, words in problem.message) == (code, True), problem


def test_a_statement_that_changes_nothing_is_named():
    sql = "update events set price = 1; update events set price = 1; delete from o2o where false"
    messages = [problem.message for problem in edited(sql)[1]]
    assert messages == ["statement 2 changed nothing", "statement 3 changed nothing"]
    assert refused(sql, strict=True).code == "no-change"


@pytest.mark.parametrize(
    "sql",
    [
        "update events set price = (select max(price) + 1 from events)",
        "with dear as (from events where price > 5) delete from main.events"
        " where ocel_time > (select min(ocel_time) from dear)",
        "update \"Events\" e set ocel_id = 'x' || later.ocel_id from events later"
        " where later.ocel_id = e.ocel_id and e.ocel_type != 'update objects'",
    ],
)
def test_a_statement_that_runs_part_by_part_still_reads_the_whole_table(sql, monkeypatch):
    at_once, problems = edited(sql)
    run_given, sizes = Session.run_given, []

    def with_room_for_two_rows(session, statement):
        sizes.append(session.run("select count(*) from ocelstream.events")[0][0])
        if sizes[-1] > 2:
            raise duckdb.OutOfMemoryException
        run_given(session, statement)

    monkeypatch.setattr(Session, "run_given", with_room_for_two_rows)
    assert "raise --memory" in refused(sql).message
    monkeypatch.setattr(versions, "_FEWEST_ROWS", 1)
    assert (edited(sql)[0], problems) == (at_once, [])
    assert len(sizes) > 6


def test_no_attribute_meets_a_name_in_our_own_sql():
    source = " ".join(path.read_text() for path in Path(versions.__file__).parent.glob("*.py"))
    words = {*re.findall(r"(?:AS|ON|JOIN \S+|FROM \S+) ([a-z]\w*)", source), "value0", "differs1"}
    cells, types = dict.fromkeys(words, "x"), dict.fromkeys(words, "string")
    history = [(name, EPOCH, "x") for name in words]
    records = [ocel.ObjectType("O", types), ocel.EventType("E", types)]
    records += [ocel.Object(id, "O", history, [("c", "")]) for id in "abc"]
    records += [ocel.Event(id, "E", NOON, cells, [("a", ""), ("c", "")]) for id in "de"]
    sql = """update objects set ocel_id = 'b', owner = 'x' where ocel_id = 'a';
        update events set ocel_id = 'f', source = 'y' where ocel_id = 'd';
        insert into e2o values ('e', 'b', 'new'); delete from o2o where ocel_source_id = 'c'"""
    log, problems = edited(sql, records)
    assert ([*log], problems, len(words) > 20) == (["O", "E", "b", "c", "f", "e"], [], True)
    assert log["f"] == ocel.Event("f", "E", NOON, cells | {"source": "y"}, [("b", ""), ("c", "")])


def test_a_conflict_names_the_objects_that_were():
    message = refused("update objects set ocel_id = 'b' where ocel_type = 'Bike'").message
    assert re.findall(r"what was '(\w+)'", message) == ["b1", "b2"]


def test_a_new_row_is_no_old_one_and_gets_the_default_of_a_new_column():
    sql = "alter table objects add rank int default 7; delete from objects where ocel_id = 's2'; "
    log, _ = edited(sql + "insert into objects (ocel_id, ocel_type) values ('s3', 'Station')")
    assert ("s2" in log, values(log["s3"])) == (False, [("rank", 0, 7)])


@pytest.mark.slow
def test_rows_keep_their_numbers_in_a_log_of_many_batches_and_files(tmp_path):
    records = [*many(150_000)]
    ocel.write(records, path := tmp_path / "log.jsonl")
    sql = "delete from events where ocel_id like '%1'; "
    sql += "update events set gate = ocel_id where ocel_id like '%7'"
    kept = [r for r in records if not (isinstance(r, ocel.Event) and r.id.endswith("1"))]
    for event in (r for r in kept if isinstance(r, ocel.Event) and r.id.endswith("7")):
        event.attributes["gate"] = event.id
    assert dump(ocel.edit(ocel.read(path), sql, jobs=2), "jsonl") == dump(kept, "jsonl")


@pytest.mark.slow
def test_public_logs_keep_their_bytes(shared):
    readable = 0
    for path in (p for folder in ("corpus", "cases") for p in (shared / folder).rglob("*.*")):
        try:
            expected = dump(ocel.read(path, on_problem=ignore), "json", on_problem=ignore)
        except (ocel.OcelError, OSError):
            continue
        sql = "update events set ocel_type = ocel_type"
        found = ocel.edit(ocel.read(path, on_problem=ignore), sql, on_problem=ignore)
        assert dump(found, "json", on_problem=ignore) == expected, path
        readable += 1
    assert readable > 50


@pytest.mark.slow
def test_the_command_says_what_it_changed_and_never_changes_its_input(tmp_path):
    (script := tmp_path / "edit.sql").write_text(
        "-- no; more\ndelete from objects where ocel_id = :id;", "utf-16"
    )
    done = run(
        "edit",
        "-",
        "--sql-file",
        script,
        "--set",
        "id=b1",
        "--report",
        tmp_path / "r",
        input=BIKES.read_bytes(),
    )
    assert ocel.check(load(done.stdout)[0]) == ocel.Summary(6, 6, 10, 1)
    assert "objects: 0 changed, 0 added, 1 removed" in str(done.stderr)
    assert json.loads((tmp_path / "r").read_text())["changes"]["e2o"]["removed"] == 3
    ocel.write(bikes(), own := tmp_path / "own.json")
    assert run("edit", own, own, "--force", "--sql", "delete from events").returncode == 2
    assert [*ocel.read(own)] == [*bikes()]


def test_inserted_rows_have_one_order_for_any_number_of_jobs():
    sql = """insert into objects (ocel_id, ocel_type)
        select distinct 'n' || hash(range) % 3000, 'New' from range(1000000)"""
    assert [*edited(sql, jobs=2)[0]] == [*edited(sql, jobs=1)[0]]


def test_progress_counts_the_records():
    calls = []
    log = ocel.edit(ocel.read(BIKES), "update events set price = 1")
    ocel.write(log, BytesIO(), format="json", on_progress=lambda *call: calls.append(call))
    assert [call[1:] for call in calls if call[0] == "writing"] == [(7, 7), (6, 6)]
