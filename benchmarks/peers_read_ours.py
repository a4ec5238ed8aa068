"""Do we and the peers read each other's files? python -m benchmarks.peers_read_ours [LOG]

Each peer reads each of our outputs and writes JSON, whose counts must be those of the log. Then
each writes bundles and .ocel.csv for us. pm4py drops events and objects without a relation between
them, so the log is pruned first.
"""

import sys
from pathlib import Path

import ocelstream as ocel
from benchmarks import harness
from benchmarks.harness import FORMATS, PEERS, fresh, measure, peer

OURS = {f"ours.{format}": format for format in FORMATS} | {
    "ours.ocel.zip": "bundle",
    "ours-csv.ocel.zip": "bundle-csv",
    "ours-folder": "bundle",
    "ours-csv-folder": "bundle-csv",
    "ours.ocel.csv": "csv",
}
THEIRS = {
    "r4pm": ("theirs.ocel.zip", "theirs.ocel-parquet.zip", "theirs.ocel.csv"),
    "pm4py": ("theirs.ocel.zip", "theirs-csv.ocel.zip", "theirs.ocel.csv"),
}


def counts(path: Path) -> tuple[int, ...]:
    found = ocel.stats(ocel.read(path, on_problem=lambda problem: None))
    return found.events, found.objects, found.e2o, found.o2o


def main(log: str | None = None) -> int:
    source, agreed = fresh("pruned.json"), {}
    ocel.write(ocel.filter(ocel.read(log or harness.generated(2000)["json"]), prune=True), source)
    expected = counts(source)
    print("events, objects, e2o, o2o:", expected)
    harness.heading(["we write", *(f"{name} reads" for name in PEERS)])
    for file, format in OURS.items():
        ocel.convert(source, fresh(file), target_format=format, on_problem=lambda problem: None)
        found = []
        for name in PEERS:
            measure(peer(name, harness.WORK / file, theirs := fresh("theirs.json")))
            found.append(counts(theirs))
            agreed[f"{name} reads {file}"] = found[-1] == expected
        harness.row(file, *found)
    harness.heading(["peer", "writes", "we read"])
    for name, files in THEIRS.items():
        for file in files:
            measure(peer(name, source, theirs := fresh(file)))
            agreed[f"we read {name}'s {file}"] = counts(theirs) == expected
            harness.row(name, file, counts(theirs))
    return harness.verdict(agreed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
