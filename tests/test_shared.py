"""Public logs and cases, judged by a comparison that shares no code with ours."""

import csv
import itertools
import json
import os
import shutil
import subprocess
import sys
from datetime import datetime

import jsonschema
import pytest

import ocelstream as ocel
from tests.processes import ON_WINDOWS
from tests.support import dump, ignore, run

STANDARD_FORMATS = ("json", "xml", "sqlite")


@pytest.fixture
def differences(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "tools")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    import same_log

    return lambda expected, actual: list(
        same_log.differences(*map(same_log.load, (expected, actual)))
    )


def manifest(shared):
    with open(shared / "corpus/MANIFEST.tsv", encoding="utf-8", newline="") as table:
        return list(csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE))


def convert(source, target):
    return ocel.convert(source, target, overwrite=True, on_problem=lambda problem: None)


@pytest.mark.parametrize(
    "log", ["running-example.json", "running-example.xml", "", "--events-first"]
)
def test_every_pair_of_formats_gives_the_same_log(log, shared, differences, tmp_path):
    if log.startswith("running"):
        originals = [shared / "spec" / log]
    else:
        originals = [tmp_path / f"made.{format}" for format in STANDARD_FORMATS]
        tool = [sys.executable, shared / "tools/make_log.py", "1000", *originals, *log.split()]
        subprocess.run(tool, check=True)
    for original, first in itertools.product(originals, (*STANDARD_FORMATS, "jsonl")):
        convert(original, tmp_path / f"first.{first}")
        for second in STANDARD_FORMATS:
            convert(tmp_path / f"first.{first}", tmp_path / f"second.{second}")
            assert differences(original, tmp_path / f"second.{second}") == []


@pytest.mark.parametrize("format", STANDARD_FORMATS)
def test_whole_corpus_files_convert_with_no_difference(format, shared, differences, tmp_path):
    whole = [row for row in manifest(shared) if row["expect"] == "whole"]
    assert len(whole) > 10
    for row in whole:
        source, target = shared / "corpus" / row["file"], tmp_path / f"out.{format}"
        summary = convert(source, target)
        assert (summary.events, summary.objects) == (int(row["events"]), int(row["objects"]))
        assert differences(source, target) == [], row["file"]


def test_corpus_files_of_ocel_1_are_upgraded_with_their_counts(shared, tmp_path):
    older = [row for row in manifest(shared) if row["expect"] == "v1"]
    assert len(older) == 5
    for row in older:
        summary = convert(shared / "corpus" / row["file"], tmp_path / "out.sqlite")
        assert summary == ocel.Summary(*(int(row[n]) for n in ("events", "objects", "e2o", "o2o")))
        assert run("validate", tmp_path / "out.sqlite").returncode == 0


def test_whole_corpus_files_come_back_from_a_bundle(shared, differences, tmp_path):
    for row in (row for row in manifest(shared) if row["expect"] == "whole"):
        source, lost = shared / "corpus" / row["file"], []
        ocel.convert(source, tmp_path / "out.ocel.zip", overwrite=True, on_problem=lost.append)
        convert(tmp_path / "out.ocel.zip", tmp_path / "back.json")
        if {problem.code for problem in lost} & {"lost-value", "lost-nanoseconds"}:
            records = ocel.read(source, on_problem=ignore)
            source = tmp_path / "expected.json"
            ocel.write(less_what_was_lost(records, lost), source, overwrite=True)
        assert differences(source, tmp_path / "back.json") == [], row["file"]


def less_what_was_lost(records, problems):
    """Only what a warning has named: the values of certain records, and perhaps nanoseconds."""
    values = {(p.record_id, p.subject) for p in problems if p.code == "lost-value"}
    is_cut = any(problem.code == "lost-nanoseconds" for problem in problems)

    def held(value):
        is_time = isinstance(value, datetime)
        return datetime.combine(value.date(), value.timetz()) if is_time and is_cut else value

    for record in records:
        if isinstance(record, ocel.Event):
            kept = {
                n: held(v) for n, v in record.attributes.items() if (record.id, n) not in values
            }
            record.time, record.attributes = held(record.time), kept
        elif isinstance(record, ocel.Object):
            kept = [entry for entry in record.attributes if (record.id, entry.name) not in values]
            record.attributes = [(name, held(time), held(value)) for name, time, value in kept]
        yield record


def test_other_corpus_files_are_refused_with_the_cause(shared, tmp_path):
    causes = {
        "refused": "draft",
        "schema": "Schema",
        "needs --time-format": "--time-format",
    }
    for row in manifest(shared):
        if row["expect"] not in ("whole", "v1"):
            with pytest.raises(ocel.OcelError, match=causes[row["expect"]]):
                convert(shared / "corpus" / row["file"], tmp_path / "out.json")


def test_all_cases_hold(shared):
    path = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    if ON_WINDOWS and not shutil.which("ocelstream", path=path):
        pytest.skip("the tool needs ocelstream.exe, which only an installation makes")
    tool = [sys.executable, "-B", shared / "tools/run_cases.py"]
    done = subprocess.run(tool, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_string_values_pass_the_printed_schema(shared):
    schema = json.loads((shared / "spec/ocel-2.0.schema.json").read_text())
    validator = jsonschema.Draft7Validator(schema)
    assert validator.is_valid(
        json.loads(dump(ocel.read("fixtures/bikes.json"), "json", string_values=True))
    )
    assert not validator.is_valid(json.loads(dump(ocel.read("fixtures/bikes.json"), "json")))


def test_the_running_example_has_the_values_that_the_specification_names(shared):
    records = ocel.read(shared / "spec/running-example.xml")
    order = next(record for record in records if getattr(record, "id", "") == "PO1")
    times = map(datetime.fromisoformat, ("2022-01-11T10:00Z", "2022-01-13T13:00Z"))
    assert [str(order.value_at("po_quantity", time)) for time in times] == ["500", "600"]


def test_dangling_relations_are_found_and_repaired(shared, tmp_path):
    source, mended = shared / "corpus/ocpa-logistics.sqlite", tmp_path / "mended.sqlite"
    before = run("validate", source, "--json")
    assert before.returncode == 1
    assert json.loads(before.stdout)["counts"]["dangling-relation"] == 5080 + 2540
    assert "7,620 times" in run("repair", source, mended).stderr
    after = run("validate", mended, "--json")
    assert (after.returncode, json.loads(after.stdout)["counts"]) == (0, {})
