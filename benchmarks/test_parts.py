"""Each reader, writer and stage by itself: pytest benchmarks"""

import io
from functools import partial

import pytest

import ocelstream as ocel
from benchmarks.generate import warehouse

EVENTS = 10_000
FORMATS = ("json", "xml", "sqlite", "jsonl")
STAGES = {
    "filter events": partial(ocel.filter, where="amount > 900"),
    "filter and prune": partial(ocel.filter, exclude_object_types="Clerk", prune=True),
    "project": partial(ocel.project, drop_attributes="note"),
    "validate": ocel.validate,
    "repair": ocel.repair,
    "sort": ocel.sort,
    "merge": ocel.merge,
    "sample": partial(ocel.sample, object_type="Order", fraction=0.5),
}


@pytest.fixture(scope="module")
def records():
    return list(warehouse(EVENTS))


def count(records):
    return sum(isinstance(record, ocel.Event) for record in records)


@pytest.mark.benchmark(group="read")
@pytest.mark.parametrize("format", FORMATS)
def test_read(benchmark, records, format, tmp_path):
    ocel.write(records, tmp_path / "log", format=format)
    assert benchmark(lambda: count(ocel.read(tmp_path / "log"))) == EVENTS


@pytest.mark.benchmark(group="write")
@pytest.mark.parametrize("format", FORMATS)
def test_write(benchmark, records, format):
    assert benchmark(lambda: ocel.write(records, io.BytesIO(), format=format)).events == EVENTS


@pytest.mark.benchmark(group="stage")
@pytest.mark.parametrize("name", STAGES)
def test_stage(benchmark, records, name):
    assert benchmark(lambda: count(STAGES[name](records))) > EVENTS / 10


@pytest.mark.benchmark(group="stage")
def test_stats(benchmark, records):
    assert benchmark(ocel.stats, records).events == EVENTS


@pytest.mark.benchmark(group="stage")
def test_diff(benchmark, records):
    assert benchmark(lambda: list(ocel.diff(records, records))) == []
