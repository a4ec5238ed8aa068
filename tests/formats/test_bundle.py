"""The bundle: what is written, what is read, and the folder that it may be."""

import io
import json
import os
import zipfile
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocelstream as ocel
from ocelstream.api import planning
from ocelstream.engine import pool
from ocelstream.formats.bundle import rows
from ocelstream.model.values.times import with_nanoseconds
from tests import strategies
from tests.processes import limited, needs_links
from tests.support import (
    EPOCH,
    FIXTURES,
    NOON,
    NOON_TEXT,
    Pipe,
    bikes,
    codes,
    dump,
    events,
    ids,
    ignore,
    load,
    many,
    objects,
    refusal,
    run,
    written,
)

BOTH = pytest.mark.parametrize("format", ["bundle", "bundle-csv"])
BIKES = FIXTURES / "bikes.json"
META = {
    "storageFormat": "csv",
    "eventTypes": {"E": {"file": "e.csv", "attributes": [{"name": "a", "type": "integer"}]}},
    "objectTypes": {
        "O": {
            "file": "o.csv",
            "changesFile": "c.csv",
            "attributes": [{"name": "a", "type": "integer"}, {"name": "b", "type": "string"}],
        }
    },
    "relations": {"e2o": "e2o.csv", "o2o": "o2o.csv"},
}
TABLES = {
    "e.csv": f"ocel_id,ocel_time,a\ne1,{NOON_TEXT},1\n",
    "o.csv": "ocel_id,a,b\no1,1,x\n",
    "c.csv": "ocel_id,ocel_time,ocel_changed_field,a,b\n",
    "e2o.csv": "ocel_event_id,ocel_object_id,ocel_qualifier\ne1,o1,\n",
    "o2o.csv": "ocel_source_id,ocel_target_id,ocel_qualifier\n",
}


def archive(files, prefix=""):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as made:
        for name, content in files.items():
            if content is not None:
                made.writestr(prefix + name, content)
    return buffer.getvalue()


def bundle(tables=(), prefix="", **meta):
    return archive({"ocel-meta.json": json.dumps(META | meta), **TABLES, **dict(tables)}, prefix)


def parquet_events(**columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table({"ocel_id": ["e1"], **columns}), buffer)
    attributes = [{"name": "a", "type": "string"}]
    meta = {"eventTypes": {"E": {"file": "e.parquet", "attributes": attributes}}}
    return archive({"ocel-meta.json": json.dumps(meta), "e.parquet": buffer.getvalue()})


_micro_times = strategies.times.map(lambda time: datetime.fromisoformat(time.isoformat()))


@given(strategies.logs(times=_micro_times, values=strategies.VALUES | {"time": _micro_times}))
def test_parquet_gives_back_the_records_in_their_order(records):
    data, problems = written(records, "bundle")
    assert load(data) == (records, [])
    assert set(codes(problems)) <= {"lost-offset"}


@given(strategies.logs(values=strategies.VALUES | {"string": strategies.names}))
def test_csv_gives_back_the_records_with_offsets_and_nanoseconds(records):
    back, problems = load(dump(records, "bundle-csv"))
    assert (back, problems) == (records, [])
    assert repr([e.time for e in events(back)]) == repr(
        [e.time for e in events(load(dump(records, "json"))[0])]
    )


@BOTH
@given(strategies.small_logs, st.randoms())
def test_a_writer_takes_any_order_and_late_columns(format, records, random):
    shuffled = [
        part
        for record in records
        for part in (
            [type(record)(record.name, dict([entry])) for entry in record.attributes.items()]
            if isinstance(record, ocel.ObjectType | ocel.EventType) and record.attributes
            else [record]
        )
    ]
    random.shuffle(shuffled)
    buffer = io.BytesIO()
    with ocel.Writer(buffer, format=format, on_problem=ignore) as log:
        for record in shuffled:
            log.write(record)
    assert list(ocel.diff(load(buffer.getvalue())[0], records)) == []


def test_the_parquet_tables_have_the_types_that_pm4py_demands():
    with zipfile.ZipFile(io.BytesIO(dump(bikes(), "bundle", on_problem=ignore))) as made:
        schema = pq.read_schema(made.open("events/event_Return%20Bike.parquet"))
        assert pq.read_table(made.open("objects/object_Truck.parquet")).num_rows == 0
    assert [(f.name, str(f.type), f.nullable) for f in schema] == [
        ("ocel_id", "string", False),
        ("ocel_time", "timestamp[us, tz=UTC]", False),
        ("minutes", "int64", True),
        ("price", "double", True),
    ]


