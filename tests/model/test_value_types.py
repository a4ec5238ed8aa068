"""Inferred types in `merge` and appends, numbers in conditions, and `project --set-type`."""

import json
from decimal import Decimal

import pytest

import ocelstream as ocel
from tests.support import (
    EPOCH,
    NOON,
    NOON_TEXT,
    codes,
    events,
    ids,
    json_event,
    json_log,
    load,
    objects,
    run,
    sqlite_event,
    sqlite_log,
)

LARGE = 2**53 + 1


def declared(value_type, *values, prefix="d"):
    given = [ocel.Event(f"{prefix}{n}", "E", NOON, {"a": v}) for n, v in enumerate(values)]
    return [ocel.EventType("E", {"a": value_type}), *given]


def table(path, *cells, prefix="c"):
    rows = "".join(f"{prefix}{n};E;{NOON_TEXT};{cell}\n" for n, cell in enumerate(cells))
    path.write_text(f"id;activity;timestamp;a\n{rows}")
    return path


def outcome(records, problems):
    values = [event.attributes.get("a") for event in sorted(events(records), key=lambda e: e.id)]
    return repr((records[0].attributes["a"], values[::-1], sorted(set(codes(problems)))))


@pytest.fixture(params=["merge", "merge, inferred first", "append"])
def unite(request, tmp_path):
    def unite(log, path):
        problems = []
        if request.param == "append":
            ocel.write(log, tmp_path / "log.db")
            ocel.convert(path, tmp_path / "log.db", append=True, on_problem=problems.append)
            assert ocel.convert(path, tmp_path / "log.db", append=True, on_problem=id).events == 0
            return outcome(load(tmp_path / "log.db")[0], problems)
        logs = [log, ocel.read(path, on_problem=id)][:: 1 if request.param == "merge" else -1]
        return outcome(list(ocel.merge(*logs, on_problem=problems.append)), problems)

    return unite


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value_type", "value", "cell", "expected"),
    [
        ("string", "x", "10115", ("string", ["x", "10115"], [])),
        ("string", "x", "1.10", ("string", ["x", "1.10"], [])),
        ("string", "x", "2,50", ("string", ["x", "2,50"], [])),
        ("string", "x", "TRUE", ("string", ["x", "TRUE"], [])),
        ("integer", 10115, "01067", ("string", ["10115", "01067"], ["widened-type"])),
        ("integer", 1, "None", ("string", ["1", "None"], ["widened-type"])),
        ("integer", 1, "n/a", ("integer", [1, "n/a"], ["bad-value"])),
        ("integer", 1, "true", ("integer", [1, "true"], ["bad-value"])),
        ("integer", 1, "5.0", ("integer", [1, 5], [])),
        ("integer", 1, "2.5", ("float", [1.0, 2.5], [])),
        ("integer", LARGE, "2.5", ("string", [str(LARGE), "2.5"], ["widened-type"])),
        ("float", 0.1, "7", ("float", [0.1, 7.0], [])),
        ("float", 1e22, "+7", ("string", ["1e+22", "+7"], ["widened-type"])),
        ("float", 0.5, str(LARGE), ("string", ["0.5", str(LARGE)], ["widened-type"])),
        ("boolean", True, "0", ("boolean", [True, False], [])),
        ("boolean", False, "1.00 ", ("boolean", [False, "1.00 "], ["bad-value"])),
        ("time", NOON, "1970-01-01", ("time", [NOON, EPOCH], [])),
        ("time", NOON, "0", ("string", [NOON_TEXT, "0"], ["widened-type"])),
    ],
)
def test_an_inferred_type_yields(value_type, value, cell, expected, unite, tmp_path):
    assert unite(declared(value_type, value), table(tmp_path / "a.csv", cell)) == repr(expected)


def test_so_does_an_undeclared_attribute_and_one_of_ocel_1(unite, tmp_path):
    event = {"ocel:activity": "E", "ocel:timestamp": NOON_TEXT, "ocel:vmap": {"a": "01067"}}
    undeclared = {"events": [json_event("c", attributes={"a": "01067"})]}
    for content in ({"ocel:events": {"c": event}}, undeclared):
        (tmp_path / "log.db").unlink(missing_ok=True)
        (tmp_path / "a.json").write_text(json.dumps(content))
        found = unite(declared("integer", 1), tmp_path / "a.json")
        assert found.startswith("('string', ['1', '01067']")
        assert "widened-type" in found


def test_two_inferred_types_widen(tmp_path):
    problems = []
    logs = [table(tmp_path / "a", "1.50", prefix="d"), table(tmp_path / "b", "01067")]
    merged = list(ocel.merge(*map(ocel.read, logs), on_problem=problems.append))
    assert outcome(merged, problems) == repr(("string", ["1.50", "01067"], ["widened-type"]))


def test_a_spelling_that_was_lost_on_the_way_is_warned_of(tmp_path):
    event_type, event = ocel.read(table(tmp_path / "a.csv", "1.10"))
    rebuilt = ocel.Event(event.id, event.type, event.time, event.attributes)
    with pytest.warns(ocel.OcelWarning, match="our spelling"):
        list(ocel.merge(declared("string", "x"), [event_type, rebuilt]))


