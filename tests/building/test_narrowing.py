"""A database gives at least the rows that a night needs, and leaves out most of the others."""

import uuid

import pytest

from ocelstream.building.nights.windows import Window
from tests.building.stores import DATABASES, full_build, in_stores, nightly

ITEMS = {"relations": [{"type": "Item", "id": "{item}"}]}
OLD_ROWS = 200


@pytest.fixture
def fetched(monkeypatch):
    """The number of rows in each chunk that a night has judged."""
    sizes = []

    def counting(judge):
        return lambda window, chunk: sizes.append(len(chunk)) or judge(window, chunk)

    for name in ("see", "chooses"):
        monkeypatch.setattr(Window, name, counting(getattr(Window, name)))
    return sizes


def add_a_row(store, fetched, columns, rows, mapping, indexed=("c", "id")):
    """The last of the rows comes in a second night."""
    store.save("t", columns, rows[:-1], indexed)
    store.night(mapping)
    store.save("t", columns, rows, indexed)
    fetched.clear()
    codes = store.night(mapping)
    assert store.logged() == full_build(mapping)
    return codes


@in_stores(*DATABASES)
@pytest.mark.parametrize("as_query", [False, True])
@pytest.mark.parametrize(
    ("sql_type", "old", "place", "new", "top"),
    [
        ("bigint", 1, 6, 7, None),
        ("decimal(9, 2)", "5.25", "7.50", "7.75", None),
        ("date", "2025-01-01", "2025-03-01", "2025-03-02", None),
        ("timestamp NULL", "2025-01-01 10:00:00", "2025-03-01 10:00:00", "2025-03-02", None),
        ("integer", 20250101, 20250301, 20250302, {"time_format": "%Y%m%d"}),
        ("bigint", 1_600_000_000, 1_700_000_000, 1_700_000_100, {"time_format": "epoch-s"}),
    ],
)
def test_old_rows_are_left_out(store, fetched, as_query, sql_type, old, place, new, top):
    cursors = [old] * OLD_ROWS + [place, new]
    rows = [(n % (OLD_ROWS + 1), "2025-01-01", n, cursor) for n, cursor in enumerate(cursors)]
    query = {"sql": "select * from t"} if as_query else {}
    mapping = nightly(store.table("t", cursor="c", **query), top, **ITEMS)
    add_a_row(store, fetched, f"id integer, at date, item integer, c {sql_type}", rows, mapping)
    assert 0 < sum(fetched) < 10


@in_stores(*DATABASES)
@pytest.mark.parametrize("indexed", [("c",), ("c", "id")])
@pytest.mark.parametrize("spelt", ["A1 ", " A1", "A1\t", "\xa0A1", "A1\u3000", "A1\r\n"])
def test_an_events_other_rows_are_found_in_any_spelling(store, fetched, spelt, indexed):
    others = [(f"B{n}", "2025-01-01", 1, 1) for n in range(OLD_ROWS)]
    rows = [(spelt, "2025-01-01", 2, 1), *others, ("C", "2025-01-01", 3, 50)]
    rows.append(("A1", "2025-01-01", 4, 60))
    mapping = nightly(store.table("t", cursor="c"), **ITEMS)
    add_a_row(store, fetched, "id varchar(9), at date, item int, c int", rows, mapping, indexed)
    assert sum(fetched) < 10


@in_stores("sqlite")
@pytest.mark.parametrize(("old", "new"), [("7", 7), (7, "7"), (7.0, "7"), (b"\xff\x01", "ff01")])
def test_an_id_of_sqlite_is_found_in_any_type(store, fetched, old, new):
    rows = [(old, "2025-01-01", 1, 1), (8, "2025-01-01", 2, 50), (new, "2025-01-01", 3, 60)]
    add_a_row(
        store, fetched, "id, at, item, c", rows, nightly(store.table("t", cursor="c"), **ITEMS)
    )


@pytest.mark.parametrize(
    ("store", "sql_type", "id_of"),
    [
        ("postgresql", "uuid", lambda n: uuid.UUID(int=n)),
        ("postgresql", "numeric(9, 2)", lambda n: n),
        ("postgresql", "char(9)", lambda n: f'"{n}\\,'),
        ("postgresql", "bytea", lambda n: bytes([255, n])),
        ("mariadb", "binary(2)", lambda n: bytes([255, n])),
        ("mariadb", "varchar(9) character set latin1", lambda n: f"ä'{n}%"),
    ],
    indirect=["store"],
)
def test_a_server_finds_ids_of_its_own_types(store, fetched, sql_type, id_of):
    rows = [(id_of(n), "2025-01-01", 1, 1 if n else 50) for n in range(OLD_ROWS)]
    rows.append((id_of(7), "2025-01-01", 2, 60))
    mapping = nightly(store.table("t", cursor="c"), **ITEMS)
    add_a_row(store, fetched, f"id {sql_type}, at date, item int, c int", rows, mapping)
    assert sum(fetched) < 10