def test_a_stored_bundle_opens_whole():
    assert load(FIXTURES / "bikes.ocel.zip") == (bikes(), [])


def test_a_stored_table_may_be_a_folder_of_parts():
    meta = {"eventTypes": {"E": {"file": "e.parquet"}}, "ocelstreamParts": {"e.parquet": 3}}
    files = {"ocel-meta.json": json.dumps(meta)}
    for number in (10, 2, 0):
        buffer = io.BytesIO()
        pq.write_table(pa.table({"ocel_id": [f"e{number}"], "ocel_time": [NOON]}), buffer)
        files[f"e.parquet/part-{number:05}.parquet"] = buffer.getvalue()
    records, problems = load(archive(files))
    assert (ids(events(records)), problems) == (["e0", "e2", "e10"], [])
    for left in (2, 1, 0):
        files.popitem()
        problem = refusal(archive(files))
        assert (problem.code, problem.position) == ("cut-off", "e.parquet")
        assert f"has {left} of its 3 files" in problem.message


def test_rows_lost_from_a_csv_table_are_reported():
    records, problems = load(bundle({"e2o.csv": TABLES["e2o.csv"].strip() + "bik"}))
    assert events(records)[0].relationships == [("o1", "bik")]
    assert [(p.code, p.position) for p in problems] == [("no-line-end", "e2o.csv")]
    index = {"i.csv": "ocel_id,ocel_type\ne1,E\ne2,E\n"}
    _, problems = load(bundle(index, ocelstreamIndex={"events": "i.csv"}))
    assert [(p.code, p.record_id) for p in problems] == [("orphan-row", "e2")]


def test_a_relation_to_an_empty_id_is_kept_by_parquet_and_refused_by_csv():
    records = [ocel.EventType("E"), ocel.Event("e", "E", NOON, {}, [("", "q")])]
    assert load(dump(records, "bundle"))[0] == records
    with pytest.raises(ocel.OcelError, match="event 'e' has a relation to an empty id"):
        dump(records, "bundle-csv")


def test_stored_column_names_are_mapped_back():
    attributes = [{"name": "ocel_id_", "type": "integer", "ocelstreamName": "ocel_id"}]
    table = f"ocel_id,ocel_time,ocel_id_\ne1,{NOON_TEXT},7\n"
    data = bundle({"e.csv": table}, eventTypes={"E": {"file": "e.csv", "attributes": attributes}})
    assert events(load(data)[0])[0].attributes == {"ocel_id": 7}


@BOTH
def test_the_same_log_gives_the_same_bytes_and_reads_from_a_pipe(format):
    data = dump(many(50), format)
    assert data == run("convert", "-", "--to", format, input=dump(many(50), "xml")).stdout
    assert load(Pipe(data, 999))[0] == list(many(50))


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("name", ["out.ocel.zip", "folder"])
def test_workers_give_the_same_log_and_counts(format, name, tmp_path, monkeypatch, tmpdir_watch):
    monkeypatch.setattr(planning, "SMALLEST_PARALLEL_INPUT", 0)
    monkeypatch.setattr(pool, "SPAN_SIZE", 9000)
    records = list(many(600))
    for event in events(records):
        event.time = event.time.astimezone(timezone(timedelta(hours=1)))
    ocel.write(records, tmp_path / "in.json")
    summary = ocel.convert(
        tmp_path / "in.json", tmp_path / name, target_format=format, jobs=2, on_problem=ignore
    )
    assert summary.counts == ({"lost-offset": 600} if format == "bundle" else {})
    assert load(tmp_path / name) == (records, [])


