"""Time and peak memory beside r4pm and pm4py, for all six pairs: python -m benchmarks.speed

The tools take turns, and a ratio is the median of the ratios within each round, because a shared
machine's speed drifts.
"""

import argparse
import json
import sys
from multiprocessing import Process
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks import harness
from benchmarks.harness import PAIRS, PEERS, WORK, Usage, fresh, measure, ours, peer

MEANS = {"ours": 0.33, "one core": 0.4}  # over r4pm
ALLOWANCE = 1.25  # on the means, for other logs than the plain generated one
PAIR_LIMITS = {("ours", "r4pm"): 0.6, ("ours", "pm4py"): 0.2, ("one core", "pm4py"): 0.25}
BUNDLE_LIMIT = 0.5
_SLOW = ("pm4py", "pure")  # the second is ours without the compiled twins


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="a log of your own, in one or more formats"
    )
    parser.add_argument("--events", type=int, default=300_000)
    parser.add_argument("--like", type=Path, help="repeat this log, in place of the generated one")
    parser.add_argument(
        "--as", dest="style", choices=["indented", *PEERS], help="rewrite the log first"
    )
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--rounds", type=int, default=3, help="pm4py and pure Python run only once")
    parser.add_argument(
        "--impatient", action="store_true", help="no one-core runs; stop pm4py once it has lost"
    )
    given = parser.parse_args()
    files = (
        harness.in_every_format(given.files)
        if given.files
        else harness.generated(given.events, given.like)
    )
    if given.style:
        files = restyled(files, given.style)
    print(", ".join(f"{path.name} {path.stat().st_size / 10**6:.0f} MB" for path in files.values()))
    modes = ["ours"] if given.impatient else ["ours", "one core", "pure"]
    tools = [*modes, *given.peers]
    versus = [(mode, name) for name in given.peers for mode in modes]
    if given.impatient:
        print("pm4py is stopped early, so its figures are lower bounds")
    harness.heading(["pair", *(f"{t}: s, MB" for t in tools), *(f"{m} / {n}" for m, n in versus)])
    ratios: dict[tuple[str, str], list[float]] = {key: [] for key in versus}
    peak = 0.0
    for source, target in PAIRS:
        runs = take_turns(tools, files[source], target, given.rounds, given.impatient)
        for mode, name in versus:
            ratios[mode, name].append(
                median(a.seconds / b.seconds for a, b in zip(runs[mode], runs[name]))
            )
        peak = max(peak, *(run.megabytes for mode in modes for run in runs[mode]))
        cells = map(described, runs.values())
        harness.row(f"{source} → {target}", *cells, *(found[-1] for found in ratios.values()))
    harness.row("geometric mean", *[""] * len(tools), *map(geometric_mean, ratios.values()))
    is_plain = not (given.style or given.like)
    found = targets(ratios, peak, is_plain=is_plain)
    if is_plain and "r4pm" in given.peers:
        found |= to_a_bundle(files["json"], given.rounds)
    return harness.verdict(found)


def to_a_bundle(source: Path, rounds: int) -> dict[str, bool]:
    runs = take_turns(["ours", "r4pm"], source, "ocel.zip", rounds, impatient=False)
    ratio = median(a.seconds / b.seconds for a, b in zip(*runs.values()))
    harness.heading(["pair", "ours: s, MB", "r4pm: s, MB", "ours / r4pm"])
    harness.row("json → bundle", *map(described, runs.values()), ratio)
    return {f"to a bundle over r4pm at most {BUNDLE_LIMIT}": ratio <= BUNDLE_LIMIT}


def described(runs: list[Usage]) -> str:
    return f"{median(run.seconds for run in runs):.1f}, {max(run.megabytes for run in runs):.0f}"


def take_turns(
    tools: list[str], source: Path, target: str, rounds: int, impatient: bool
) -> dict[str, list[Usage]]:
    runs: dict[str, list[Usage]] = {tool: [] for tool in tools}
    for number in range(rounds):
        for tool in tools if number == 0 else [tool for tool in tools if tool not in _SLOW]:
            out = fresh(f"out.{target}")
            command = peer(tool, source, out) if tool in PEERS else ours("convert", source, out)
            command = ["env", "OCELSTREAM_PURE=1", *command] if tool == "pure" else command
            patience = None
            if impatient and tool == "pm4py":
                patience = runs["ours"][0].seconds / PAIR_LIMITS["ours", "pm4py"]
            runs[tool].append(measure(command, one_core=tool == "one core", patience=patience))
    return runs


def targets(
    ratios: dict[tuple[str, str], list[float]], peak: float, *, is_plain: bool
) -> dict[str, bool]:
    found = {"each process within 100 MB": peak <= 100}
    for mode, limit in MEANS.items():
        limit *= 1 if is_plain else ALLOWANCE
        if over_r4pm := ratios.get((mode, "r4pm")):
            target = f"{mode}: the mean over r4pm at most {limit:.2f}"
            found[target] = geometric_mean(over_r4pm) <= limit
    for (mode, name), limit in PAIR_LIMITS.items():
        if (mode, name) in ratios and (is_plain or name == "pm4py"):
            found[f"{mode}: every pair over {name} at most {limit}"] = (
                max(ratios[mode, name]) <= limit
            )
    return found


def restyled(files: dict[str, Path], style: str) -> dict[str, Path]:
    result = {format: WORK / f"{path.stem}-{style}.{format}" for format, path in files.items()}
    if style == "indented":
        result["sqlite"] = files["sqlite"]
    for format, path in result.items():
        if path.exists():
            continue
        if style in PEERS:
            measure(peer(style, files["json"], path))
        else:  # in another process, so that this one stays small
            worker = Process(target=indent, args=(files[format], path))
            worker.start()
            worker.join()
    return result


def indent(source: Path, target: Path) -> None:
    if source.suffix == ".json":
        target.write_text(json.dumps(json.loads(source.read_bytes()), indent=2))
    else:
        from lxml import etree

        tree = etree.parse(source, etree.XMLParser(remove_blank_text=True))
        tree.write(target, encoding="utf-8", pretty_print=True)


if __name__ == "__main__":
    sys.exit(main())
