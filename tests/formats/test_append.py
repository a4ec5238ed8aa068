import shutil
from contextlib import closing

import apsw
import pytest

import ocelstream as ocel
from ocelstream.formats.sqlite.write import schema
from ocelstream.storage.sqlite import database
from tests.support import (
    EPOCH,
    FIXTURES,
    NOON,
    bikes,
    events,
    ids,
    load,
    many,
    objects,
    run,
    sqlite_event,
    sqlite_log,
)


@pytest.fixture
def log(tmp_path):
    return shutil.copy(FIXTURES / "bikes.sqlite", tmp_path / "log.sqlite")


def append(path, *records):
    with ocel.Writer(path, append=True) as writer:
        for record in records:
            writer.write(record)
    return writer.summary


def test_a_batch_adds_types_columns_history_and_relations_and_can_run_twice(log):
    batch = [
        ocel.Event("e7", "Paint Bike", NOON, {"colour": "red"}, [("b3", "bike")]),
        ocel.Object("b3", "Bike", [("gears", EPOCH, 3), ("state", NOON, "new")], [("s1", "home")]),
    ]
    assert append(log, *batch, *batch) == ocel.Summary(events=1, objects=0, e2o=1, o2o=1)
    once = load(log)
    assert append(log, *batch) == ocel.Summary()
    assert load(log) == once
    assert (events(once[0])[-1], objects(once[0])[2], once[1]) == (*batch, [])


def test_the_declarations_of_the_log_apply_to_the_batch(log):
    append(log, ocel.Event("e7", "Return Bike", NOON, {"minutes": "5", "price": 1}))
    assert repr(events(load(log)[0])[-1].attributes) == "{'minutes': 5, 'price': 1.0}"


def test_a_float_declaration_widens_an_integer_column(log):
    append(log, ocel.ObjectType("Station", {"docks": "float"}))
    assert repr(objects(load(log)[0])[-1].value_at("docks", NOON)) == "20.0"


def test_widening_never_rounds(log):
    append(log, ocel.Object("s3", "Station", [("docks", EPOCH, 2**53 + 1)]))
    with pytest.raises(ocel.OcelError, match="docks"):
        append(log, ocel.ObjectType("Station", {"docks": "float"}))


@pytest.mark.parametrize(
    "conflicting",
    [
        ocel.Event("e6", "Close Day", NOON),
        ocel.Object("b1", "Truck"),
        ocel.Object("s1", "Station", [("docks", EPOCH, 1)]),
        ocel.ObjectType("Station", {"docks": "time"}),
    ],
)
def test_a_conflict_leaves_the_log_as_it_was(log, conflicting):
    before = log.read_bytes()
    with pytest.raises(ocel.OcelError) as raised:
        append(log, *many(50, "scan"), conflicting)
    assert raised.value.problem.code == "conflict"
    assert log.read_bytes() == before
    assert list(log.parent.iterdir()) == [log]


def test_a_log_of_another_tool_can_be_appended_to(log):
    statements = "ALTER TABLE object_O DROP COLUMN ocel_changed_field; DROP TABLE object_object;"
    log.write_bytes(sqlite_log(statements + sqlite_event(value="'x'"), "NUMERIC"))
    batch = [
        ocel.Object("o", "O", [("a", NOON, "007")], [("o", "self")]),
        ocel.Event("e1", "E", NOON, {"a": "x"}),
    ]
    append(log, *batch)
    assert load(log)[0][2:] == batch


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"not a database" * 99, "not an OCEL"),
        (sqlite_log("DROP TABLE event; DROP TABLE object"), "not an OCEL"),
        (sqlite_log(sqlite_event() * 2), "repair"),
    ],
    ids=range(3),
)
def test_what_cannot_be_appended_to_is_left_alone(log, content, words):
    log.write_bytes(content)
    with pytest.raises(ocel.OcelError, match=words):
        append(log, *bikes())
    assert log.read_bytes() == content


