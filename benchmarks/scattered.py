"""Every command and format on ids in no order: python -m benchmarks.scattered [WORD...]

Each task runs on a large scattered log, on a tenth of it, and on a large log with ordered ids.
With words, only the tasks that have one of them run. The word `others` stands for the comparisons
with r4pm and with OCEL 2.0.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import commands, harness
from benchmarks.harness import Command, Usage, fresh, measure, ours, peer

MOST_TRAFFIC = 12  # times the size of the JSON, for each input

# IN stands for the log as JSON, `log.ENDING` for it in another format, and `older.FORMAT` for it
# as OCEL 1.0.
COMMANDS = [
    *(command.replace("OUT", "out.json") for command in commands.COMMANDS),
    "flatten IN out.csv --object-type Order",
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


def beside_others(large: Path, small: Path) -> dict[str, bool]:
    bundle, older = fresh("log.ocel.zip"), harness.as_older_log(small, "xml")
    alike = fresh("log.xml")  # with as little in it as OCEL 1.0 holds
    measure(ours("convert", small, bundle))
    measure(ours("convert", older, alike))
    json, xml = fresh("out.json"), fresh("out.xml")

    def seconds(command: Command) -> float:
        fresh(json.name), fresh(xml.name)
        return measure(command).seconds

    harness.heading(["task", "s", "the other: s", "ratio"])
    targets = {}
    for name, one, other, limit in (
        ("`validate`, over r4pm to XML", ours("validate", large), peer("r4pm", large, xml), 1.5),
        ("`stats`, over r4pm to XML", ours("stats", large), peer("r4pm", large, xml), 1.5),
        ("bundle → json, over r4pm", ours("convert", bundle, json), peer("r4pm", bundle, json), 1),
        ("XML 1.0 over 2.0", ours("convert", older, json), ours("convert", alike, json), 3),
    ):
        rounds = [(seconds(one), seconds(other)) for _ in range(2)]
        ratio = median(first / second for first, second in rounds)
        harness.row(name, *map(median, zip(*rounds)), ratio)
        targets[f"{name}: at most {limit}"] = ratio <= limit
    return targets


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
    targets = {
        target + "".join(f"; not `{command}`" for command in missed): not missed
        for target, missed in misses.items()
    }
    if not given.words or "others" in given.words:
        targets |= beside_others(*logs[:2])
    return harness.verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
