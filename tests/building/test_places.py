"""When a night distrusts its place, and what it reminds its user of."""

import shutil

import pytest

import ocelstream as ocel
from tests.building.stores import full_build, in_stores, nightly

COLUMNS = "id varchar(9), at varchar(20), v varchar(9), c integer"


def rows_with(*cursors):
    return [(f"r{cursor}", "2025-01-01", "x", cursor) for cursor in cursors]


@in_stores()
def test_a_restored_table_gets_advice_until_it_is_read_in_full(store):
    mapping = nightly(store.table("t", cursor="c"))
    for cursors, codes in [
        ((1, 9), []),
        ((1, 2), ["source-behind"]),
        ((1, 2, 10), ["source-behind"]),
    ]:
        store.save("t", COLUMNS, rows_with(*cursors))
        assert store.night(mapping, strict=True) == codes
    assert "--full" in store.problems[-1].message
    assert store.night(mapping, full=True) == []
    assert "E:r2" in store.ids()
    assert store.night(mapping) == []


@in_stores()
def test_full_lowers_the_place_and_an_empty_table_is_not_behind(store):
    mapping = nightly(store.table("t", cursor="c"))
    for cursors, full, place in [((9,), False, 9), ((), False, 9), ((2,), True, 2)]:
        store.save("t", COLUMNS, rows_with(*cursors))
        assert store.night(mapping, full=full) == []
        assert store.place() == place


@in_stores("csv", "sqlite")
def test_going_back_to_an_earlier_mapping_mends_the_log(store):
    store.save("t", COLUMNS, rows_with(1, 2, 3))
    right = nightly(store.table("t", cursor="c"))
    store.night(right)
    store.night(right | {"timezone": "Asia/Tokyo"})
    assert store.night(right, strict=True) == ["new-cursor"]
    assert store.logged() == full_build(right)
    assert store.night(right) == []


@in_stores("sqlite")
def test_plants_keep_their_places_even_if_each_has_corrections(store):
    table = store.table("t", cursor="c", sql="select * from t where id like :plant || '%'")
    mapping = nightly(table, attributes=["v"])
    store.save("t", COLUMNS, [(id, "2025-01-01", "x", 1) for id in ("a1", "a2", "b1", "b2")])
    for plant in "ab":
        store.night(mapping, parameters={"plant": plant})
    for cursor, full in [(2, False), (3, True), (4, False)]:
        store.execute("UPDATE t SET v = ?, c = ? WHERE id LIKE '_1'", (f"v{cursor}", cursor))
        for plant in "ab":
            assert store.night(mapping, parameters={"plant": plant}, full=full) == []
    assert store.logged() == full_build(mapping, parameters={"plant": ""})


@pytest.mark.parametrize("row", [("bad", "soon", "x", 1), ("bad", "2025-01-01", "x", 1, "more")])
def test_rejected_rows_are_remembered_until_they_are_read_again(store, row):
    mapping, rejects = nightly(store.table("t", cursor="c")), store.folder / "rejects.jsonl"
    store.save("t", COLUMNS, [*rows_with(5), row])
    store.night(mapping, rejects=rejects)
    store.save("t", COLUMNS, [("bad", "2025-01-01", "x", 1), *rows_with(5, 6)])
    for _ in range(2):
        assert store.night(mapping, strict=True) == ["earlier-rejects"]
    assert store.night(mapping, full=True) == store.night(mapping) == []
    assert "E:bad" in store.ids()


@in_stores("csv", "sqlite")
@pytest.mark.parametrize("plain_ids", [False, True])
def test_a_corrected_activity_gets_advice_if_it_leaves_two_events(store, plain_ids):
    mapping = nightly(store.table("t", cursor="c"), {"plain_ids": plain_ids}, type="{v}")
    store.save("t", COLUMNS, [("1", "2025-01-01", "Bkae", 1), ("2", "2025-01-01", "Mix", 2)])
    store.night(mapping)
    store.save("t", COLUMNS, [("1", "2025-01-01", "Bake", 3), ("2", "2025-01-01", "Mix", 2)])
    assert store.night(mapping, strict=True) == ([] if plain_ids else ["similar-event"])
    assert len(store.ids()) == (2 if plain_ids else 3)


