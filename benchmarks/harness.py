"""What the benchmarks share: logs, the peers' environments, and measuring a whole process."""

import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

WORK = Path(os.environ.get("OCELSTREAM_BENCHMARK_WORK") or Path(__file__).parent / "work")
FORMATS = ("json", "xml", "sqlite")
PAIRS = list(itertools.permutations(FORMATS, 2))
SMALL_MEMORY = ("--memory", "16MB")  # which the smaller of two logs fills too

Command = Sequence[str | Path]

# Each peer has an environment of its own: pm4py uses r4pm's reader if it finds it.
_PEER_PROGRAMS = {
    "r4pm": """import r4pm, sys
r4pm.export_item(r4pm.import_item('OCEL', sys.argv[1]), sys.argv[2])""",
    "pm4py": """import pm4py, os, sys
a, b = sys.argv[1:]
def kind(path):
    return os.path.splitext(path)[1][1:].replace('zip', '') or 'bundle'
log = getattr(pm4py, 'read_ocel2_' + kind(a))(a)
storage = {'storage_format': 'csv'} if b.endswith('-csv.ocel.zip') else {}
getattr(pm4py, 'write_ocel2_' + kind(b))(log, b, **storage)""",
}
PEERS = tuple(_PEER_PROGRAMS)
# With Polars 2, totem-tool 0.1.0 drops each object that has no relation to another.
_COMPANIONS = {"pm4py": ["pyarrow"], "totem-tool": ["polars<2"]}


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak resident size of the largest process
    traffic: int  # the bytes that all its processes read and wrote, if the system tells


def ours(*arguments: str | Path) -> Command:
    return [sys.executable, "-m", "ocelstream", *arguments]


def peer(name: str, source: Path, target: Path) -> Command:
    """The command with which a peer converts a file."""
    return [python_with(name), "-c", _PEER_PROGRAMS[name], source, target]


def python_with(package: str) -> Path:
    """That of an environment for this package alone. The first call installs it."""
    folder = WORK / package
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        packages = [package, *_COMPANIONS.get(package, ())]
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        (folder / "installed").touch()
    return python


def measure(command: Command, *, one_core: bool = False, patience: float | None = None) -> Usage:
    """A child's peak includes this process's, so keep that small.

    After `patience` seconds it is stopped, and the result is a lower bound.
    """

    def prepare() -> None:
        if one_core:
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        if patience:
            signal.setitimer(signal.ITIMER_REAL, patience)

    with tempfile.TemporaryFile() as said:
        start, before = time.perf_counter(), traffic()
        process = subprocess.Popen(command, stdout=said, stderr=said, preexec_fn=prepare)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, -signal.SIGALRM):
            said.seek(0)
            sys.exit(f"{command!r} failed:\n{said.read().decode()[-2000:]}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Usage(time.perf_counter() - start, peak / 10**6, traffic() - before)


def traffic() -> int:
    """Of this process, and of all its children that have ended."""
    with suppress(FileNotFoundError):
        counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
        return int(counts["rchar"]) + int(counts["wchar"])
    return 0


def generated(events: int, like: Path | None = None) -> dict[str, Path]:
    """One log in each format."""
    return in_every_format([generated_json(events, like)])


def generated_json(events: int, like: Path | None = None, *, scattered: bool = False) -> Path:
    """It is made once, and kept."""
    WORK.mkdir(parents=True, exist_ok=True)
    name = like.name.partition(".")[0] if like else "scattered" if scattered else "warehouse"
    path = WORK / f"{name}-{events}.json"
    if not path.exists():
        options = ["--like", like] if like else ["--scattered"] if scattered else []
        measure([sys.executable, "-m", "benchmarks.generate", str(events), path, *options])
    return path


def as_older_log(log: Path, format: str) -> Path:
    """As OCEL 1.0. It is made once, and kept."""
    path = WORK / f"{log.stem}-older.{format}"
    if not path.exists():
        measure([sys.executable, "-m", "benchmarks.older_logs", log, path])
    return path


def in_every_format(files: list[Path]) -> dict[str, Path]:
    """The files by format. The formats that are missing are converted from the first."""
    WORK.mkdir(parents=True, exist_ok=True)
    found = {file.suffix[1:]: file for file in files if file.suffix[1:] in FORMATS}
    for format in set(FORMATS) - found.keys():
        path = found[format] = WORK / f"{files[0].stem}.{format}"
        if not path.exists() or path.stat().st_mtime < files[0].stat().st_mtime:
            measure(ours("convert", files[0], path, "--force"))
    return found


def fresh(name: str) -> Path:
    """A path to write to, at which nothing exists."""
    shutil.rmtree(WORK / name, ignore_errors=True)
    (WORK / name).unlink(missing_ok=True)
    return WORK / name


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def heading(titles: Iterable[str]) -> None:
    titles = list(titles)
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def verdict(targets: dict[str, bool]) -> int:
    """Print which targets hold, and return the exit code."""
    print()
    for target, holds in targets.items():
        print(f"{'holds' if holds else 'MISSED'}: {target}")
    return 0 if all(targets.values()) else 1
