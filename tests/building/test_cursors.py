"""A log that keeps its own place in its tables."""

import csv
import json
import random
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.formats.sqlite.append.places import stored_log
from ocelstream.model.settings import Settings
from tests.building.helpers import event_mapping, saved
from tests.building.source import MAPPING, Source, essence
from tests.processes import ON_WINDOWS, started
from tests.support import FIXTURES, codes, events, ignore, load, run

pytestmark = pytest.mark.usefixtures("no_helpers")


def on(day, hour=12):
    return f"2025-03-{day:02} {hour:02}:00"


def execute(path, sql, *values):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(sql, values).fetchall()


class Job:
    """Over a table with the columns id, at, v and c, of which the last is the cursor."""

    def __init__(self, folder, kind):
        self.log, self.kind, self.rows, self.problems = folder / "log.sqlite", kind, [], []
        self.path = folder / ("t.db" if kind == "database" else "t.csv")
        self.table = {kind: str(self.path), "cursor": "c"}
        self.mapping = event_mapping(self.table, attributes=[])

    def add(self, *cursors, id=None, v=None):
        for cursor in cursors:
            self.rows.append((id or len(self.rows) + 1, on(1), v, cursor))
        self.path.unlink(missing_ok=True)
        if self.kind == "path":
            with self.path.open("w", newline="") as file:
                csv.writer(file).writerows([("id", "at", "v", "c"), *self.rows])
            return
        execute(self.path, "CREATE TABLE t (id, at, v, c)")
        for row in self.rows:
            execute(self.path, "INSERT INTO t VALUES (?, ?, ?, ?)", *row)

    def night(self, **options):
        self.problems = []
        return ocel.sync(self.mapping, self.log, **{"on_problem": self.problems.append} | options)

    def places(self):
        return [place for (place,) in execute(self.log, "SELECT place FROM ocelstream_cursors")]


@pytest.fixture(params=["path", "database"])
def job(request, tmp_path):
    return Job(tmp_path, request.param)


@pytest.mark.parametrize(
    ("lookback", "first", "too_old", "chosen"),
    [
        ("2d", on(10), on(8, 11), [on(8), None, on(11)]),
        (None, "2025-03-10T12:00+02:00", "2025-03-10T15:00+06:00", ["2025-03-09T23:30-11:00"]),
        (None, 9, 8, [9, 10, None]),
        (1000, 2000, 999, [1000]),
    ],
)
def test_a_night_reads_from_its_place_less_the_lookback(job, lookback, first, too_old, chosen):
    job.table["lookback"] = lookback
    job.add(first)
    job.night()
    job.add(too_old, *chosen)
    assert (job.night(strict=True).events, job.problems) == (len(chosen), [])
    assert job.night(full=True).events == 1
    assert load(job.log)[1] == []


@pytest.mark.parametrize(
    ("cursors", "place"),
    [([on(3), "9999-12-31"], "2025-03-03T12:00:00Z"), ([20250303, 99991231], "20250303")],
)
def test_the_future_is_never_the_place(job, cursors, place):
    job.add(*cursors)
    job.night()
    assert job.places() == [place]


def test_a_cursor_that_cannot_be_read_loses_no_row(job):
    job.add("soon")
    with pytest.raises(ocel.OcelError, match="'soon' in 'c' is not a time or a number"):
        job.night()
    job.add(on(10))
    job.night()
    job.add("03.03.2025", "20.03.2025")
    assert job.night().events == 2
    assert [(problem.code, problem.count) for problem in job.problems] == [("bad-cursor", 3)]


def test_a_refused_night_leaves_the_place(job):
    job.add(on(1))
    job.night()
    job.add(on(2), on(5))
    job.rows[0] = (1, on(2), None, on(3))
    job.add()
    with pytest.raises(ocel.OcelError, match="two different events"):
        job.night()
    assert job.night(on_conflict="replace").events == 2


@pytest.mark.parametrize("change", ["mapping", "parameters", "source", "timezone"])
def test_a_place_belongs_to_one_mapping(job, change):
    job.add(on(10))
    job.night()
    job.add(on(1))
    options = {"parameters": {"parameters": {"a": 1}}, "timezone": {"timezone": "UTC"}}
    if change == "mapping":
        job.mapping["event"][0]["required"] = True
    elif change == "source":
        job.table[job.kind] = shutil.copy(job.path, f"{job.path}2")
    assert job.night(strict=True, **options.get(change, {})).events == 1
    assert codes(job.problems) == ["new-cursor"]


def test_a_new_password_keeps_the_place(erp, server, tmp_path, monkeypatch):
    erp.execute("CREATE TABLE t AS SELECT 1 id, now() at, 5 c")
    mapping = event_mapping({"database": "${ERP_URL}", "cursor": "c"})
    ocel.sync(mapping, tmp_path / "log.sqlite")
    erp.execute("INSERT INTO t VALUES (2, now(), 4)")
    monkeypatch.setenv("ERP_URL", server.replace("hunter2-secret", "hunter2%2Dsecret"))
    assert ocel.sync(mapping, tmp_path / "log.sqlite").events == 0
    assert b"hunter2" not in (tmp_path / "log.sqlite").read_bytes()


def meanwhile(job, action):
    """A night during which this happens, once the night has looked up its place."""
    job.mapping["object"] = [{"type": "O", "from": "other", "id": "{id}"}]
    job.night(tables={"other": [{"id": None}]})
    job.add(on(12))

    def on_problem(problem):
        if problem.code == "skipped-rows":
            action()

    job.night(tables={"other": [{"id": None}]}, on_problem=on_problem)


