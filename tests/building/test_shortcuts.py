"""Workers, and the ways by the column, give what the general way gives in one process."""

import io
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC
from functools import partial
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.api import planning
from ocelstream.building import workers
from ocelstream.building.tables import xes
from ocelstream.engine import pool
from ocelstream.engine.loop import span_counts
from ocelstream.formats.tabular import csv_rows
from ocelstream.model.notes import notes_of
from ocelstream.model.values.time_parsing import TimeParser
from tests.building.helpers import built, saved
from tests.fuzzing import mutate
from tests.support import codes, dump, ignore, many, python_twins, run

FLAGS = {"activity": "step", "time": "at", "id": "id", "objects": "order"}


def table(*faults):
    """Each fault is a row's number, and the line in its place."""
    numbers = [*range(2900), *range(100)]
    lines = [f"e{n};step {n % 3};2025-03-01 08:{n % 60:02}:00;o{n % 70};{n},50" for n in numbers]
    for number, line in faults:
        lines[number] = line
    return "id;step;at;order;amount\n" + "\n".join(lines) + "\n"


@pytest.fixture
def calls(monkeypatch, tmpdir_watch):
    """Small chunks, which go to a worker at once. It is the list of the calls that were sent."""
    sent, submit = [], pool.Pool.submit
    monkeypatch.setattr(csv_rows, "_BUFFER_SIZE", 2000)
    monkeypatch.setattr(workers, "CHUNKS_ALONE", 1)
    monkeypatch.setattr(workers, "LEAST_GAIN", 0)
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.setattr(pool, "start_executor", lambda jobs: ThreadPoolExecutor(1))
    monkeypatch.setattr(pool.Pool, "submit", lambda *a: sent.append(a[1].func) or submit(*a))
    return sent


def outcome(path, jobs, stage=iter, **options):
    problems, out, rejects = [], io.BytesIO(), options.get("rejects")
    try:
        records = ocel.build(path, on_problem=problems.append, **FLAGS, **options)
        ocel.write(records if stage is iter else stage(records), out, format="jsonl", jobs=jobs)
    except ocel.OcelError as failure:
        return problems, failure.problem
    return problems, out.getvalue(), rejects and rejects.read_text()


@pytest.mark.parametrize("stage", [iter, ocel.sort, partial(ocel.filter, event_types="step 1")])
def test_workers_map_the_chunks_make_the_events_and_write_them(stage, calls, tmp_path):
    path, before = saved(tmp_path, "t.csv", table()), span_counts.copy()
    assert outcome(path, 2, stage) == outcome(path, 1, stage)
    assert calls.count(workers._call) > 25
    assert (span_counts - before).keys() == {"done"}


LEAP = "x1;a;2016-12-31 23:59:60;o;1"  # of which the mapper warns
HEADER = "id;step;at;order;amount"  # and of this the table's reader, which is some way ahead
NO_TIME, TOO_WIDE = "x2;a;soon;o;1", "x3;a;2025-03-01;o;1;2"


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("has_rejects", [False, True])
@pytest.mark.parametrize("later", [HEADER, TOO_WIDE, 'x4;"a'])
@pytest.mark.parametrize("earlier", [LEAP, NO_TIME])
def test_what_is_said_keeps_the_order_of_the_rows(
    earlier, later, has_rejects, strict, calls, tmp_path
):
    path = saved(tmp_path, "t.csv", table((1000, earlier), (1200, later)))
    options = {"strict": strict, "rejects": tmp_path / "rejects" if has_rejects else None}
    problems, result, *_ = shared = outcome(path, 2, **options)
    assert shared == outcome(path, 1, **options)
    assert "line 1002" in [*problems, result][0].position
    assert calls


def test_a_zone_that_cannot_be_sent_keeps_the_mapping_here(calls, tmp_path):
    class Local(ZoneInfo):
        pass

    path, zone = saved(tmp_path, "t.csv", table()), Local("Europe/Berlin")
    assert outcome(path, 2, timezone=zone) == outcome(path, 1, timezone="Europe/Berlin")


def test_a_cluster_refuses_what_build_makes(tmp_path):
    records = ocel.build(saved(tmp_path, "t.csv", table()), **FLAGS)
    with pytest.raises(ocel.OcelError, match="a cluster cannot split"):
        ocel.write(records, tmp_path / "log.json", scheduler="tcp://localhost:1")


@pytest.mark.slow
def test_the_command_takes_jobs(tmp_path):
    rows = (f"step {n % 5};01.03.2025 08:00:{n % 60:02};o{n}\n" for n in range(150_000))
    path = saved(tmp_path, "t.csv", "step;at;order\n" + "".join(rows))
    flags = "--activity", "step", "--time", "at", "--time-format", "%d.%m.%Y %H:%M:%S"
    one, two = (run("build", path, *flags, "--jobs", jobs) for jobs in "12")
    assert (one.stdout, one.stderr) == (two.stdout, two.stderr)
    assert one.stdout.count(b'"kind":"event"') == 150_000


