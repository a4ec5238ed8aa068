"""Arrow batches and pm4py's frames, and what is said when a package is missing."""

import subprocess
import sys
from datetime import timedelta

import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given

import ocelstream as ocel
from ocelstream.formats.bundle import rows
from ocelstream.model.values.times import with_nanoseconds
from tests import strategies
from tests.support import EPOCH, FIXTURES, NOON, bikes, events, ids, ignore, load, many, objects


def tables(records):
    batches = {}
    for name, batch in ocel.to_arrow(records, on_problem=ignore):
        batches.setdefault(name, []).append(batch)
    return {name: pa.Table.from_batches(found) for name, found in batches.items()}


@given(
    strategies.logs(
        times=strategies.few_times, values=strategies.VALUES | {"time": strategies.few_times}
    )
)
def test_from_arrow_is_the_inverse_of_to_arrow(records):
    back = list(ocel.from_arrow(ocel.to_arrow(records, on_problem=ignore)))
    assert list(ocel.diff(back, records)) == []
    assert [e.time for e in events(back)] == sorted(e.time for e in events(records))


def test_every_table_has_a_batch_and_a_schema_from_the_declarations():
    found = tables(bikes())
    assert len(found) == 5 + 2 * 4 + 2
    assert found["event_Report Theft"].num_rows == found["object_Truck"].num_rows == 0
    assert [str(kind) for kind in found["object_changes_Station"].schema.types] == [
        "string", "timestamp[us, tz=UTC]", "string", "int64"
    ]  # fmt: skip


def test_batches_come_before_the_stream_ends(monkeypatch):
    monkeypatch.setattr(rows, "_BUFFER_BYTES", 2000)
    source = many(4000)  # whose objects are more than one batch
    next(stream := ocel.to_arrow(source))
    assert next(source).id.startswith("p")
    stream.close()
    assert tables(many(1000))["event_Scan"].num_rows == 1000


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (ocel.Event("e", "Scan", NOON, {"new": 1}), "'new'.*`repair`"),
        (ocel.Object("o", "Parcel", [("new", NOON, 1)]), "'new'.*`repair`"),
        (ocel.Event("e", "New", NOON), "'New'.*`repair`"),
        (ocel.EventType("Scan", {"new": "string"}), "too late"),
        (ocel.ObjectType("changes_Parcel"), "rename"),
    ],
)
def test_what_has_no_column_is_an_error(record, words):
    with pytest.raises(ocel.OcelError, match=words):
        tables([*many(4), record])


def test_whole_tables_and_polars_frames_are_taken():
    found = tables(bikes())
    for given_ in (found, {name: pl.from_arrow(table) for name, table in found.items()}):
        assert list(ocel.diff(ocel.from_arrow(given_), bikes())) == []
    with pytest.raises(ocel.OcelError, match="none of"):
        list(ocel.from_arrow({"things": found["e2o"]}))


def test_pm4py_gets_the_frames_that_its_own_reader_makes(pm4py):
    import pandas as pd

    theirs = pm4py.read_ocel2_json(str(FIXTURES / "bikes.json"))
    ours = ocel.to_pm4py(ocel.filter(bikes(), prune=True), on_problem=ignore)
    for name in ("events", "objects", "relations", "o2o", "object_changes"):
        frames = [getattr(log, name).astype(object) for log in (ours, theirs)]
        cells = [
            sorted(
                sorted((k, v) for k, v in row.items() if not pd.isna(v))
                for row in frame.to_dict("records")
            )
            for frame in frames
        ]
        assert cells[0] == cells[1], name
    assert pm4py.discover_ocdfg(ours)["activities"] == {"Rent Bike", "Return Bike", "Repair Bike"}


def test_a_log_comes_back_from_pm4py_but_for_what_was_warned_of(pm4py):
    problems = []
    extra = ocel.Event(
        "e7", "Return Bike", with_nanoseconds(NOON, 5), {"minutes": 2**60 + 1}, [("x", "")]
    )
    log = ocel.to_pm4py([*bikes(), extra], on_problem=problems.append)
    assert {p.code for p in problems} == {"lost-declaration", "lost-offset", "lost-relation"}
    back = list(ocel.from_pm4py(log))
    extra.relationships = []
    assert objects(back) == objects(bikes())
    assert events(back) == sorted([*events(bikes()), extra], key=lambda event: event.time)
    assert ocel.EventType("Return Bike", {"minutes": "integer", "price": "float"}) in back