@pytest.mark.skipif(ON_WINDOWS, reason="Windows replaces no file that is open")
def test_a_log_that_is_replaced_during_a_night_is_not_given_its_place(job):
    job.add(on(1), on(10))
    with pytest.raises(ocel.OcelError, match="lost its place"):
        meanwhile(job, lambda: ocel.write([], job.log, overwrite=True))
    assert job.night(tables={"other": []}).events == 3


def test_of_two_racing_nights_the_earlier_place_stays(job):
    if ON_WINDOWS and job.kind == "database":
        pytest.skip("Windows replaces no file that is open")

    def other_night():
        job.add(on(14))
        job.night(tables={"other": []})

    job.add(on(10))
    meanwhile(job, other_night)
    assert (job.places(), len(events(load(job.log)[0]))) == (["2025-03-12T12:00:00Z"], 3)


def test_a_query_sees_the_rows_that_a_cursor_leaves_out(job):
    job.mapping["tables"]["all"] = {"sql": "select count(*) n from t"}
    job.mapping["object"] = [{"type": "Count", "from": "all", "id": "{n}"}]
    job.add(on(1), on(10))
    job.night()
    job.add(on(11))
    job.night()
    assert "Count:3" in [getattr(record, "id", None) for record in load(job.log)[0]]


@pytest.mark.parametrize("in_another_table", [False, True])
def test_an_event_is_never_replaced_by_a_part_of_itself(job, in_another_table):
    block = job.mapping["event"][0]
    block["relations"] = [{"type": "O", "id": "{v}"}]
    job.add(on(1), id=1, v="a")
    job.add(on(10), id=2, v="x")
    options = {"on_conflict": "replace", "tables": {"u": []}}
    job.mapping["event"] += [block | {"from": "u"}] * in_another_table
    job.night(**options)
    if in_another_table:
        options["tables"] = {"u": [{"id": 1, "at": on(1), "v": "b"}]}
    else:
        job.add(on(11), id=1, v="b")
    job.night(**options)
    assert [link.object_id for link in events(load(job.log)[0])[0].relationships] == ["O:a", "O:b"]


def test_the_command_says_where_it_started_and_counts_the_chosen_rows(job, tmp_path):
    table = f"t = {{ {job.kind} = '{job.path}', cursor = 'c', lookback = '1d' }}"
    text = f"[tables]\n{table}\n[[event]]\ntype = 'E'\nid = '{{id}}'\ntime = '{{at}}'\n"
    command = "build", saved(tmp_path, "m.toml", text), job.log, "--append"
    job.add(on(1), on(10))
    assert "by 'c' from the beginning" in run(*command).stderr
    done = run(*command, "--report", "-")
    assert "by 'c' from 2025-03-09T12:00:00Z" in done.stderr
    assert json.loads(done.stdout)["blocks"][0]["rows"] == 1


def test_the_stored_places_of_the_fixture_are_still_understood(tmp_path):
    log = shutil.copy(FIXTURES / "cursors.sqlite", tmp_path / "log.sqlite")
    assert load(log)[1] == []
    with stored_log(str(log), Settings()) as stored:
        found = {table: own.place for (_, table), own in stored.bookmarks().items()}
    zone = timezone(timedelta(hours=1))
    assert found == {"orders": datetime(2025, 3, 3, 9, 40, tzinfo=zone), "edits": 17}


@pytest.mark.slow
@settings(max_examples=25, deadline=None)
@given(st.randoms(use_true_random=True), st.booleans())
def test_random_nights_give_the_full_build(tmp_path_factory, chance, as_files):
    folder = tmp_path_factory.mktemp("nights")
    source, log = Source(chance), folder / "log.sqlite"
    mapping = saved(folder, "m.toml", MAPPING.replace("DATABASE", "erp.db"))
    if as_files:
        text = MAPPING.replace('database = "DATABASE"', "")
        for name in source.tables:
            text = text.replace(f"{name} = {{", f'{name} = {{ path = "{name}.csv",')
        saved(folder, "m.toml", text)
    for is_missed in [chance.random() < 0.2 for _ in range(7)] + [False]:
        source.pass_a_day()
        if not is_missed:
            source.save_as_files(folder) if as_files else source.save_in_sqlite(folder / "erp.db")
            ocel.sync(mapping, log, on_conflict="replace", validate=True, on_problem=ignore)
    assert essence(load(log)[0]) == essence(ocel.build(mapping, on_problem=ignore))


def test_killed_nights_from_postgresql_give_the_full_build(erp, tmp_path):
    seed = datetime.now(UTC).toordinal()
    source, log = Source(chance := random.Random(seed)), tmp_path / "log.sqlite"
    mapping = saved(tmp_path, "m.toml", MAPPING.replace("DATABASE", "${ERP_URL}"))
    command = "build", mapping, log, "--append", "--on-conflict", "replace"
    duration = 0
    for day in range(9):
        source.pass_a_day()
        source.save_in_postgresql(erp)
        if day % 4:
            with started(*command):  # and killed on leaving the block
                time.sleep(duration * chance.uniform(0.6, 1))
            continue
        start = time.monotonic()
        assert (done := run(*command)).returncode == 0, done.stderr
        duration = time.monotonic() - start
    assert "from the beginning" not in done.stderr
    assert essence(load(log)[0]) == essence(ocel.build(mapping, on_problem=ignore)), seed