@pytest.mark.parametrize(("later", "conflicts"), [(1, 0), (True, 3), (2, 3)])
def test_each_copy_of_a_row_is_a_conflict_of_its_own(later, conflicts):
    rows = [{"id": "o", "v": "x", "n": n} for n in (1, 1, later, later, later)]
    mapping = {"object": [{"type": "O", "id": "{id}", "attributes": "*"}]}
    log, problems = built(mapping, {"t": rows}, on_conflict="keep")
    assert len(log["O:o"].attributes) == 2
    assert codes(problems) == ["kept-earlier"] * conflicts


def xes_log(rng):
    def attributes(*always):
        others = [
            f'<int key="n" value="{rng.randrange(9)}"/>',
            f'<float key="{rng.choice("mmmn")}" value="1.50" />',
            '<string key="a &amp; b" value="&#233;&lt;"/>',
            '<boolean key="ok" value="true"/>',
            '<date key="due" value="2025-03-01T08:00:00.000+01:00"/>',
        ]
        chosen = [*always, *rng.sample(others, rng.randrange(3))]
        return "\n".join(rng.sample(chosen, len(chosen)))

    time = '<date key="time:timestamp" value="2025-03-01T08:00:00Z"/>'
    name = '<string key="concept:name" value="{}"/>'.format
    traces = [
        f"<trace>{attributes(name(min(number, 38)))}"
        + "".join(
            f"<event>{attributes(time, name(n))}</event>" for n in range(rng.randrange(1, 20))
        )
        + "</trace>\r\n"
        for number in range(40)
    ]
    return f"<log>{''.join(traces)}</log>".encode()


def xes_outcome(data, tmp_path):
    problems = []
    try:
        records = [*ocel.build(saved(tmp_path, "t.xes", data), on_problem=problems.append)]
    except ocel.OcelError as failure:
        return failure.problem
    return repr(records), problems


@pytest.mark.parametrize("seed", range(30))
def test_the_block_path_of_xes_gives_what_lxml_gives(seed, tmp_path, monkeypatch):
    rng, blocks, columns_of = random.Random(seed), [], xes.columns_of
    data = xes_log(rng)
    if seed % 3:
        data = mutate(data, rng)
    elif seed % 2:
        traces = data.split(b"\r\n")
        data = b"\n".join([*traces[:9], b"<!--", *traces[9:30], b"-->", *traces[30:]])
    monkeypatch.setattr(xes, "_BLOCK_SIZE", 3000)
    monkeypatch.setattr(xes, "columns_of", lambda b: blocks.append(columns_of(b)) or blocks[-1])
    by_blocks = xes_outcome(data, tmp_path)
    with python_twins():
        assert xes_outcome(data, tmp_path) == by_blocks
    monkeypatch.setattr(xes._Traces, "take_block", lambda *_: None)
    assert xes_outcome(data, tmp_path) == by_blocks
    assert blocks or seed % 3


@pytest.mark.parametrize("seed", range(30))
def test_a_single_table_is_read_and_written_alike_by_the_column(seed, monkeypatch):
    def results():
        problems = []
        try:
            records = [*ocel.read(io.BytesIO(data), format="csv", on_problem=problems.append)]
            written = dump(records, "csv", on_problem=problems.append)
        except ocel.OcelError as failure:
            return failure.problem
        return [(repr(record), notes_of(record)) for record in records], written, problems

    rng, log = random.Random(seed), [*many(400)]
    for event in rng.sample(log[-400:], 5):
        event.attributes["gate"] = rng.choice(["1.50", "2,5", "=1", "-3", 'a,"b"', " "])
    data = dump(log, "csv", on_problem=ignore)
    data = mutate(data, rng) if seed % 2 else data
    monkeypatch.setattr(csv_rows, "_BUFFER_SIZE", 1000)
    by_column = results()
    monkeypatch.setattr("ocelstream.formats.csv.reader._Loader.load_plain", lambda *_: False)
    monkeypatch.setattr("ocelstream.formats.csv.rows.RowMaker.event_columns", lambda *_: [])
    with python_twins():
        assert results() == by_column


@given(
    st.sampled_from(["%d.%m.%Y %H:%M:%S", "%m/%d/%Y %H:%M", "%Y%m%d", "%Y-%m-%d"]),
    st.datetimes().map(
        lambda time: time.replace(year=time.year % 200 + 1880, day=time.day % 28 + 1)
    ),
    st.sampled_from([UTC, ZoneInfo("Europe/Berlin"), ZoneInfo("Africa/Monrovia")]),
    st.sampled_from([("", ""), ("1", "3"), ("0", "6"), ("00", "24")]),
)
def test_the_usual_spelling_of_a_pattern_is_read_like_any_other(pattern, time, zone, typo):
    def reading(text, parser):
        try:
            return repr(parser.parse(text))
        except ValueError as remark:
            return str(remark), repr(getattr(remark, "time", None))

    text = time.strftime(pattern).replace(*typo)
    formats = [] if pattern == "%Y-%m-%d" else [pattern]
    quick, general = TimeParser(zone, formats), TimeParser(zone, formats)
    general._has_standard_zone = False
    assert reading(text, quick) == reading(f"{text} ", general)