def test_what_parquet_cannot_hold_is_counted():
    summer = NOON.astimezone(timezone(timedelta(hours=2)))
    records = [
        ocel.ObjectType("O", {"n": "integer"}),
        ocel.EventType("E", {"n": "integer"}),
        ocel.Object("o", "O", [("n", EPOCH, 1), ("n", NOON, "many")]),
        ocel.Event("e1", "E", summer, {"n": 2**64}),
        ocel.Event("e2", "E", with_nanoseconds(summer, 5), {"n": 3}),
    ]
    summary = ocel.write(records, buffer := io.BytesIO(), format="bundle", on_problem=ignore)
    assert summary.counts == {
        "bad-value": 1,
        "lost-value": 2,
        "lost-offset": 2,
        "lost-nanoseconds": 1,
    }
    assert load(buffer.getvalue())[0][2:] == [
        ocel.Object("o", "O", [("n", EPOCH, 1)]),
        ocel.Event("e1", "E", NOON),
        ocel.Event("e2", "E", NOON, {"n": 3}),
    ]
    with pytest.raises(ocel.OcelError, match="--strict"):
        dump(records, "bundle", strict=True, on_problem=ignore)


def test_an_empty_string_is_kept_by_parquet_and_counted_by_csv():
    records = [ocel.EventType("E", {"s": "string"}), ocel.Event("e", "E", NOON, {"s": ""})]
    assert load(dump(records, "bundle"))[0] == records
    assert codes(written(records, "bundle-csv")[1]) == ["lost-value"]


@BOTH
@pytest.mark.parametrize(
    ("record", "code"),
    [(ocel.Event("e3", "Scan", NOON), "duplicate-id"), (ocel.Object("p1", "X"), "duplicate-id"),
     (ocel.Event("\ud800", "Scan", NOON), "cannot-hold"),
     (ocel.EventType("\ud800"), "cannot-hold")],
)  # fmt: skip
def test_what_no_bundle_can_hold_is_an_error(format, record, code, tmp_path, tmpdir_watch):
    with pytest.raises(ocel.OcelError) as raised:
        ocel.write([*many(10), record], tmp_path / "out", format=format)
    assert raised.value.problem.code == code
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@BOTH
def test_thousands_of_types_need_few_file_handles(format, tmp_path):
    records = [ocel.EventType(f"T{n}", {"n": "integer"}) for n in range(1500)]
    records += [ocel.Event(f"e{n}", f"T{n % 1500}", NOON, {"n": n}) for n in range(3000)]
    ocel.write(records, tmp_path / "in.json")

    few_handles = limited("RLIMIT_NOFILE", 40)
    for arguments in (("in.json", "out.ocel.zip", "--to", format), ("out.ocel.zip", "back.json")):
        assert run("convert", *arguments, cwd=tmp_path, **few_handles).returncode == 0
    assert load(tmp_path / "back.json")[0] == records


def test_many_small_flushes_give_the_same_log(monkeypatch):
    monkeypatch.setattr(rows, "_BUFFER_BYTES", 1)
    assert load(dump(many(40), "bundle"))[0] == list(many(40))


def test_a_type_name_of_any_length_or_shape_stays_inside_the_folder(tmp_path):
    records = [ocel.EventType(name) for name in ("../../x", "é" * 200, "é" * 201, "a~/é")]
    ocel.write(records, tmp_path / "out", format="bundle")
    assert os.listdir(tmp_path) == ["out"]
    assert "event_a%7E%2F%C3%A9.parquet" in os.listdir(tmp_path / "out/events")
    assert load(tmp_path / "out") == (records, [])


def test_without_our_index_events_are_in_time_order_and_ties_follow_the_relations():
    table = f"ocel_time,ocel_id\n2025-03-03T14:00:00+01:00,late\n{NOON_TEXT},b\n{NOON_TEXT},a\n"
    relations = "ocel_object_id,ocel_event_id\no1,a\no1,b\n"
    records, problems = load(bundle({"e.csv": table, "e2o.csv": relations}, prefix="enclosing/"))
    assert (ids(events(records)), problems) == (["a", "b", "late"], [])
    assert events(records)[0].relationships == [("o1", "")]


def test_rows_that_were_added_or_removed_after_the_index_was_made_are_right(tmp_path):
    ocel.write(many(4), tmp_path / "b", format="bundle-csv")
    table = tmp_path / "b/events/event_Scan.csv"
    header, *lines = table.read_text().splitlines()
    table.write_text("\n".join([header, f"new,{NOON_TEXT},", *reversed(lines[1:]), ""]))
    records, problems = load(tmp_path / "b")
    assert ids(events(records)) == ["e1", "e2", "e3", "new"]
    assert [(p.code, p.record_id) for p in problems] == [("orphan-row", "e0")] * 2  # link and index


