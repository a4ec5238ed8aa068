"""What a second core gains, and how quickly the command starts: python -m benchmarks.cores"""

import sys
from pathlib import Path
from statistics import median

from benchmarks import harness
from benchmarks.harness import Command, fresh, measure, ours

ROUNDS = 5


def convert(source: Path, name: str, jobs: int) -> Command:
    return ours("convert", source, fresh(name), "--jobs", str(jobs))


def main() -> int:
    files, shares = harness.generated(300_000), []
    harness.heading(["pair", "gain of `--jobs 2`", "gain of two runs side by side", "share"])
    for source, target in (("json", "xml"), ("xml", "json")):
        gains, ideals = [], []
        for _ in range(ROUNDS):
            alone = measure(convert(files[source], f"a.{target}", 1)).seconds
            gains.append(alone / measure(convert(files[source], f"a.{target}", 2)).seconds)
            both = measure(*(convert(files[source], f"{name}.{target}", 1) for name in "ab"))
            ideals.append(2 * alone / both.seconds)
        shares.append(median(gain / ideal for gain, ideal in zip(gains, ideals, strict=True)))
        harness.row(f"{source} → {target}", median(gains), median(ideals), shares[-1])
    click = [sys.executable, "-c", "import click"]
    start = median(measure(ours("--version")).seconds / measure(click).seconds for _ in range(30))
    print(f"\n`--version` takes {start:.2f} times as long as starting Python and importing click")
    return harness.verdict(
        {"a share of at least 0.8": min(shares) >= 0.8, "a start within 3 times": start < 3}
    )


if __name__ == "__main__":
    sys.exit(main())
