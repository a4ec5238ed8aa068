"""Looking and cutting, beside `filter --prune`: python -m benchmarks.stories [--events N]

The log has ids in no order. A chain of objects shows whether `--hops all` is linear.
"""

import argparse
import sys
from datetime import UTC, datetime
from pathlib import Path

import ocelstream as ocel
from benchmarks import harness
from benchmarks.harness import fresh, measure, ours

# IN and OUT stand for the files, ORDER for an order's id, and CLERK for one with very many events.
COMMANDS = [
    "stats IN",
    "stats IN --html OUT",
    "show IN ORDER CLERK",
    "filter IN OUT --object ORDER --hops 2 --through Line --prune",
    "filter IN OUT --object ORDER --hops all --prune",
    "filter IN OUT --since 2024-02 --until 2024-03 --whole Order --prune",
    "filter IN OUT --limit 1000 --prune",
    "split IN PARTS --by month",
    "split IN PARTS --events 400",
]
_PASS_OVER_OBJECTS = """import ocelstream, sys
next(r for r in ocelstream.read(sys.argv[1]) if isinstance(r, ocelstream.Event))"""


def chain(length: int) -> Path:
    """Each event joins an object to the next, and the ids sort in no relation to that order."""
    ids = [f"o{number * 2654435761 % 2**32}" for number in range(length)]
    with ocel.Writer(path := fresh("chain.json")) as log:
        log.write(ocel.ObjectType("Link"))
        log.write(ocel.EventType("Join"))
        for id in ids:
            log.write(ocel.Object(id, "Link"))
        for pair in zip(ids, ids[1:]):  # noqa: RUF007
            log.write(ocel.Event(pair[0], "Join", datetime(2024, 1, 1, tzinfo=UTC), {}, pair))
    return path


def first_ids(source: Path) -> dict[str, str]:
    found: dict[str, str] = {}
    for record in ocel.read(source):
        if isinstance(record, ocel.Object):
            found.setdefault(record.type.upper(), record.id)
        if {"ORDER", "CLERK"} <= found.keys():
            break
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    source = harness.generated_json(parser.parse_args().events, scattered=True)
    words: dict[str, str | Path] = {"IN": source, **first_ids(source)}

    def run(command: str) -> harness.Usage:
        files = words | {"OUT": fresh("out.json"), "PARTS": fresh("parts") / "{}.json"}
        return measure(ours(*(files.get(word, word) for word in command.split())))

    harness.heading(["command", "s", "MB", "over `filter --prune`"])
    baseline, ratios, peaks = run("filter IN OUT --prune"), [], []
    harness.row("`filter IN OUT --prune`", round(baseline.seconds), round(baseline.megabytes), "")
    for command in COMMANDS:
        usage = run(command)
        ratios.append(usage.seconds / baseline.seconds)
        peaks.append(usage.megabytes)
        harness.row(f"`{command}`", round(usage.seconds), round(usage.megabytes), ratios[-1])
    measure(ours("convert", source, database := fresh("log.sqlite")))
    in_sqlite = measure(ours("show", database)).seconds
    glance, passing = ours("show", source), [sys.executable, "-c", _PASS_OVER_OBJECTS, source]
    rounds = [(measure(glance).seconds, measure(passing).seconds) for _ in range(5)]
    in_text, objects = map(min, zip(*rounds))
    short, long = (
        measure(
            ours("filter", chain(n), fresh("out.json"), "--object", "o0", "--hops", "all")
        ).seconds
        for n in (10_000, 100_000)
    )
    for name in ("parts", "out.json", "log.sqlite", "chain.json"):
        fresh(name)
    print(f"\n`show` takes {in_sqlite:.2f} s on SQLite, and {in_text:.2f} s on JSON.")
    print(f"Passing over the objects of the JSON takes {objects:.2f} s.")
    print(f"A chain of 100,000 objects takes {long:.1f} s, and one of 10,000 takes {short:.1f} s.")
    return harness.verdict(
        {
            "each within 100 MB": max(peaks) <= 100,
            "each at most 3 times `filter --prune`": max(ratios) <= 3,
            "`show` on SQLite within a second": in_sqlite <= 1,
            "`show` on JSON no longer than passing over the objects": in_text <= objects,
            "ten times the chain takes at most 12 times as long": long <= 12 * short,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