@pytest.mark.parametrize(
    ("tables", "code", "words"),
    [
        ({"e.csv": f"ocel_id,ocel_time,z\ne1,{NOON_TEXT},1\n"}, "undeclared-attribute", "'z'"),
        ({"e.csv": f"ocel_id,ocel_time,a\ne1,{NOON_TEXT},x\n"}, "bad-value", "e.csv, line 2"),
        ({"o2o.csv": TABLES["o2o.csv"] + "nobody,o1,q\n"}, "orphan-row", "nobody"),
        ({"c.csv": TABLES["c.csv"] + f"nobody,{NOON_TEXT},a,2,\n"}, "orphan-row", "nobody"),
        ({"c.csv": TABLES["c.csv"] + f"o1,{NOON_TEXT},a,2,y\n"}, "unknown-field", "'y'"),
        ({"c.csv": TABLES["c.csv"] + f"o1,{NOON_TEXT},a,,\n"}, "cleared-value", "'a'"),
        ({"c.csv": TABLES["c.csv"] + f"o1,{NOON_TEXT},z,,\n"}, "incomplete-entry", "'z'"),
        ({"o2o.csv": "ocel_source_id,ocel_target_id,z\n"}, "unknown-field", "'z'"),
        ({"events/more.csv": "x"}, "unknown-section", "more.csv"),
    ],
)
def test_nothing_is_skipped_in_silence(tables, code, words):
    (problem,) = load(bundle(tables))[1]
    assert (problem.code, words in str(problem)) == (code, True)


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (bundle({"e.csv": None}), "cut-off", "e.csv"),
        (bundle({"e.csv": ""}), "cut-off", "e.csv"),
        (bundle({"e.csv": "ocel_id,a\n"}), "malformed", "ocel_time"),
        (bundle({"e.csv": "ocel_id,ocel_time,a,a\n"}), "malformed", "twice"),
        (bundle({"e.csv": TABLES["e.csv"] + "e2\n"}), "malformed", "e.csv, line 3"),
        (bundle({"e.csv": TABLES["e.csv"] + "e2,soon,\n"}), "bad-time", "e.csv, line 3"),
        (bundle({"ocel-meta.json": '{"eventTypes": {'}), "malformed", "ocel-meta.json, line 1"),
        (bundle({"ocel-meta.json": "[]"}), "not-ocel", "no types"),
        (bundle(eventTypes=[1]), "malformed", "eventTypes"),
        (bundle(bundleFormatVersion="2.0"), "later-version", "2.0"),
        (bundle(storageFormat="orc"), "malformed", "orc"),
        (bundle(storageFormat="parquet"), "malformed", "Parquet"),
        (bundle()[:-30], "malformed", "ZIP"),
        (bundle().replace(b"o1,1,x", b"o1,2,x"), "malformed", "CRC"),
        (archive({"xl/workbook.xml": ""}), "not-ocel", "spreadsheet"),
    ],
    ids=range(15),
)
def test_a_damaged_bundle_is_refused_with_the_place(data, code, words, tmpdir_watch):
    problem = refusal(data)
    assert (problem.code, words in str(problem)) == (code, True), problem


@pytest.mark.parametrize(
    "path", ["../secret.csv", "a/../../secret.csv", "@/secret.csv", "..\\secret.csv",
             "file://@/secret.csv", "C:secret.csv",
             *(pytest.param(path, marks=needs_links) for path in ("link.csv", "linked/secret.csv"))]
)  # fmt: skip
def test_no_path_leads_out_of_the_bundle(path, tmp_path):
    (tmp_path / "secret.csv").write_text(TABLES["e.csv"])
    folder = tmp_path / "bundle"
    folder.mkdir()
    if path.startswith("link"):
        (folder / "link.csv").symlink_to(tmp_path / "secret.csv")
        (folder / "linked").symlink_to(tmp_path)
    meta = {"eventTypes": {"E": {"file": path.replace("@", str(tmp_path))}}}
    (folder / "ocel-meta.json").write_text(json.dumps(meta))
    problem = refusal(folder)
    assert problem.code == "malformed"
    assert "leads" in problem.message


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([1741003200_000000005], pa.timestamp("ns", "UTC")), with_nanoseconds(NOON, 5)),
        (pa.array([1741003200_000000000], pa.timestamp("ns", "Asia/Tokyo")), NOON),
        (pa.array([1741003200_000], pa.timestamp("ms")), NOON - timedelta(hours=1)),
        (pa.array([date(2025, 3, 3)]), datetime(2025, 3, 2, 23, tzinfo=UTC)),
        (pa.array([NOON_TEXT], pa.large_string()), NOON),
    ],
)
def test_times_in_parquet_may_have_any_unit_or_no_zone(column, expected):
    records, _ = load(parquet_events(ocel_time=column), timezone="+01:00")
    assert events(records)[0].time == expected


