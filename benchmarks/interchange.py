"""Memory for bundles, CSV, OCEL 1.0, flatten and Arrow: python -m benchmarks.interchange"""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import FORMATS, SMALL_MEMORY, Command, fresh, measure

SIZES = (300_000, 1_000_000)  # at the first, the caches are already full

_THROUGH_ARROW = """import sys, ocelstream as ocel
tables = ocel.to_arrow(ocel.read(sys.argv[1]), on_problem=id, memory=2**24)
for _ in ocel.from_arrow(tables, memory=2**24): pass"""


def ours(*arguments: str | Path) -> Command:
    return harness.ours(*arguments, *SMALL_MEMORY)


def tasks(size: int) -> Iterator[tuple[str, bool, Command]]:
    """A name, whether it loads pyarrow, and the command."""
    log = harness.generated(size)["json"]
    for format, ending in (("bundle", "zip"), ("bundle-csv", "zip"), ("csv", "csv")):
        file, is_arrow = fresh(f"{format}-{size}.ocel.{ending}"), format == "bundle"
        yield f"json → {format}", is_arrow, ours("convert", log, file, "--to", format)
        yield f"{format} → json", is_arrow, ours("convert", file, fresh("out.json"))
    for format in FORMATS:
        older = harness.as_older_log(log, format)
        yield f"OCEL 1.0 {format} → json", False, ours("convert", older, fresh("out.json"))
    for format in ("xes", "csv", "parquet"):
        options = ("--object-type", "Order", "--object-values")
        command = ours("flatten", log, fresh(f"out.{format}"), *options)
        yield f"flatten to {format}", format == "parquet", command
    yield "`to_arrow`, then `from_arrow`", True, [sys.executable, "-c", _THROUGH_ARROW, log]


def main() -> int:
    smaller = [measure(command) for _, _, command in tasks(SIZES[0])]
    harness.heading(["task", *(f"MB at {size:,}" for size in SIZES), f"s at {SIZES[1]:,}"])
    peaks: dict[bool, list[float]] = {True: [], False: []}
    growths: dict[bool, list[float]] = {True: [], False: []}
    for small, (name, is_arrow, command) in zip(smaller, tasks(SIZES[1]), strict=True):
        large = measure(command)
        peaks[is_arrow].append(large.megabytes)
        growths[is_arrow].append(large.megabytes / small.megabytes)
        harness.row(name, round(small.megabytes), round(large.megabytes), round(large.seconds))
    return harness.verdict(
        {
            "at most 250 MB with pyarrow": max(peaks[True]) <= 250,
            "at most 100 MB without": max(peaks[False]) <= 100,
            "with pyarrow, within 15% of the smaller log": max(growths[True]) <= 1.15,
            "without, within 15% of the smaller log": max(growths[False]) <= 1.15,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
