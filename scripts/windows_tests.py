"""What scripts/test-windows runs. The tests get a copy of the checkout on Wine's drive C."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from hatch_build import ROOT
from scripts import wine
from scripts.toolchain import conda_python

VERSION = "3.11"
PYTHON, COPY = wine.DRIVE / "python-for-tests", wine.DRIVE / "checkout of ocelstream"
_ONLY_FOR_LINTING = ("cython", "import-linter", "mypy", "ruff")
# Lines that are added to other packages, for what they ask of Windows and Wine 8 cannot do.
_MENDS = {
    "psutil/_pswindows.py": "Process.name = lambda self: 'python.exe'",  # pm4py asks at its start
    "distributed/metrics.py": "time, monotonic = timemod.time, timemod.monotonic",
}


def install_packages() -> None:
    lock, installed = (ROOT / "requirements-dev.lock").read_text(), PYTHON / "installed.lock"
    if installed.exists() and installed.read_text() == lock:
        return
    wanted = [each for each in wine.locked() if each.name not in _ONLY_FOR_LINTING]
    packages = PYTHON / "Lib" / "site-packages"
    options = ["--no-deps", "--no-compile", "--upgrade", "--target"]
    wine.pip_for_windows(VERSION, wanted, "install", *options, packages)
    (packages / "ocelstream.pth").write_text(wine.windows_path(COPY))
    for name, line in _MENDS.items():
        with open(packages / name, "a") as file:
            file.write(f"\n{line}\n")
    installed.write_text(lock)


def copy_checkout() -> None:
    shutil.rmtree(COPY, ignore_errors=True)
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(listing, cwd=ROOT, text=True).split("\0")
    files = {ROOT / name: Path(name) for name in names if (ROOT / name).is_file()}
    for file, place in (files | wine.compiled_twins(VERSION, PYTHON)).items():
        (COPY / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(file, COPY / place)


def main(*arguments: str) -> int:
    wine.prepare()
    if not conda_python(VERSION, PYTHON, "win-64"):
        sys.exit(f"Python {VERSION} for Windows could not be fetched.")
    install_packages()
    copy_checkout()
    variables = wine.libraries_of(PYTHON)
    if shared := os.environ.get("OCELSTREAM_SHARED"):
        variables["OCELSTREAM_SHARED"] = wine.windows_path(Path(shared).resolve())
    python = wine.windows_path(PYTHON / "python.exe")
    wine.run(python, "-m", "ocelstream", "--version", **variables)
    options = ["--quiet", "--numprocesses", "auto", "-rfEs"]
    return wine.run(python, "-m", "pytest", *options, *arguments, cwd=COPY, **variables)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
