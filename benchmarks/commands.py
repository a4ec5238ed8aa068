"""Every command against a one-core conversion of the same file: python -m benchmarks.commands"""

import argparse
import sys
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import WORK, fresh, measure, ours

# IN and OUT stand for the files. The names are those of the generated log.
COMMANDS = [
    "filter IN OUT --since 2024-01-15 --where amount>900",
    "filter IN OUT --exclude-object-type Line",
    "filter IN OUT --exclude-object-type Clerk --prune",
    "project IN OUT --drop-attribute note",
    "validate IN",
    "repair IN OUT",
    "stats IN",
    "sort IN OUT",
    "sample IN OUT --object-type Order --fraction 0.5",
    "diff IN IN",
    "merge IN IN -o OUT",
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    source = harness.generated(parser.parse_args().events)["json"]

    def run(command: str) -> harness.Usage:
        files: dict[str, Path] = {"IN": source, "OUT": fresh("out.json")}
        return measure(ours(*(files.get(word, word) for word in command.split())), one_core=True)

    harness.heading(["command", "s", "MB", "per input, over `convert`"])
    before, ratios, peaks = run("convert IN OUT"), [], []
    for command in COMMANDS:
        usage, after = run(command), run("convert IN OUT")
        baseline, before = (before.seconds + after.seconds) / 2, after
        ratios.append(usage.seconds / command.count("IN") / baseline)
        peaks.append(usage.megabytes)
        harness.row(f"`{command}`", round(usage.seconds), round(usage.megabytes), ratios[-1])
    (WORK / "out.json").unlink()
    return harness.verdict(
        {"at most 100 MB": max(peaks) <= 100, "at most 3 times `convert`": max(ratios) <= 3}
    )


if __name__ == "__main__":
    sys.exit(main())
