"""The library beside the command: python -m benchmarks.library"""

import sys
from statistics import median

from benchmarks import harness
from benchmarks.harness import fresh, measure, ours

EVENTS, ROUNDS = 300_000, 5
CONDITION = "amount > 900"

_PIPELINE = """import sys, ocelstream as ocel
ocel.write(ocel.filter(ocel.read(sys.argv[1]), where=sys.argv[3]), sys.argv[2], jobs=2)"""


def beside_the_command() -> dict[str, bool]:
    harness.heading(["input", "command: s", "`write(filter(read(…)), jobs=2)`: s", "ratio"])
    ratios = []
    for format, log in sorted(harness.generated(EVENTS).items()):
        rounds = [
            (
                measure(ours("filter", log, fresh("out.xml"), "--where", CONDITION, "-j", "2")),
                measure([sys.executable, "-c", _PIPELINE, log, fresh("out.xml"), CONDITION]),
            )
            for _ in range(ROUNDS)
        ]
        ratios.append(median(library.seconds / command.seconds for command, library in rounds))
        harness.row(format, *(median(r.seconds for r in runs) for runs in zip(*rounds)), ratios[-1])
    return {"the library within 1.1 times the command": max(ratios) <= 1.1}


if __name__ == "__main__":
    sys.exit(harness.verdict(beside_the_command()))
