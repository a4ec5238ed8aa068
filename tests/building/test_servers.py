"""Tables on real servers: PostgreSQL and MariaDB."""

import traceback
from datetime import UTC, timedelta

import pyarrow as pa
import pytest

import ocelstream as ocel
from tests.building.helpers import PASSWORD, built, event_mapping, refused
from tests.servers import free_port
from tests.support import codes, events, ignore


def query(sql):
    return event_mapping({"database": "${ERP_URL}", "sql": sql})


def test_the_server_is_only_read_and_keeps_the_cursor(erp):
    erp.execute("CREATE SEQUENCE numbers")
    assert "read-only" in refused(query("select nextval('numbers') id, now() at")).message
    sql = """select 1 id, now() at, (select count(*) from pg_cursors) cursors,
        interval '1 hour' wait, '{"a": [1]}'::jsonb j, '\\xff'::bytea b,
        current_setting('transaction_isolation') isolation"""
    assert built(query(sql))[0]["E:1"].attributes == {
        "cursors": 1, "wait": timedelta(hours=1).seconds, "j": '{"a":[1]}', "b": "ff",
        "isolation": "repeatable read",
    }  # fmt: skip


def test_a_server_that_fails_halfway_leaves_no_log(erp, tmp_path):
    sql = """select n id, now() at,
        case when n = 3000 then pg_terminate_backend(pg_backend_pid()) end
        from generate_series(1, 5000) n"""
    with pytest.raises(ocel.OcelError, match="table 't' could not be read"):
        ocel.write(ocel.build(query(sql), on_problem=ignore), tmp_path / "log.sqlite", append=True)
    assert list(tmp_path.iterdir()) == []


def test_no_message_has_the_password(server, monkeypatch):
    port = server.rpartition(":")[2].partition("/")[0]
    for url in (
        server.replace("-secret", "-wrong"),
        server.replace(port, str(free_port())),
        server.replace(port, "no-port"),
        server.replace("postgresql", "no-such"),
        server.replace("postgresql", "mysql+no-driver"),
        server.replace("hunter2-secret", "x@hunter2"),
        server + "?no-option=hunter2",
        "host=127.0.0.1 password=hunter2",
    ):
        monkeypatch.setenv("ERP_URL", url)
        with pytest.raises(ocel.OcelError) as raised:
            built(query("select 1"))
        assert "hunter2" not in "".join(traceback.format_exception(raised.value, limit=0))


def test_open_ends_and_a_schema_in_postgresql(erp):
    erp.execute("""CREATE TABLE public.t (id int, at timestamptz, due date, v jsonb);
        INSERT INTO t VALUES (1, '2025-03-03 09:00Z', 'infinity', '["a", "b"]')""")
    mapping = event_mapping(relations=[{"type": "O", "id": "{v}"}], **{"from": "public.t"})
    found, problems = built(mapping | {"tables": {"public.t": {"database": "${ERP_URL}"}}})
    assert (found["E:1"].attributes, codes(problems)) == ({}, ["open-end"])
    assert [link.object_id for link in found["E:1"].relationships] == ["O:a", "O:b"]


def test_the_cells_of_mariadb(maria):
    maria("""CREATE TABLE t (id binary(2), at timestamp, due date, paid bit(1), flags bit(9),
            big bigint unsigned);
        SET time_zone = '+00:00';
        INSERT INTO t VALUES (0x4120, '2025-03-03 09:00', '0000-00-00', 1, 257,
            9007199254740993)""")
    found, problems = built(event_mapping({"database": "${ERP_URL}"}), timezone="Asia/Tokyo")
    (event,) = events(found.values())
    assert (event.id, event.time.astimezone(UTC).hour, problems) == ("E:4120", 9, [])
    assert event.attributes == {"paid": True, "flags": 257, "big": 2**53 + 1}


def test_all_tables_of_mariadb_are_of_one_moment(maria):
    maria("CREATE TABLE a (id int, at date); CREATE TABLE b LIKE a")
    maria("INSERT INTO a VALUES (1, '2025-03-03')")

    def meanwhile():
        maria("INSERT INTO b VALUES (2, '2025-03-03')")
        yield {"id": 3, "at": "2025-03-03"}

    blocks = [event_mapping(**{"from": name})["event"][0] for name in "acb"]
    tables = {name: {"database": "${ERP_URL}"} for name in "ab"}
    rows = pa.RecordBatchReader.from_batches(
        pa.schema({"id": pa.int64(), "at": pa.string()}),
        (pa.RecordBatch.from_pylist([row]) for row in meanwhile()),
    )
    found, _ = built({"tables": tables, "event": blocks}, {"c": rows})
    assert [event.id for event in events(found.values())] == ["E:1", "E:3"]


@pytest.mark.parametrize("spelt", [PASSWORD, "p%40ss%2Fword"])
def test_a_password_from_a_variable_may_be_quoted_or_not(maria_url, monkeypatch, spelt):
    monkeypatch.setenv("SECRET", spelt)
    url = "mysql://shop:${SECRET}@" + maria_url.partition("@")[2]
    assert "E:1" in built(event_mapping({"database": url, "sql": "select 1 id, now() at"}))[0]


@pytest.mark.parametrize("kind", ["timestamp NULL", "datetime", "date", "bigint"])
def test_mariadb_chooses_the_rows_of_a_night(maria, tmp_path, kind):
    maria(f"CREATE TABLE t (id int, at date, c {kind})")
    mapping = event_mapping({"database": "${ERP_URL}", "cursor": "c"}, attributes=[])
    for night, expected in [({1: 20250310}, 1), ({2: 20250309, 3: 20250310, 4: "NULL"}, 2)]:
        for id, cursor in night.items():
            maria(f"INSERT INTO t VALUES ({id}, '2025-03-03', {cursor})")
        assert ocel.sync(mapping, tmp_path / "log.sqlite").events == expected
