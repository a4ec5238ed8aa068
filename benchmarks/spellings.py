"""One log in the spellings that people have, on one core: python -m benchmarks.spellings"""

import json
import re
import sys
import zlib
from collections.abc import Callable
from multiprocessing import Process
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import harness
from benchmarks.harness import WORK, fresh, measure, ours

EVENTS, ROUNDS = 100_000, 3
EVENT_TYPES = 800


def each_event(change: Callable[[Any], object]) -> Callable[[Any], str]:
    def spell(log: Any) -> str:
        for event in log["events"]:
            change(event)
        return compact(log)

    return spell


def compact(log: Any, **options: Any) -> str:
    return json.dumps(log, separators=(",", ":"), **{"ensure_ascii": False, **options})


def values_as_strings(log: Any) -> str:
    for record in log["objects"] + log["events"]:
        for entry in record["attributes"]:
            entry["value"] = str(entry["value"])
    return compact(log)


def many_types(log: Any) -> str:
    copies = -(-EVENT_TYPES // len(log["eventTypes"]))
    log["eventTypes"] = [
        {**declared, "name": f"{declared['name']} {number}"}
        for declared in log["eventTypes"]
        for number in range(copies)
    ]
    for event in log["events"]:
        event["type"] += f" {zlib.crc32(event['id'].encode()) % copies}"
    return compact(log)


def misfits(log: Any) -> str:
    for declared in log["eventTypes"]:
        declared["attributes"].append({"name": "age", "type": "integer"})
    return undeclared(log)


undeclared = each_event(lambda event: event["attributes"].append({"name": "age", "value": "old"}))
SPELLINGS: dict[str, Callable[[Any], str]] = {
    "as ocelstream writes it": compact,
    "keys in alphabetical order": lambda log: compact(log, sort_keys=True),
    "values as strings": values_as_strings,
    "offsets and fractions in times": lambda log: re.sub(r'(\d)Z"', r'\1.250+02:00"', compact(log)),
    "escapes in every id": lambda log: compact(log, ensure_ascii=True).replace("-", "\\u002d"),
    f"{EVENT_TYPES} event types": many_types,
    "an undeclared attribute in every event": undeclared,
    "a value that does not fit in every event": misfits,
}


def spell(title: str, source: Path, target: Path) -> None:
    text = SPELLINGS[title](json.loads(source.read_bytes()))
    target.write_text(text, "utf-8")


def main() -> int:
    source = harness.generated(EVENTS)["json"]
    harness.heading(["JSON to XML", "s", "over the first", "over Python"])
    for number, title in enumerate(SPELLINGS):
        # In another process, so that this one stays small.
        worker = Process(target=spell, args=(title, source, WORK / f"spelling-{number}.json"))
        worker.start()
        worker.join()

        def seconds(number: int, pure: bool = False) -> float:
            command = ours("convert", WORK / f"spelling-{number}.json", fresh("out.xml"))
            return measure(["env", f"OCELSTREAM_PURE={pure:d}", *command], one_core=True).seconds

        rounds = [(seconds(number), seconds(0)) for _ in range(ROUNDS)]
        own = median(own for own, _ in rounds)
        over_first = median(own / first for own, first in rounds)
        harness.row(title, own, over_first, own / seconds(number, pure=True))
    return 0


if __name__ == "__main__":
    sys.exit(main())
