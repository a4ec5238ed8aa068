"""Cells come out alike, whatever a server's settings and whichever driver is installed."""

from datetime import UTC, datetime

import psycopg
import pytest

import ocelstream as ocel
from tests.building.stores import in_stores, nightly
from tests.support import events, ignore

pytestmark = pytest.mark.usefixtures("no_helpers")


@pytest.fixture(params=["psycopg", "psycopg2"])
def driver_url(request, server):
    return server.replace("postgresql:", f"postgresql+{request.param}:")


def row_of(url, sql):
    block = {"type": "E", "time": "2025-01-01T00:00Z", "attributes": "*"}
    mapping = {"tables": {"t": {"database": url, "sql": sql}}, "event": [block]}
    return events(ocel.build(mapping, on_problem=ignore))[0].attributes


def test_a_database_in_sql_ascii_is_read_or_names_its_remedy(erp, server, driver_url):
    erp.execute("DROP DATABASE IF EXISTS plain WITH (FORCE)")
    erp.execute("CREATE DATABASE plain ENCODING 'SQL_ASCII' TEMPLATE template0 LOCALE 'C'")
    with psycopg.connect(server, dbname="plain") as db:
        db.execute(r"CREATE TABLE t AS SELECT E'\xc3\xa4' AS utf8, E'\xe4' AS older")
    url = driver_url.rpartition("/")[0] + "/plain"
    assert row_of(url, "select utf8 from t") == {"utf8": "ä"}
    with pytest.raises(ocel.OcelError, match=r"\?client_encoding=win1252"):
        row_of(url, "select older from t")
    assert row_of(url + "?client_encoding=win1252", "select older from t") == {"older": "ä"}


@pytest.mark.parametrize("style", ["ISO", "German", "SQL,DMY", "SQL,MDY", "Postgres"])
def test_times_are_read_in_any_style(driver_url, style, monkeypatch):
    settings = f"-c DateStyle={style} -c TimeZone=Asia/Kolkata"
    monkeypatch.setenv(
        "PGOPTIONS", settings + ("" if style == "ISO" else " -c IntervalStyle=iso_8601")
    )
    sql = """select timestamptz '2025-03-04 05:06:07.5Z' a, timestamp '2025-03-04 05:06' b,
        date '2025-03-04' c, interval '1 year 1 month 1.5 seconds' d, null::timestamptz e,
        timestamptz 'infinity' f, date '-infinity' g, timestamp 'infinity' h, time '24:00' i,
        array[date 'infinity'] j"""
    assert row_of(driver_url, sql) == {
        "a": datetime(2025, 3, 4, 5, 6, 7, 500_000, UTC),
        "b": datetime(2025, 3, 4, 5, 6, tzinfo=UTC),
        "c": datetime(2025, 3, 4, tzinfo=UTC),
        "d": 395 * 86_400 + 1.5,
        "i": "24:00:00",
        "j": '["infinity"]',
    }


def test_a_query_keeps_the_meaning_that_its_session_gives_it(server, monkeypatch):
    monkeypatch.setenv("PGOPTIONS", "-c DateStyle=German")
    assert row_of(server, "select now() a, '4.3.2025'::date::text b")["b"] == "04.03.2025"


@in_stores("postgresql")
def test_a_night_goes_by_a_cursor_in_another_style(store, monkeypatch):
    monkeypatch.setenv("PGOPTIONS", "-c DateStyle=German")
    rows = [(1, "2025-01-01", "2025-03-04 10:00Z"), (2, "2025-01-01", "2025-03-05 10:00Z")]
    for count in (1, 2):
        store.save("t", "id int, at date, c timestamptz", rows[:count])
        assert store.night(nightly(store.table("t", cursor="c"))) == []
    assert store.place() == datetime(2025, 3, 5, 10, tzinfo=UTC)


def test_a_float_of_mariadb_has_the_digits_that_are_stored(maria, maria_url):
    maria("CREATE TABLE t (a float, b float, c float(7, 2), d float, e float)")
    maria("INSERT INTO t VALUES (1234567, 0.1, 12345.67, 3.1415927, NULL)")
    assert row_of(maria_url, "select * from t") == {
        "a": 1234567,
        "b": 0.1,
        "c": 12345.67,
        "d": 3.1415927,
    }


def test_an_array_of_postgresql_is_a_list_in_sql(erp, server):
    erp.execute("CREATE TABLE t (tags text[], doc jsonb)")
    query = {"sql": "select unnest(tags) as id, doc.k as at from t"}
    mapping = nightly(query, {"database": server}, **{"from": "q"}) | {"tables": {"q": query}}
    assert events(ocel.build(mapping, on_problem=ignore)) == []
    erp.execute("""INSERT INTO t VALUES ('{a,b}', '{"k": "2025-03-04T00:00Z"}')""")
    assert [event.id for event in events(ocel.build(mapping))] == ["E:a", "E:b"]
