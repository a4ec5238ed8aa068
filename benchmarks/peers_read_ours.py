"""Do r4pm and pm4py read what we write? python -m benchmarks.peers_read_ours [LOG]

Each peer reads each of our outputs and writes JSON, whose counts must be those of the log. pm4py
drops events and objects without a relation between them, so the log is pruned first.
"""

import sys
from pathlib import Path

import ocelstream as ocel
from benchmarks import harness
from benchmarks.harness import FORMATS, PEERS, fresh, measure, peer


def counts(path: Path) -> tuple[int, ...]:
    found = ocel.stats(ocel.read(path, on_problem=lambda problem: None))
    return found.events, found.objects, found.e2o, found.o2o


def main(log: str | None = None) -> int:
    source, agreed = log or harness.generated(2000)["json"], {}
    harness.heading(["format", "events, objects, e2o, o2o", *PEERS])
    for format in FORMATS:
        written = fresh(f"ours.{format}")
        ocel.write(ocel.filter(ocel.read(source), prune=True), written)
        found = []
        for name in PEERS:
            measure(peer(name, written, theirs := fresh("theirs.json")))
            found.append(counts(theirs))
            agreed[f"{name} reads our {format}"] = found[-1] == counts(written)
        harness.row(format, counts(written), *found)
    return harness.verdict(agreed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
