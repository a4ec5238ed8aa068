from datetime import UTC, datetime

import pytest

import ocelstream as ocel
from tests.support import (
    EPOCH,
    NOON,
    NOON_TEXT,
    codes,
    dump,
    events,
    ids,
    load,
    objects,
    refusal,
    sqlite_event,
    sqlite_log,
)


def history(rows):
    data = sqlite_log(f"""ALTER TABLE object_O ADD COLUMN b TEXT;
        INSERT INTO object VALUES ('o', 'O'); INSERT INTO object_O VALUES {rows}""")
    records, problems = load(data)
    return sorted((n, t.year, v) for n, t, v in objects(records)[0].attributes), codes(problems)


def test_a_row_gives_all_its_columns_or_the_changed_one():
    rows = "('o', NULL, NULL, 'a0', 'b0'), ('o', '2020-01-01', 'B', 'stale', 'b1')"
    assert history(rows) == ([("a", 1970, "a0"), ("b", 1970, "b0"), ("b", 2020, "b1")], [])


def test_if_every_row_names_a_field_the_earliest_gives_all():
    rows = "('o', '2021-01-01', 'a', 'a1', 'stale'), ('o', '2020-01-01', 'a', 'a0', 'b0')"
    assert history(rows) == ([("a", 2020, "a0"), ("a", 2021, "a1"), ("b", 2020, "b0")], [])


def test_changes_that_cannot_be_kept_are_warned_of():
    rows = """('o', NULL, NULL, 'a0', NULL), ('o', '2020-01-01', 'a', NULL, NULL),
        ('o', '2020-01-01', 'c', 1, 2)"""
    assert history(rows) == ([("a", 1970, "a0")], ["incomplete-entry", "cleared-value"])


def test_events_have_the_row_order_of_their_table():
    data = sqlite_log(
        sqlite_event("z") + sqlite_event("a") + "CREATE UNIQUE INDEX i ON event (ocel_id)"
    )
    assert ids(load(data)[0]) == ["z", "a"]


def test_the_nth_row_of_a_repeated_id_goes_with_its_nth_row():
    data = sqlite_log(
        sqlite_event("e", "'x'")
        + sqlite_event("f", "'y'")
        + sqlite_event("e", "'z'")
        + "INSERT INTO event VALUES ('f', 'E')"
    )
    records, problems = load(data)
    assert [(e.id, e.attributes["a"]) for e in events(records)] == [
        ("e", "x"),
        ("f", "y"),
        ("e", "z"),
        ("f", "y"),
    ]
    assert codes(problems) == []


@pytest.mark.parametrize(
    "index", ["", "CREATE UNIQUE INDEX i ON event (ocel_id); CREATE INDEX j ON event_E (ocel_id);"]
)
@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("INSERT INTO event_object VALUES ('gone', 'o', '')", "gone"),
        ("INSERT INTO object_object VALUES ('gone', 'o', '')", "gone"),
        ("INSERT INTO event_E VALUES ('gone', 0, NULL)", "gone"),
        ("INSERT INTO object_O VALUES ('gone', NULL, NULL, 1)", "gone"),
        ("INSERT INTO event_E VALUES ('e1', 0, 'a second row')", "e1"),
        ("INSERT INTO event_object VALUES (NULL, 'o', '')", None),
    ],
)
def test_a_row_without_its_record_is_skipped_with_a_warning(index, statement, named):
    records, problems = load(sqlite_log(index + sqlite_event() + statement))
    assert events(records) == [ocel.Event("e1", "E", NOON)]
    assert [p.record_id for p in problems if p.code == "orphan-row"] == [named]


def test_ids_match_whatever_their_storage_class():
    data = sqlite_log(f"""DROP TABLE event;
        CREATE TABLE EVENT (OCEL_ID INTEGER PRIMARY KEY, Ocel_Type);
        INSERT INTO event VALUES (7, 'E'); INSERT INTO event_E VALUES ('7', '{NOON_TEXT}', NULL);
        INSERT INTO event_object VALUES (7, 8, NULL)""")
    records, problems = load(data)
    assert (events(records), codes(problems)) == ([ocel.Event("7", "E", NOON, {}, [("8", "")])], [])