@pytest.mark.parametrize(
    ("column", "expected", "warned"),
    [
        (pa.array([7], pa.int32()), "7", []), (pa.array([float("nan")]), None, []),
        (pa.array(["x"]).dictionary_encode(), "x", []), (pa.array([Decimal("1.50")]), "1.50", []),
        (pa.array([[1, 2]]), "[1,2]", ["bad-value"]), (pa.array([b"ok"]), "ok", []),
    ],
)  # fmt: skip
def test_the_declaration_decides_the_type_of_a_parquet_column(column, expected, warned):
    records, problems = load(parquet_events(ocel_time=[NOON], a=column))
    assert (events(records)[0].attributes.get("a"), codes(problems)) == (expected, warned)


def test_an_unusable_row_can_be_set_aside(tmp_path):
    data = bundle({"e.csv": TABLES["e.csv"] + "e2,,5\n"})
    records, _ = load(data, rejects=tmp_path / "r.jsonl")
    assert ids(records) == ["o1", "e1"]
    assert '["a", "5"]' in json.loads((tmp_path / "r.jsonl").read_text())["record"]


def test_the_size_limit_counts_a_record_with_its_relations():
    relations = TABLES["e2o.csv"] + "".join(f"e1,o{n},q\n" for n in range(999))
    assert refusal(bundle({"e2o.csv": relations}), max_record_size=5000).code == "record-too-large"


@pytest.mark.slow
def test_force_replaces_a_bundle_folder_whole_and_only_once_the_new_one_is_complete(tmp_path):
    out = tmp_path / "out"
    assert run("convert", BIKES, out, "--to", "bundle-csv").returncode == 0
    assert "--force" in run("convert", BIKES, out).stderr
    assert run("convert", "-", out, "--force", input=BIKES.read_bytes()[:-99]).returncode == 2
    assert load(out) == (bikes(), [])
    assert run("filter", out, out, "--object-type", "Bike", "--force").returncode == 0
    records, problems = load(out)
    assert (ids(objects(records)), problems) == (["b1", "b2", "b3"], [])
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize("is_bundle", [False, True])
def test_force_never_removes_other_files(is_bundle, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    if is_bundle:
        ocel.write(many(2), out, format="bundle")
    (out / "thesis.txt").write_text("precious")
    done = run("convert", BIKES, out, "--to", "bundle", "--force")
    assert (done.returncode, "not replaced" in done.stderr) == (2, True)
    assert (out / "thesis.txt").read_text() == "precious"
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.slow
def test_a_full_disk_names_the_target_and_leaves_nothing(tmp_path, tmpdir_watch):
    small_files = limited("RLIMIT_FSIZE", 20_000)
    data = dump(many(9000), "jsonl")
    for name in ("out.ocel.zip", "out/"):
        done = run("convert", "-", name, input=data, cwd=tmp_path, **small_files)
        assert (done.returncode, done.stderr) == (2, f"error: {name}: File too large\n")
    assert os.listdir(tmp_path) == []


def test_an_archive_of_two_bundles_is_not_taken_for_one_of_them(tmp_path):
    with (
        zipfile.ZipFile(FIXTURES / "bikes.ocel.zip") as bundle,
        zipfile.ZipFile(both := tmp_path / "both.ocel.zip", "w") as archive,
    ):
        for name in bundle.namelist():
            archive.writestr(f"march/{name}", bundle.read(name))
            archive.writestr(f"april/{name}", bundle.read(name))
    with pytest.raises(ocel.OcelError, match="several bundles"):
        list(ocel.read(both))