@in_stores(*DATABASES)
def test_an_id_of_two_columns_is_found_however_it_is_split(store, fetched):
    rows = [("a-b", "c", "2025-01-01", 1, 1), ("x", "y", "2025-01-01", 2, 50)]
    rows.append(("a", "b-c", "2025-01-01", 3, 60))
    mapping = nightly(store.table("t", cursor="c"), id="{id}-{pos}", **ITEMS)
    add_a_row(store, fetched, "id char(3), pos char(3), at date, item int, c int", rows, mapping)


@pytest.mark.parametrize(
    ("store", "sql_type", "place", "new"),
    [
        ("mariadb", "datetime", "2025-03-01", "2024-00-10"),
        ("mariadb", "datetime", "2025-03-01", "0000-00-00"),
        ("mariadb", "timestamp NULL", "1970-01-01 05:00:00", "1970-01-01 06:00:00"),
        ("mariadb", "float", 1234567, 1234568),
        ("postgresql", "timestamp", "2025-03-01", "-infinity"),
        ("postgresql", "float4", 1234567, 1234568),
        ("postgresql", "float8", 5, "NaN"),
    ],
    indirect=["store"],
)
def test_a_server_gives_the_cells_that_it_compares_otherwise(store, fetched, sql_type, place, new):
    rows = [(1, "2025-01-01", place), (2, "2025-01-01", new)]
    keys = {"lookback": "2d"} if "-" in str(place) else {}
    mapping = nightly(store.table("t", cursor="c", **keys))
    add_a_row(store, fetched, f"id int, at date, c {sql_type}", rows, mapping)


@in_stores("sqlite")
@pytest.mark.parametrize(
    "cell", ["2025-03-02", "2024-02-30", "01.03.2025", "2024-13-01", 5, b"x", None, " 2025-03-02"]
)
def test_the_index_of_a_large_table_hides_no_row(store, fetched, cell, monkeypatch):
    monkeypatch.setattr("ocelstream.building.tables.sqlite_narrowing._ROWS_WORTH_AN_INDEX", 10)
    cursors = [f"2024-0{1 + n % 9}-15 10:{n % 60:02}" for n in range(OLD_ROWS)]
    rows = [(n, "2025-01-01", c) for n, c in enumerate([*cursors, "2025-03-01", cell])]
    add_a_row(store, fetched, "id, at, c", rows, nightly(store.table("t", cursor="c")))
    assert sum(fetched) < 10


@in_stores(*DATABASES)
@pytest.mark.parametrize("name", ["q", "rowid", "value", "50%", "a:b", "%(x)s", "Order By", "ü?"])
def test_a_table_and_its_columns_may_have_any_name(store, fetched, name):
    quote = "`" if store.kind == "mariadb" else '"'
    table, cursor, id = (f"{quote}{text}{quote}" for text in (name, name, name + "2"))
    store.execute(f"CREATE TABLE {table} ({id} int, at date, item int, {cursor} int)")
    old = ", ".join(f"({n}, '2025-01-01', 1, {1 if n else 50})" for n in range(OLD_ROWS))
    mapping = nightly(None, id=f"{{{name}2}}", **ITEMS, **{"from": name})
    mapping["tables"] = {name: store.table(name, cursor=name)}
    for rows in (old, "(7, '2025-01-01', 2, 60)"):
        store.execute(f"INSERT INTO {table} VALUES {rows}")
        fetched.clear()
        store.night(mapping)
    assert store.logged() == full_build(mapping)
    assert sum(fetched) < 10


@pytest.mark.slow
@in_stores(*DATABASES)
@pytest.mark.parametrize("sql", [None, "select * from t", "select * from t order by n desc"])
def test_the_last_row_of_an_event_is_that_of_a_full_build(store, fetched, sql):
    rows = [(n, n, "2025-01-01", 0, 1) for n in range(10, 3000)]
    rows += [(1, 1, "2025-01-01", 1, 50), (2, 1, "2025-01-01", 2, 2), (3, 1, "2025-01-01", 3, 70)]
    rows.append((4, 1, "2025-01-01", 4, 60 if sql else 70))
    table = store.table("t", cursor="c", lookback=20, **({"sql": sql} if sql else {}))
    columns = "n integer primary key, id int, at date, v int, c int"
    add_a_row(store, fetched, columns, rows, nightly(table, attributes=["v"]))