def test_an_index_that_ignores_case_does_not_mix_records():
    data = sqlite_log(
        sqlite_event("a", "'x'")
        + sqlite_event("A", "'y'")
        + "CREATE INDEX i ON event_E (ocel_id COLLATE NOCASE)"
    )
    assert [event.attributes["a"] for event in events(load(data)[0])] == ["x", "y"]


def test_what_pm4py_leaves_behind():
    data = sqlite_log("""DROP TABLE event_E; DROP TABLE object_O; DROP TABLE object_object;
        CREATE TABLE event_E (ocel_id, "ocel:activity", "ocel:timestamp");
        CREATE TABLE object_O (ocel_id, a TEXT);
        INSERT INTO event VALUES ('e', 'E'); INSERT INTO event_E VALUES ('e', 'E', '2020-01-01');
        INSERT INTO object VALUES ('o', 'O'), ('rowless', 'O'), ('p', 'P');
        INSERT INTO object_O VALUES ('o', 'x'); INSERT INTO object_map_type VALUES ('P', 'P')""")
    records, problems = load(data)
    assert codes(problems) == []
    assert records == [
        ocel.ObjectType("O", {"a": "string"}), ocel.ObjectType("P"), ocel.EventType("E"),
        ocel.Object("o", "O", [("a", EPOCH, "x")]), ocel.Object("rowless", "O"),
        ocel.Object("p", "P"), ocel.Event("e", "E", datetime(2020, 1, 1, tzinfo=UTC)),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("1 2", "integer"),
        ("1 2.5", "float"),
        ("1 'x'", "string"),
        ("NULL", "string"),
        ("9007199254740993 1.5", "string"),
    ],
)
def test_an_unknown_column_type_is_taken_from_the_values(values, expected):
    rows = "".join(sqlite_event(f"e{n}", value) for n, value in enumerate(values.split()))
    records, problems = load(sqlite_log(rows, "NUMERIC"))
    assert (records[1].attributes, codes(problems)) == ({"a": expected}, [])


def test_an_event_whose_type_has_no_table_is_named():
    problem = refusal(sqlite_log("INSERT INTO event VALUES ('e1', 'Ghost')"))
    assert (problem.code, problem.record_id) == ("missing-time", "e1")
    assert "Ghost" in problem.message


def test_a_type_map_stays_a_name():
    data = sqlite_log(
        """INSERT INTO event_map_type VALUES ('X', 'E"; DROP TABLE event; --');""" + sqlite_event()
    )
    assert ids(load(data)[0]) == ["e1"]


def test_relations_with_separators_or_without_a_target():
    links = [("a\x1fb", "\x1f"), ("\0", "\0q")]
    records = [ocel.EventType("E"), *(ocel.Event(str(n), "E", NOON, {}, links[n:]) for n in (0, 1))]
    assert load(dump(records, "sqlite")) == (records, [])
    rows = "INSERT INTO event_object VALUES ('e1', NULL, 'q'), ('e1', 'o', 'q')"
    records, problems = load(sqlite_log(sqlite_event() + rows))
    assert (records[-1].relationships, codes(problems)) == ([("o", "q")], ["incomplete-entry"])


def test_text_for_a_missing_changed_field():
    rows = "('o', '2021-01-01', 'None', 'a1', 'b1'), ('o', '2020-01-01', 'nan', 'a0', NULL)"
    assert history(rows) == ([("a", 2020, "a0"), ("a", 2021, "a1"), ("b", 2021, "b1")], [])


def test_a_changed_field_of_an_event_is_not_dropped_in_silence():
    column = "ALTER TABLE event_E ADD COLUMN ocel_changed_field DEFAULT 'x'"
    assert codes(load(sqlite_log(sqlite_event() + column))[1]) == ["unknown-field"]


def test_two_types_may_share_a_table():
    second = "INSERT INTO event_map_type VALUES ('F', 'E'); UPDATE event SET ocel_type = 'F';"
    records, problems = load(sqlite_log(sqlite_event() + second + sqlite_event("e2")))
    assert ([event.type for event in events(records)], codes(problems)) == (["F", "E"], [])
