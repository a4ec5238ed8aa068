"""The everyday jobs beside a peer, on ids in no order: python -m benchmarks.jobs [--rounds N]

For a stage or SQL the peer is r4pm from JSON to JSON: the least that a tool in memory must do.
For a conversion it is r4pm doing the same, and for `build` DuckDB making the bare Parquet tables.
For `pseudonymise` it is our own `convert`.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks import harness, tables
from benchmarks.harness import WORK, Command, fresh, measure, ours, peer

# The names are those of the generated log.
STAGES = [
    "filter IN out.json --exclude-object-type Clerk --prune",
    "filter IN out.json --exclude-object-type Line",
    "filter IN out.json --until 2024-01-08 --whole Order --prune",
    "sample IN out.json --object-type Order --fraction 0.5",
    "sort IN out.json",
    "repair IN out.json",
    "validate IN",
    "stats IN",
    "flatten IN out.csv --object-type Order",
]
STAGE_MEAN, WORST_STAGE = 0.7, 1.1
CONVERSIONS = {
    ("ocel.zip", "json"): 0.6,
    ("json", "ocel.zip"): 0.5,
    ("ocel.csv", "json"): 2,
    ("json", "ocel.csv"): 1,
}
BUILD_LIMIT, PSEUDONYMS_LIMIT = 3, 4
COUNT = "select ocel_event_type, ocel_object_type, count(*) from relations group by all"
EDIT = "update events set ocel_time = ocel_time + interval 1 hour"
_BARE_TABLES = """import duckdb, sys
table, folder = sys.argv[1:]
db = duckdb.connect(config={"threads": 2})
db.execute("create table events as from read_csv(?) order by time", [table])
db.execute('''create table links as select id, kind, kind || ':' || target as target
    from (unpivot (select id, "order", item from events)
          on "order", item into name kind value target)''')
for query, to, more in [
    ('select * exclude ("order", item) from events', "", ", partition_by activity"),
    ("from links", "/links.parquet", ""),
    ("select distinct target, kind from links", "/objects.parquet", ""),
]:
    db.execute(f"copy ({query}) to '{folder}{to}' (format parquet, compression zstd{more})")"""


def jobs(events: int) -> Iterator[tuple[str, Command, Command, float]]:
    """Each is its name, our command, the peer's, and the largest ratio that is wanted."""
    log = harness.generated_json(events, scattered=True)
    for line in STAGES:
        words = (log if w == "IN" else WORK / w if w[:4] == "out." else w for w in line.split())
        yield f"`{line}`", ours(*words), peer("r4pm", log, WORK / "out.json"), WORST_STAGE
    for (ending, other), limit in CONVERSIONS.items():
        files: tuple[Path, Path] = log.with_suffix(f".{ending}"), WORK / f"out.{other}"
        if not files[0].exists():
            measure(ours("convert", log, files[0]))
        yield (
            f"`convert` .{ending} to .{other}",
            ours("convert", *files),
            peer("r4pm", *files),
            limit,
        )
    again = peer("r4pm", log, WORK / "out.json")
    yield "`query`, a count by two types", ours("query", log, "--sql", COUNT), again, 1
    own = ours("query", log.with_suffix(".ocel.zip"), "--sql", COUNT)
    yield "`query`, the same from a bundle", own, again, 0.5
    yield "`edit` of every event", ours("edit", log, WORK / "out.json", "--sql", EDIT), again, 2
    (key := WORK / "key").write_text("only for this benchmark")
    own = ours("pseudonymise", log, WORK / "out.json", "--key-file", key, "--shift-days", "30")
    yield "`pseudonymise`", own, ours("convert", log, WORK / "out.json"), PSEUDONYMS_LIMIT
    table = tables.table_of(rows := events * 5 // 3)
    own = ours("build", table, WORK / "out.ocel.zip", *tables.FLAGS.split())
    other = [sys.executable, "-c", _BARE_TABLES, table, WORK / "out.tables"]
    yield f"`build` of {rows:,} rows to a bundle", own, other, BUILD_LIMIT


def run(command: Command) -> harness.Usage:
    for path in WORK.glob("out.*"):
        fresh(path.name)
    return measure(command)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=300_000)
    parser.add_argument("--rounds", type=int, default=3)
    given, ratios, targets = parser.parse_args(), [], {}
    harness.heading(["job", "s", "MB", "peer: s", "peer: MB", "over the peer"])
    for name, own, other, limit in jobs(given.events):
        turns = [(run(own), run(other)) for _ in range(given.rounds)]
        ratios.append(median(first.seconds / second.seconds for first, second in turns))
        cells = []
        for usages in zip(*turns):
            cells += [
                f"{median(u.seconds for u in usages):.1f}",
                round(max(u.megabytes for u in usages)),
            ]
        harness.row(name, *cells, ratios[-1])
        targets[f"{name}: at most {limit}"] = ratios[-1] <= limit
        memory = 500 if "--sql" in own else 250 if ".zip" in str(own) else 100
        targets[f"{name}: within {memory} MB"] = max(u.megabytes for u, _ in turns) <= memory
    mean = geometric_mean(ratios[: len(STAGES)])
    targets[f"the stages' mean of {mean:.2f} is at most {STAGE_MEAN}"] = mean <= STAGE_MEAN
    return harness.verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
