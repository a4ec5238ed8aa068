"""The paths that only a large input takes, entered by making their thresholds small."""

import io

import pyarrow.parquet as pq
import pytest

import ocelstream as ocel
from ocelstream.formats.sqlite.read import arranging, fetching
from ocelstream.formats.tabular import assembly, parquet_files, row_join
from ocelstream.model.intake import plain
from ocelstream.spill import sorter
from tests.support import NOON, bikes, dump, ignore, load, many, python_twins


@pytest.mark.parametrize(
    ("format", "module", "threshold"),
    [
        ("csv", row_join, "_MOST_SIDES_HELD"),
        ("csv", assembly, "_SHARE_OF_MENTIONS"),
        ("csv", sorter, "_MOST_RUNS"),
        ("json", plain, "_CACHED_TIMES"),
        ("sqlite", fetching, "_MOST_RUNS"),
    ],
)
def test_the_records_are_the_same_past_a_threshold(format, module, threshold, monkeypatch):
    data = dump(bikes(), format, on_problem=ignore)
    expected = load(data)
    monkeypatch.setattr(module, threshold, 2**40 if "SHARE" in threshold else 1)
    monkeypatch.setattr(arranging, "_MOST_MISSES", -(10**6))
    with python_twins():
        assert load(data, memory=1) == expected


def test_a_parquet_table_of_several_row_groups(monkeypatch):
    monkeypatch.setattr(parquet_files, "_ROW_GROUP_BYTES", 1)
    ocel.flatten(many(20_000), out := io.BytesIO(), object_type="Parcel", format="parquet")
    table = pq.ParquetFile(out)
    assert table.num_row_groups > 1
    assert sorted(table.read()["ocel:eid"].to_pylist()) == sorted(f"e{n}" for n in range(20_000))


def test_problems_from_another_process_are_cut_short_but_all_counted(tmp_path):
    events = [ocel.Event(f"e{n}", "Undeclared", NOON) for n in range(150)]
    ocel.write(events, tmp_path / "a.json")
    problems = []
    ocel.convert_many(tmp_path / "*.json", tmp_path / "{}.xml", jobs=2, on_problem=problems.append)
    assert [problem.count for problem in problems] == [1] * 99 + [51]