def test_a_value_that_a_program_has_changed_does_not_get_its_old_spelling(tmp_path):
    records = list(ocel.read(table(tmp_path / "a.csv", "1.10")))
    records[-1].attributes["a"] *= 2
    assert [*ocel.merge(declared("string"), records)][-1].attributes == {"a": "2.2"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (True, "yes ", ("boolean", [True, "yes "], ["bad-value"])),
        (True, "1", ("string", ["true", "1"], ["widened-type"])),
        (1, Decimal("2.50"), ("float", [1.0, 2.5], [])),
        ("x", Decimal("2.50"), ("string", ["x", "2.50"], [])),
    ],
)
def test_a_writers_inferred_type_yields_to_the_log(first, second, expected, tmp_path):
    problems = []
    for id, value in (("d", first), ("c", second)):
        with ocel.Writer(tmp_path / "log.db", append=True, on_problem=problems.append) as writer:
            writer.write(ocel.Event(id, "E", NOON, {"a": value}))
    assert outcome(load(tmp_path / "log.db")[0], problems) == repr(expected)


def test_an_objects_history_widens_too(tmp_path):
    ocel.write(
        [ocel.Object("o", "O", [("a", EPOCH, 10115), ("a", NOON, 1)])], log := tmp_path / "l.db"
    )
    with ocel.Writer(log, append=True, on_problem=id) as writer:
        writer.write(ocel.Object("p", "O", [("a", EPOCH, "01067")]))
    values = [entry.value for record in objects(load(log)[0]) for entry in record.attributes]
    assert values == ["10115", "1", "01067"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        declared("string", "x"),
        declared("integer", 2),
        [ocel.Object("o", "Other")],
        [ocel.Object("o", "O", [("a", EPOCH, 2)])],
    ],
)
def test_a_conflict_names_both_files_and_stores_nothing(other, tmp_path):
    first, second = tmp_path / "first.db", tmp_path / "second.db"
    ocel.write([*declared("integer", 1), ocel.Object("o", "O", [("a", EPOCH, 1)])], first)
    ocel.write(other, second)
    ocel.write([], empty := tmp_path / "empty.json")
    before = first.read_bytes()
    for command in (("merge", empty, first, empty, second), ("convert", second, first, "--append")):
        message = run(*command).stderr
        assert f"in {first}" in message.partition(f"in {second}")[0]
        assert f"in {second}" in message
        assert "[conflict]" in message
    assert first.read_bytes() == before


def test_an_id_that_is_stored_as_a_whole_float_has_no_fraction():
    links = [{"objectId": 10.0, "qualifier": ""}, {"objectId": "10.0", "qualifier": ""}]
    (event,) = events(load(json_log(events=[json_event(1e3, relationships=links)]))[0])
    assert (event.id, event.relationships) == ("1000", [("10", ""), ("10.0", "")])
    data = sqlite_log(f"""DROP TABLE event_object; {sqlite_event("7")}
        CREATE TABLE event_object (ocel_event_id REAL, ocel_object_id, ocel_qualifier);
        INSERT INTO event_object VALUES (7, 10.0, ''), (7, '10.0', ''), (7, 2.5, '')""")
    records, problems = load(data)
    assert sorted(link[0] for link in records[-1].relationships) == ["10", "10.0", "2.5"]
    assert codes(problems) == []


WEIGHTS = declared("string", "95", "900.0", " 1200 ", "n/a", "9007199254740993", prefix="")


@pytest.mark.parametrize(
    ("where", "expected", "warnings"),
    [
        ("a > 900", "2 4", 1), ("a <= 900", "0 1", 1), ("a > 9007199254740992", "4", 1),
        ('a > "900"', "0 1 3 4", 0), ("a = 900", "", 0), ("a >= n", "3", 0),
    ],
)  # fmt: skip
def test_an_unquoted_number_orders_text_as_numbers(where, expected, warnings):
    problems = []
    assert ids(ocel.filter(WEIGHTS, where=where, on_problem=problems.append)) == expected.split()
    assert codes(problems) == ["not-a-number"] * warnings


def test_the_heavy_containers_of_a_public_log(shared):
    records = ocel.read(shared / "corpus/flowvault-container-logistics.json.gz", on_problem=id)
    kept = ocel.filter(records, object_where="Weight > 900", on_problem=id)
    assert sum(record.type == "Container" for record in objects(kept)) == 1620


@pytest.mark.parametrize(
    ("before", "after", "values", "expected"),
    [
        ("string", "float", ["95", "1e3", "n/a", ""], ([95.0, 1000.0, "n/a", None], ["bad-value"])),
        ("float", "integer", [2.0, 2.5], ([2, "2.5"], ["bad-value"])),
        ("integer", "float", [LARGE], ([float(LARGE)], ["rounded-value"])),
        ("boolean", "int", [True], ([1], [])),
        ("integer", str, [7, "about 7"], (["7", "about 7"], [])),
        ("string", "time", ["3.3.2025 13:00", "soon"], ([NOON, "soon"], ["bad-value"])),
    ],
)
def test_set_type_converts_values(before, after, values, expected):
    problems = []
    changed, *found = ocel.project(
        declared(before, *values),
        set_types={"a": after},
        rename_attributes={"a": "b"},
        timezone="+01:00",
        time_format="%d.%m.%Y %H:%M",
        on_problem=problems.append,
    )
    values = [event.attributes.get("b") for event in found]
    assert (values, codes(problems)) == expected
    assert [*map(type, values)] == [*map(type, expected[0])]
    assert changed.attributes == {"b": {"int": "integer", str: "string"}.get(after, after)}


def test_set_type_keeps_to_its_types_and_to_a_tables_own_spelling(tmp_path):
    path = table(tmp_path / "a.csv", "1.10")
    path.write_text(path.read_text() + f"f;F;{NOON_TEXT};1.10\n")
    printed = run("project", path, "--set-type", "a", "string", "--of-type", "E").stdout
    projected = ocel.project(ocel.read(path), set_types={"a": "string"}, of_type="E")
    for records in (load(printed)[0], projected):
        assert [event.attributes["a"] for event in events(records)] == ["1.10", 1.1]
