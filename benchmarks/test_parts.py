"""Each decoder, encoder, batch operation and stage, on a small log with ids in no order.

    python -m pytest benchmarks/test_parts.py --benchmark-save before
    python -m pytest benchmarks/test_parts.py --benchmark-compare --benchmark-columns min

They are timed by CPU time. Compare the least of their rounds, which other programs disturb least.
"""

import os
import time
from collections import deque
from functools import partial
from itertools import cycle, islice

import pytest

import ocelstream as ocel
from benchmarks import harness
from ocelstream.api.reading import input_of
from ocelstream.formats.json.writer import JsonLayout
from ocelstream.formats.jsonl.writer import LinesLayout
from ocelstream.formats.xml.writer import XmlLayout
from ocelstream.model.batches import Batch, as_batch, from_packed

pytestmark = pytest.mark.benchmark(timer=time.process_time, min_rounds=5, max_time=0.5)

EVENTS = 5000
FILES = ("json", "jsonl", "xml", "sqlite", "ocel.zip", "ocel.csv")
LAYOUTS = {"json": JsonLayout(False), "jsonl": LinesLayout(False), "xml": XmlLayout()}
STAGES = {
    "filter by type": partial(ocel.filter, exclude_object_types="Line"),
    "filter by time": partial(ocel.filter, since="2024-01-01T08:00Z"),
    "filter and prune": partial(ocel.filter, exclude_object_types="Invoice", prune=True),
    "filter whole": partial(ocel.filter, until="2024-01-01T08:00Z", whole="Order"),
    "project": partial(ocel.project, drop_attributes="note"),
    "pseudonymise": partial(ocel.pseudonymise, key=b"only for this benchmark"),
    "repair": ocel.repair,
    "sample": partial(ocel.sample, object_type="Order", fraction=0.5),
    "sort": ocel.sort,
    "merge": ocel.merge,
    "validate": ocel.validate,
}


def ignore(problem):
    """For `on_problem`."""


def batches_in(path):
    with input_of(ocel.read(path, on_problem=ignore)).open() as log:
        return [as_batch(batch) for section in log.sections for batch in section.batches()]


@pytest.fixture(scope="module")
def log():
    return harness.generated_json(EVENTS, scattered=True)


@pytest.fixture(scope="module")
def event_batches(log):
    return [batch for batch in batches_in(log) if batch.kind == "event"]


@pytest.mark.parametrize("ending", FILES)
def test_decoding(benchmark, log, tmp_path, ending):
    ocel.convert(log, path := tmp_path / f"log.{ending}", on_problem=ignore)
    batches = benchmark(batches_in, path)
    assert sum(len(batch) for batch in batches if batch.kind == "event") == EVENTS


@pytest.mark.parametrize("format", LAYOUTS)
def test_encoding(benchmark, event_batches, format):
    texts = benchmark(lambda: [LAYOUTS[format].encode("event", batch) for batch in event_batches])
    assert b"".join(texts).count(b"\n") == EVENTS


@pytest.mark.parametrize("ending", FILES[3:])
def test_writing_tables(benchmark, log, tmp_path, ending):
    target = tmp_path / f"log.{ending}"
    assert benchmark(ocel.convert, log, target, overwrite=True, on_problem=ignore).events == EVENTS


def arguments_of(operation, batch):
    def mask(size):
        return bytes(islice(cycle([1, 1, 0]), size))

    names = {own: {name: name for name in used} for own, used in batch.value_types().items()}
    return {
        "only": [mask(len(batch))],
        "with_links": [mask(sum(batch.link_counts()))],
        "renamed": [{}, names],
        "with_ids": [batch.ids(), batch.targets()],
    }.get(operation, [])


@pytest.mark.parametrize("operation", [n for n, f in vars(Batch).items() if callable(f)])
def test_operation(benchmark, log, operation):
    kind = "object" if operation == "history" else "event"
    batches = [batch for batch in batches_in(log) if batch.kind == kind]
    calls = [partial(getattr(b, operation), *arguments_of(operation, b)) for b in batches]
    results = benchmark(lambda: [call() for call in calls])
    assert any(results) == (not operation.startswith("has_"))


def test_making_records(benchmark, event_batches):
    packed = [batch.packed() for batch in event_batches]
    assert benchmark(lambda: sum(len([*from_packed(items)]) for items in packed)) == EVENTS


@pytest.mark.parametrize("stage", STAGES)
def test_stage(benchmark, log, stage):
    def run():
        with open(os.devnull, "wb") as nowhere:
            return ocel.write(STAGES[stage](ocel.read(log)), nowhere, format="json")

    assert benchmark(run).events > 0


@pytest.mark.parametrize("inquiry", [ocel.check, ocel.stats])
def test_inquiry(benchmark, log, inquiry):
    assert benchmark(lambda: inquiry(ocel.read(log))).events == EVENTS


def test_flatten(benchmark, log, tmp_path):
    flatten = partial(
        ocel.flatten, target=tmp_path / "flat.csv", object_type="Order", overwrite=True
    )
    assert benchmark(lambda: flatten(ocel.read(log))).events > 0


def test_split(benchmark, log, tmp_path):
    split = partial(ocel.split, pattern=str(tmp_path / "{}.json"), events=1000, overwrite=True)
    assert benchmark(lambda: split(ocel.read(log)))


def test_diff(benchmark, log):
    assert not benchmark(lambda: deque(ocel.diff(ocel.read(log), ocel.read(log))))
