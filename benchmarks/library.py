"""The library beside the command, and the compiled twins beside Python:
python -m benchmarks.library"""

import subprocess
import sys
from itertools import product
from statistics import median

from benchmarks import harness
from benchmarks.harness import fresh, measure, ours

EVENTS, ROUNDS = 300_000, 5
CONDITION = "amount > 900"

_PIPELINE = """import sys, ocelstream as ocel
ocel.write(ocel.filter(ocel.read(sys.argv[1]), where=sys.argv[3]), sys.argv[2], jobs=2)"""
_READING = """import sys, ocelstream as ocel
for record in ocel.read(sys.argv[1]): pass"""
_WRITING = """import gc, sys, time, ocelstream as ocel
records = list(ocel.read(sys.argv[1]))
gc.freeze()
start = time.perf_counter()
with ocel.Writer(sys.argv[2]) as log:
    for record in records: log.write(record)
print(time.perf_counter() - start)"""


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


def seconds(task: str, format: str, *, pure: bool) -> float:
    python = ["env", f"OCELSTREAM_PURE={pure:d}", sys.executable, "-c"]
    if task == "read":
        return measure(
            [*python, _READING, harness.generated(EVENTS)[format]], one_core=True
        ).seconds
    arguments = harness.generated(EVENTS // 3)["json"], fresh(f"out.{format}")
    return float(subprocess.check_output([*python, _WRITING, *arguments]))


def beside_python() -> dict[str, bool]:
    harness.heading(["task", "Python: s", "compiled: s", "gain"])
    gains = []
    for task, format in product(("read", "Writer"), ("json", "xml")):
        rounds = [[seconds(task, format, pure=pure) for pure in (True, False)] for _ in range(3)]
        gains.append(median(python / compiled for python, compiled in rounds))
        harness.row(f"`{task}`, {format}", *map(median, zip(*rounds)), gains[-1])
    return {"compiled, reading and a `Writer` at least 3 times as fast": min(gains) >= 3}


if __name__ == "__main__":
    sys.exit(harness.verdict(beside_the_command() | beside_python()))
