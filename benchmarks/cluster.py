"""Two Dask workers beside `--jobs 2`, and the serial share: python -m benchmarks.cluster"""

import sys
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import harness
from benchmarks.harness import fresh, measure, ours
from tests.clusters import dask_cluster

SMALL, LARGE = 100_000, 1_000_000
ROUNDS = 3
TERABYTE, CORES = 10**12, 100


class Case(NamedTuple):
    title: str
    source: str
    name: str
    format: str
    keep_parts: bool = False


CASES = [
    Case("json → xml", "json", "out.xml", "xml"),
    Case("xml → json", "xml", "out.json", "json"),
    Case("sqlite → json", "sqlite", "out.json", "json"),
    Case("json → .ocel.zip", "json", "out.ocel.zip", "bundle"),
    Case("json → folder", "json", "out", "bundle"),
    Case("json → folder, `--keep-parts`", "json", "out", "bundle", keep_parts=True),
]


def convert(case: Case, events: int, address: str | None) -> harness.Usage:
    options = ["--jobs", "2"] if address is None else ["--scheduler", address]
    options += ["--keep-parts"] if address and case.keep_parts else []
    source = harness.generated(events)[case.source]
    return measure(ours("convert", source, fresh(case.name), "--to", case.format, *options))


def beside_jobs(address: str) -> dict[str, bool]:
    harness.heading(
        ["pair", "`--jobs 2`: s", "two workers: s", "ratio"]
        + [f"client MB at {size:,}" for size in (SMALL, LARGE)]
    )
    ratios, growths = [], []
    for case in CASES:
        small = convert(case, SMALL, address)
        rounds = [
            (convert(case, LARGE, None), convert(case, LARGE, address)) for _ in range(ROUNDS)
        ]
        ratios.append(median(cluster.seconds / jobs.seconds for jobs, cluster in rounds))
        peak = max(cluster.megabytes for _, cluster in rounds)
        growths.append(peak / small.megabytes)
        times = (f"{median(run.seconds for run in runs):.1f}" for runs in zip(*rounds))
        harness.row(case.title, *times, ratios[-1], round(small.megabytes), round(peak))
    return {
        "two workers within 1.3 times `--jobs 2`": max(ratios) <= 1.3,
        "the client's memory within 10% of that for a tenth of the log": max(growths) <= 1.1,
    }


def phases(case: Case, source: Path, address: str) -> tuple[float, float, float]:
    """Seconds of planning, of joining, and of the work that more cores would share.

    Of the tasks that join one table each, the longest is serial. Time in which no task runs
    counts as planning.
    """
    import distributed  # only now: the peak of a measured command includes this process's

    import ocelstream as ocel

    options = {"target_format": case.format, "keep_parts": case.keep_parts, "on_problem": id}
    target = fresh(case.name)
    with distributed.Client(address) as client, distributed.get_task_stream(client) as stream:
        began = time.time()
        ocel.convert(source, target, scheduler=client, **options)
        ended = time.time()
    tasks = sorted(
        (step["start"], step["stop"], task["key"].partition(".")[2].partition("-")[0])
        for task in stream.data
        for step in task["startstops"]
    )

    def times(*names: str) -> list[float]:
        return [stop - start for start, stop, name in tasks if not names or name in names]

    idle, reached = 0.0, began
    for start, stop, _ in [*tasks, (ended, ended, "")]:
        idle, reached = idle + max(0, start - reached), max(reached, stop)
    joining = sum(times("join_text", "zip_tables")) + max(times("join_table"), default=0)
    return idle, joining, sum(times()) - joining


def serial_shares(address: str) -> None:
    harness.heading(
        [
            "pair",
            "input: MB",
            "planning: s",
            "joining: s",
            "parallel: s",
            "serial share",
            f"1 TB on {CORES} cores: minutes",
        ]
    )
    for case in CASES:
        source = harness.generated(LARGE)[case.source]
        rounds = [phases(case, source, address) for _ in range(ROUNDS)]
        planning, joining, parallel = map(median, zip(*rounds))
        serial, size = planning + joining, source.stat().st_size
        minutes = TERABYTE / size * (serial + parallel / CORES) / 60
        share = f"{serial / (serial + parallel):.1%}"
        harness.row(
            case.title, size // 10**6, planning, joining, f"{parallel:.1f}", share, round(minutes)
        )


def main() -> int:
    for size in (SMALL, LARGE):
        harness.generated(size)
    with dask_cluster(2) as cluster:
        targets = beside_jobs(cluster.address)
        serial_shares(cluster.address)
    return harness.verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
