"""Ten times the log, with ids in no order: python -m benchmarks.scattered [WORD...]

Each task runs on a large log and on a tenth of it. A stage also runs on the tenth with so little
memory that its ids go to disk. With words, only the tasks that have one of them run.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import Usage, fresh, measure, ours
from benchmarks.jobs import STAGES

MOST_TRAFFIC = 12  # times the size of the JSON, for each input

STAGE_GROWTH, CONVERSION_GROWTH, STEP_TO_DISK = 13, 12, 2
TOO_LITTLE_FOR_IDS = ("--memory", "4MB")

# IN stands for the log as JSON, `log.ENDING` for it in another format, and `older.FORMAT` for it
# as OCEL 1.0.
COMMANDS = [
    *STAGES,
    "filter IN out.json --since 2024-01-15 --where amount>900",
    "project IN out.json --drop-attribute note",
    "diff IN IN",
    "merge IN IN -o out.json",
]
OLDER = [f"convert older.{format} out.json" for format in harness.FORMATS]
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
    yield from ([command] for command in [*OLDER, *COMMANDS])


def run(task: list[str], source: Path, *options: str) -> list[Usage]:
    usages, files = [], {"IN": source}
    for command in task:
        for word in command.split():
            if word.startswith(("log.", "out.")) and word not in files:
                files[word] = fresh(word)
            elif word.startswith("older."):
                files[word] = harness.as_older_log(source, word.removeprefix("older."))
        usages.append(measure(ours(*(files.get(w, w) for w in command.split()), *options)))
    for word in files:
        fresh(word)  # which leaves the inputs alone, since they have other names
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
    logs = [harness.generated_json(given.events // part, scattered=True) for part in (1, 10)]
    print(", ".join(f"{log.name} {log.stat().st_size / 10**6:.0f} MB" for log in logs))
    harness.heading(["command", "s", "MB", "traffic", "over a tenth", "ids on disk"])
    misses: dict[str, list[str]] = {}

    def hold(target: str, command: str, holds: bool) -> None:
        misses.setdefault(target, []).extend([] if holds else [command])

    for task in tasks():
        if given.words and not any(word in task[0] for word in given.words):
            continue
        for command, large, small in zip(task, *(run(task, log) for log in logs)):
            traffic, growth = traffic_of(command, large, logs[0]), large.seconds / small.seconds
            cells = [
                round(large.seconds),
                round(large.megabytes),
                f"{traffic:.1f}",
                f"{growth:.1f}",
            ]
            most, step = STAGE_GROWTH if command in STAGES else CONVERSION_GROWTH, None
            if command in STAGES:
                step = run(task, logs[1], *TOO_LITTLE_FOR_IDS)[0].seconds / small.seconds
                hold(f"on disk at most {STEP_TO_DISK} times as long", command, step <= STEP_TO_DISK)
            harness.row(f"`{command}`", *cells, "" if step is None else f"{step:.1f}")
            hold(f"traffic at most {MOST_TRAFFIC} times the JSON", command, traffic <= MOST_TRAFFIC)
            hold(f"at most {most} times as long as a tenth", command, growth <= most)
            hold("within 100 MB, or 250", command, large.megabytes <= memory_limit(command))
    return harness.verdict(
        {
            target + "".join(f"; not `{command}`" for command in missed): not missed
            for target, missed in misses.items()
        }
    )


if __name__ == "__main__":
    sys.exit(main())