def test_the_work_follows_the_batch_and_not_the_log(tmp_path, monkeypatch, no_helpers):
    steps, connect = [], database.connect

    def counting(*arguments):
        db = connect(*arguments)
        db.set_progress_handler(lambda: bool(steps.append(1)), 10)
        return db

    monkeypatch.setattr(database, "connect", counting)
    work = []
    for size in (200, 20_000):
        ocel.write(many(size), tmp_path / f"{size}.sqlite")
        steps.clear()
        append(tmp_path / f"{size}.sqlite", *objects(many(100)), ocel.Event("new", "Scan", NOON))
        work.append(len(steps))
    assert 0 < work[1] < 1.2 * work[0]


def test_convert_appends_and_creates_what_is_missing(tmp_path):
    path = tmp_path / "log.db"
    assert "added 6 events" in run("convert", FIXTURES / "bikes.xml", path, "--append").stderr
    assert "added 0 events" in run("convert", FIXTURES / "bikes.json", path, "--append").stderr
    assert ids(load(path)[0]) == ids(bikes())
    assert run("convert", FIXTURES / "bikes.xml", tmp_path / "log.json", "--append").returncode == 2


def test_an_integer_of_an_earlier_batch_widens_unless_it_is_declared_again(log):
    late = ocel.Event("e7", "Return Bike", NOON, {"minutes": 9.5})
    with pytest.warns(ocel.OcelWarning, match="bad-value"):
        append(log, ocel.EventType("Return Bike", {"minutes": "integer"}), late)
    shutil.copy(FIXTURES / "bikes.sqlite", log)
    append(log, late)
    assert (events(load(log)[0])[-1], load(log)[1]) == (late, [])


@pytest.mark.parametrize(
    ("statements", "record", "words"),
    [
        (
            "INSERT INTO event_object VALUES ('e', 'o', '')",
            ocel.Event("e", "E", NOON),
            "stray rows",
        ),
        ("INSERT INTO event_E VALUES ('e', 0, 1)", ocel.Event("e", "E", NOON), "stray rows"),
        (
            """ALTER TABLE object_O ADD COLUMN b TEXT; INSERT INTO object VALUES ('o', 'O');
            INSERT INTO object_O VALUES ('o', '2030-01-01', 'a', 1, 'only by this row')""",
            ocel.Object("o", "O", [("a", NOON, 2)]),
            "change meaning",
        ),
        (
            "ALTER TABLE event_E ADD COLUMN b NUMERIC DEFAULT 1;",
            ocel.EventType("E", {"b": "time"}),
            "both",
        ),
        (
            "ALTER TABLE event_E ADD COLUMN b INT NOT NULL DEFAULT 0",
            ocel.Event("e", "E", NOON),
            "NOT NULL",
        ),
        ("CREATE INDEX i ON event_E (a)", ocel.EventType("E", {"a": "float"}), "index"),
    ],
    ids=range(6),
)
def test_what_would_not_read_back_is_refused(log, statements, record, words):
    log.write_bytes(before := sqlite_log(statements, "INTEGER"))
    with pytest.raises(ocel.OcelError, match=words):
        append(log, record)
    assert log.read_bytes() == before


def test_a_misfit_does_not_retype_a_column_whose_type_is_inferred(log):
    log.write_bytes(sqlite_log(sqlite_event(value=1), "NUMERIC"))
    with pytest.warns(ocel.OcelWarning), pytest.raises(ocel.OcelError, match="clear type"):
        append(log, ocel.Event("e2", "E", NOON, {"a": "n/a"}))


def test_a_column_that_becomes_text_keeps_bytes_that_are_none():
    with closing(apsw.Connection(":memory:")) as db:
        schema._define_as_text(db)
        texts = db.execute("SELECT ocelstream_text(x'41', 0), ocelstream_text(x'ff', 0)").get
    assert texts == ("A", b"\xff")
