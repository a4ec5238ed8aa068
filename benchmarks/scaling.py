"""Memory and time as the log grows: python -m benchmarks.scaling [--chart docs/memory.svg]"""

import argparse
import sys
from pathlib import Path

from benchmarks import harness
from benchmarks.chart import draw
from benchmarks.harness import PAIRS, PEERS, SMALL_MEMORY, fresh, measure, ours, peer

SMALL, LARGE = 100_000, 1_000_000
CHART_SIZES = (30_000, SMALL, 300_000, LARGE)
LARGEST_FOR_PM4PY = 300_000  # beyond, it takes minutes and many gigabytes


def flat_and_linear() -> int:
    logs = [harness.generated(size) for size in (SMALL, LARGE)]
    harness.heading(
        ["pair", "jobs", f"MB at {SMALL:,}", f"MB at {LARGE:,}", "memory ratio", "time ratio"]
    )
    peaks, growths, slowdowns = [], [], []
    for source, target in PAIRS:
        for jobs in ("1", "2"):
            options = ("--jobs", jobs, *SMALL_MEMORY)
            small, large = (
                measure(ours("convert", log[source], fresh(f"out.{target}"), *options))
                for log in logs
            )
            peaks.append(large.megabytes)
            growths.append(large.megabytes / small.megabytes)
            slowdowns.append(large.seconds / small.seconds)
            harness.row(
                f"{source} → {target}",
                jobs,
                round(small.megabytes),
                round(large.megabytes),
                growths[-1],
                slowdowns[-1],
            )
    return harness.verdict(
        {
            "at most 100 MB": max(peaks) <= 100,
            "within 15% of the memory for a tenth of the log": max(growths) <= 1.15,
            "ten times the log takes at most 15 times as long": max(slowdowns) <= 15,
        }
    )


def chart(path: Path) -> None:
    series: dict[str, dict[int, float]] = {name: {} for name in (*PEERS, "ocelstream")}
    for size in CHART_SIZES:
        source = harness.generated(size)["json"]
        series["ocelstream"][size] = measure(ours("convert", source, fresh("out.xml"))).megabytes
        for name in PEERS:
            if name != "pm4py" or size <= LARGEST_FOR_PM4PY:
                series[name][size] = measure(peer(name, source, fresh("out.xml"))).megabytes
    path.write_text(draw("Peak memory, JSON to XML", series), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chart", type=Path, help="only draw memory beside the peers, as SVG")
    if chart_path := parser.parse_args().chart:
        chart(chart_path)
    else:
        sys.exit(flat_and_linear())