@in_stores("csv", "sqlite")
def test_a_further_activity_of_one_id_gets_no_advice(store):
    mapping = nightly(store.table("t", cursor="c"), type="{v}")
    rows = [("1", "2025-01-01", "Mix", 1), ("2", "2025-01-01", "Mix", 5)]
    for added in ([], [("1", "2025-01-01", "Bake", 6)]):
        store.save("t", COLUMNS, rows + added)
        assert store.night(mapping) == []


@pytest.mark.parametrize("was_plain", [False, True])
def test_a_twin_of_an_id_gets_advice_that_can_be_followed(store, was_plain):
    store.save("t", COLUMNS, rows_with(1))
    mapping = nightly(store.table("t"), relations=[{"type": "Oven", "id": "ov"}])
    store.night(mapping | {"plain_ids": was_plain})
    backup = shutil.copy(store.log, store.folder / "backup.sqlite")
    assert set(store.night(mapping | {"plain_ids": not was_plain}, strict=True)) == {"twin-id"}
    assert f"{'with' if was_plain else 'without'} plain_ids" in store.problems[-1].message
    shutil.copy(backup, store.log)
    assert store.night(mapping | {"plain_ids": was_plain}) == []


def test_an_event_that_loses_relations_gets_advice(store):
    store.save("t", COLUMNS, rows_with(1))
    store.night(nightly(store.table("t"), relations=[{"type": "Oven", "id": "ov"}]))
    without = nightly(store.table("t"), attributes=["v"])
    with pytest.raises(ocel.OcelError, match="costs it 1 of its relations"):
        store.night(without, on_conflict="error")
    assert store.night(without) == ["fewer-relations"]


def test_a_decimal_comma_is_told_from_all_rows_of_a_file(store):
    mapping = nightly(store.table("t", cursor="c"), attributes=["kg"])
    text = "id;at;kg;c\n1;2025-01-01;1,5;1\n2;2025-01-01;2;2\n"
    for added in ("", "3;2025-01-01;1,250;3\n"):
        (store.folder / "t.csv").write_text(text + added)
        store.night(mapping)
    assert store.logged() == full_build(mapping)


def as_the_first_release_stored(store, kind, place):
    store.in_log(f"""
        CREATE TABLE older AS SELECT mapping, table_name, column_name, '{kind}' AS kind,
            '{place}' AS place FROM ocelstream_cursors;
        DROP TABLE ocelstream_cursors; ALTER TABLE older RENAME TO ocelstream_cursors""")


@pytest.mark.slow
@in_stores("csv", "sqlite", "postgresql")
@pytest.mark.parametrize(
    ("cursors", "format", "kind", "place", "reason"),
    [
        (["1", "7", "8"], None, "number", "7", None),
        (["2025-01-01", "2025-03-01", "2025-03-02"], None, "time", "2025-03-01T00:00:00Z", None),
        (["20250101", "20250301", "20250302"], None, "number", "20250301", None),
        (["20250101", "20250301", "20250302"], "%Y%m%d", "number", "20250301", None),
        (["20250101", "20520302", "20250302"], None, "number", "20520302", "none in the past"),
        (["20250101", "20520302", "20250302"], "%Y%m%d", "number", "20520302", "are times, and"),
        (["0x0701", "0x07e5", "0x07f0"], None, "number", "700000", "taken for the number"),
        (["01012025", "31012025", "01022025"], "%d%m%Y", "number", "31012025", "as numbers"),
    ],
)
def test_an_older_place_goes_on_unless_it_was_misread(store, cursors, format, kind, place, reason):
    mapping = nightly(store.table("t", cursor="c"), **({"time_format": format} if format else {}))
    rows = [(n, "2025-01-01", cursor) for n, cursor in enumerate(cursors)]
    store.save("t", "id int, at date, c text", rows[:2])
    store.night(mapping)
    as_the_first_release_stored(store, kind, place)
    store.save("t", "id int, at date, c text", rows[::-1])
    store.in_log(
        "DELETE FROM event WHERE ocel_id = 'E:0'; DELETE FROM event_E WHERE ocel_id = 'E:0'"
    )
    assert store.night(mapping, strict=True) == (["new-cursor"] if reason else [])
    assert store.ids() == ["E:0", "E:1", "E:2"][0 if reason else 1 :]
    assert reason is None or any(reason in problem.message for problem in store.problems)
    assert store.night(mapping, strict=True) == []
