"""Every command and format on ids in no order: python -m benchmarks.scattered [WORD...]

Each task runs on a large scattered log, on a tenth of it, and on a large log with ordered ids.
With words, only the tasks that have one of them run.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import WORK, Usage, fresh, measure, ours, peer

MOST_TRAFFIC = 12  # times the size of the JSON, for each input

# IN stands for the log as JSON, and `log.ENDING` for the log in another format.
COMMANDS = [
    "filter IN out.json --since 2024-01-15 --where amount>900",
    "filter IN out.json --exclude-object-type Line",
    "filter IN out.json --exclude-object-type Clerk --prune",
    "project IN out.json --drop-attribute note",
    "validate IN",
    "stats IN",
    "repair IN out.json",
    "sort IN out.json",
    "sample IN out.json --object-type Order --fraction 0.5",
    "diff IN IN",
    "merge IN IN -o out.json",
    "flatten IN out.csv --object-type Order",
]
ENDINGS = {
    "xml": "",
    "jsonl": "",
    "sqlite": "",
    "ocel.zip": "",
    "csv.ocel.zip": " --to bundle-csv",
    "ocel.csv": "",
}


def tasks() -> Iterator[list[str]]:
    """A later command of a task reads what an earlier one wrote."""
    for ending, options in ENDINGS.items():
        yield [f"convert IN log.{ending}{options}", f"convert log.{ending} out.json"]
    yield from ([command] for command in COMMANDS)


def run(task: list[str], source: Path, *options: str) -> list[Usage]:
    usages, files = [], {"IN": source}
    for command in task:
        for word in command.split():
            if word.startswith(("log.", "out.")) and word not in files:
                files[word] = fresh(word)
        usages.append(measure(ours(*(files.get(w, w) for w in command.split()), *options)))
    for word in files.keys() - {"IN"}:
        fresh(word)
    return usages


def traffic_of(command: str, usage: Usage, source: Path) -> float:
    return usage.traffic / source.stat().st_size / max(command.split().count("IN"), 1)


def memory_limit(command: str) -> int:
    return 250 if " log.ocel.zip" in command else 100  # with pyarrow, and without


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--events", type=int, default=3_000_000)
    given = parser.parse_args()
    logs = (
        harness.generated_json(given.events, scattered=True),
        harness.generated_json(given.events // 10, scattered=True),
        harness.generated_json(given.events),
    )
    sizes = [log.stat().st_size for log in logs]
    print(", ".join(f"{log.name} {size / 10**6:.0f} MB" for log, size in zip(logs, sizes)))
    harness.heading(["command", "s", "MB", "traffic", "over a tenth", "per byte, over ordered"])
    misses: dict[str, list[str]] = {}

    def hold(target: str, command: str, holds: bool) -> None:
        misses.setdefault(target, []).extend([] if holds else [command])

    for task in tasks():
        if given.words and not any(word in task[0] for word in given.words):
            continue
        for command, large, small, ordered in zip(task, *(run(task, log) for log in logs)):
            traffic, growth = traffic_of(command, large, logs[0]), large.seconds / small.seconds
            disorder = large.seconds / sizes[0] / (ordered.seconds / sizes[2])
            cells = round(large.seconds), round(large.megabytes), f"{traffic:.1f}", f"{growth:.1f}"
            harness.row(f"`{command}`", *cells, disorder)
            hold(f"traffic at most {MOST_TRAFFIC} times the JSON", command, traffic <= MOST_TRAFFIC)
            hold("at most 12 times as long as a tenth", command, growth <= 12)
            hold("per byte at most 1.5 times as long as ordered", command, disorder <= 1.5)
            hold("within 100 MB, or 250", command, large.megabytes <= memory_limit(command))
            if command in ("validate IN", "stats IN"):
                r4pm = measure(peer("r4pm", logs[0], fresh("out.xml"))).seconds
                (WORK / "out.xml").unlink()
                harness.row("r4pm, to XML", round(r4pm), "", "", "", "")
                hold("at most 1.5 times r4pm's conversion", command, large.seconds <= 1.5 * r4pm)
    return harness.verdict(
        {target + "".join(f"; not `{c}`" for c in found): not found for target, found in misses.items()}
    )


if __name__ == "__main__":
    sys.exit(main())
