"""Formats whose rows are joined or keyed give the same, however much of that is sorted on disk."""

import io
import random
import sqlite3
import zipfile
from contextlib import closing

import apsw
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.formats.bundle.ordered_join import WaitingTables
from ocelstream.formats.sqlite.read import arranging
from ocelstream.formats.tabular.row_join import RowJoin
from tests.formats import test_ocel1
from tests.strategies import logs, small_logs
from tests.support import (
    FIXTURES,
    NOON,
    bikes,
    dump,
    events,
    ids,
    ignore,
    load,
    many,
    query,
    sqlite_event,
    sqlite_log,
)

pytestmark = pytest.mark.usefixtures("no_helpers")
SCHEMA = "SELECT type, name, tbl_name, sql FROM sqlite_schema ORDER BY name"


def shuffled(count):
    records = list(many(count))
    rest = records[2:]
    random.Random(1).shuffle(rest)
    return records[:2] + sorted(rest, key=lambda record: isinstance(record, ocel.Event))


def outcome(action, *arguments, **options):
    try:
        return action(*arguments, **options)
    except ocel.OcelError as failure:
        return failure.problem


@pytest.mark.slow
@pytest.mark.parametrize("format", ["sqlite", "bundle", "bundle-csv", "csv"])
@given(records=small_logs, memory=st.sampled_from([1, 2000]))
def test_little_memory_gives_the_same_file_and_the_same_records(format, records, memory):
    data = outcome(dump, records, format, on_problem=ignore)
    assert outcome(dump, records, format, on_problem=ignore, memory=memory) == data
    if isinstance(data, bytes):
        assert load(data, memory=memory) == load(data)


def test_little_memory_gives_the_same_records_of_ocel_1():
    for data in (test_ocel1.XML, test_ocel1.database()):
        assert load(data, memory=1) == load(data)


def test_keys_that_are_added_last_are_those_of_a_log_that_had_them_from_the_start(tmp_path):
    ocel.write(bikes(), tmp_path / "bikes.sqlite")
    assert query(tmp_path / "bikes.sqlite", SCHEMA) == query(FIXTURES / "bikes.sqlite", SCHEMA)


@pytest.mark.parametrize("connect", [apsw.Connection, sqlite3.connect])
def test_those_keys_are_sound_and_are_enforced(connect, tmp_path):
    ocel.write(records := shuffled(5000), path := tmp_path / "log.sqlite", memory=1)
    with closing(connect(str(path))) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert db.execute("PRAGMA foreign_key_check").fetchall() == []
        in_order = db.execute("SELECT ocel_id FROM event ORDER BY rowid").fetchall()
        assert in_order == [(event.id,) for event in records[-5000:]]
        for table, id in (("event", "e7"), ("event_Scan", "e7"), ("object", "p7")):
            with pytest.raises((apsw.ConstraintError, sqlite3.IntegrityError), match="UNIQUE"):
                db.execute(f"INSERT INTO {table} (ocel_id) VALUES ('{id}')")
    assert load(path) == (records, [])


def test_sqlite_names_the_first_id_that_repeats():
    events = [ocel.Event(id, "Scan", NOON) for id in "azbzba"]
    assert outcome(dump, [*many(0), *events], "sqlite").record_id == "z"


@pytest.fixture
def arranged(monkeypatch):
    """Reads a database as it lies and with all its tables sorted, and returns what both give."""

    def read(data):
        expected, sorted_tables = outcome(load, data), []
        sort = arranging.Arranger.arrange_types
        with monkeypatch.context() as patch:
            patch.setattr(arranging, "_MOST_MISSES", -(10**6))
            patch.setattr(
                arranging.Arranger, "arrange_types", lambda own: sorted_tables.append(sort(own))
            )
            assert outcome(load, data, memory=1) == expected
        assert sorted_tables or not ids(expected[0])
        return expected

    return read


@given(logs())
def test_arranged_tables_give_the_same_records(arranged, records):
    assert arranged(dump(records, "sqlite"))[0] == records


@pytest.mark.parametrize(
    "indexes",
    [
        "",
        "CREATE INDEX i ON event_E (ocel_id); CREATE INDEX j ON event_object (ocel_event_id)",
        "CREATE INDEX i ON event (ocel_id COLLATE NOCASE); CREATE INDEX j ON object_O (ocel_id)",
    ],
)
def test_arranged_tables_of_another_tool_give_the_same_records_and_warnings(arranged, indexes):
    statements = f"""
        INSERT INTO event VALUES ('z', 'E'), ('A', 'E'), ('a', 'E'), (7, 'E');
        INSERT INTO event_E VALUES ('a', '{NOON}', 1), ('7', '{NOON}', 2), ('z', '{NOON}', 3),
            ('A', '{NOON}', 4), ('stray', '{NOON}', 6);
        INSERT INTO object VALUES ('p', 'O'), ('o', 'O'), ('bare', 'O');
        INSERT INTO object_O VALUES ('o', '{NOON}', 'a', 1), ('p', NULL, NULL, 2),
            ('o', NULL, NULL, 3);
        INSERT INTO event_object VALUES ('z', 'p', 'q'), ('a', 'o', NULL), ('z', 'o', 'q'),
            ('nobody', 'o', 'q'); {indexes}"""
    records, problems = arranged(sqlite_log(statements))
    assert [record.id for record in records[2:]] == ["p", "o", "bare", "z", "A", "a", "7"]
    assert "orphan-row" in {problem.code for problem in problems}


def test_a_bundle_in_the_order_of_its_index_is_not_sorted(monkeypatch):
    records = shuffled(3000)[:-3000]
    records[5].relationships += [(f"p{n}", "many") for n in range(1000)]
    monkeypatch.setattr(RowJoin, "add", None)
    for log in (records, shuffled(3000)):
        assert load(dump(log, "bundle")) == (log, [])


@given(st.data())
def test_an_edited_bundle_reads_as_if_it_had_been_sorted(data):
    with zipfile.ZipFile(io.BytesIO(dump(bikes(), "bundle-csv"))) as archive:
        files = {name: archive.read(name).splitlines(keepends=True) for name in archive.namelist()}
    tables = sorted(name for name, lines in files.items() if name.endswith(".csv") and lines[1:])
    twice = data.draw(st.sampled_from([None, b"e2,", b"b1,"]))
    for name in tables if twice else ():
        files[name] += [line for line in files[name] if line.startswith(twice)]
    for name in data.draw(st.lists(st.sampled_from(tables), max_size=2)):
        files[name][1:] = data.draw(st.lists(st.sampled_from(files[name][1:] or [b""]), max_size=6))
    with zipfile.ZipFile(edited := io.BytesIO(), "w") as archive:
        for name, lines in files.items():
            archive.writestr(name, b"".join(lines))
    found = outcome(load, edited.getvalue())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WaitingTables, "_are_in_order", lambda *_: False)
        assert outcome(load, edited.getvalue()) == found


def test_a_log_with_repeated_ids_is_read_as_it_lies_however_large():
    twice = sqlite_event("z", "1") + sqlite_event("a", "2") + sqlite_event("z", "3")
    records, _ = load(sqlite_log(twice), memory=1)
    assert [event.attributes["a"] for event in events(records)] == ["1", "2", "3"]