def test_an_empty_log_and_a_first_value_after_the_epoch_survive_pm4py(pm4py):
    assert list(ocel.from_pm4py(ocel.to_pm4py([]))) == list(ocel.from_pm4py(pm4py.OCEL())) == []
    record = ocel.Object("o", "O", [("a", NOON, 1), ("b", EPOCH, NOON + timedelta(days=10**6))])
    assert objects(ocel.from_pm4py(ocel.to_pm4py([record]))) == [record]


@pytest.mark.parametrize(
    ("name", "format"), [("a.ocel.zip", "bundle"), ("b", "bundle-csv"), ("c.ocel.csv", "csv")]
)
def test_pm4py_reads_our_tables_and_we_read_its(name, format, pm4py, tmp_path):
    records = [*bikes(), ocel.EventType("X", {"ocel_id": "integer"})]
    ocel.write(records, tmp_path / name, format=format, on_problem=ignore)
    is_bundle = format != "csv"
    log = (pm4py.read_ocel2_bundle if is_bundle else pm4py.read_ocel2_csv)(str(tmp_path / name))
    assert [len(frame) for frame in (log.events, log.objects, log.relations, log.o2o)] == [
        6,
        7,
        13,
        2,
    ]
    theirs = tmp_path / ("theirs.ocel.zip" if is_bundle else "theirs.ocel.csv")
    pm4py.write_ocel2(log, str(theirs))
    back, problems = load(theirs)
    assert (sorted(ids(back)), problems) == (sorted(ids(records)), [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "call", "words"),
    [
        ("pyarrow", "convert(BIKES, 'out.ocel.zip')", 'pip install "ocelstream[parquet]"'),
        ("pyarrow", "convert(BIKES[:-4] + 'ocel.zip', 'out.json')", "ocelstream[parquet]"),
        ("pyarrow", "flatten([], 'out.parquet', object_type='O')", "ocelstream[parquet]"),
        ("pyarrow", "to_arrow([])", "ocelstream[parquet]"),
        ("fsspec", "convert('s3://a/b.json', 'out.json')", "ocelstream[remote]"),
        ("s3fs", "convert(BIKES, 's3://a/b.json')", "ocelstream[remote]"),
        ("pm4py", "to_pm4py([])", "pip install pm4py"),
    ],
)
def test_without_a_package_the_error_gives_the_command(package, call, words, tmp_path):
    program = f"""import sys; sys.modules[{package!r}] = None
import ocelstream as ocel; BIKES = {str(FIXTURES / "bikes.json")!r}
try: ocel.{call}
except ocel.OcelError as failure: print(failure)"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert words in done.stdout.decode(), done.stderr
    assert list(tmp_path.iterdir()) == []


def test_no_public_name_imports_an_optional_package():
    program = "import sys, ocelstream; [getattr(ocelstream, n) for n in ocelstream.__all__]; "
    done = subprocess.run(
        [sys.executable, "-c", program + "print(*sys.modules)"], capture_output=True
    )
    loaded = done.stdout.decode().split()
    assert "ocelstream.interop.pm4py_log" in loaded
    assert not {"pm4py", "pandas", "pyarrow", "fsspec", "distributed"} & set(loaded)


@pytest.mark.parametrize(
    ("record", "code"),
    [
        (ocel.Event("e1", "Scan", NOON), "duplicate-id"),
        (ocel.Event("new", "Unknown", NOON, {"gate": "G1"}), "undeclared-type"),
    ],
)
def test_to_arrow_refuses_what_would_not_come_back(record, code):
    with pytest.raises(ocel.OcelError, match="repair") as raised:
        tables([*many(3), record])
    assert (raised.value.problem.code, raised.value.problem.record_id) == (code, record.id)


def test_a_time_among_the_values_of_pm4py_keeps_its_clock(pm4py):
    event = ocel.Event("e", "E", NOON, {"due": NOON + timedelta(minutes=5)}, [("o", "")])
    assert events(ocel.from_pm4py(ocel.to_pm4py([ocel.Object("o", "O"), event]))) == [event]
