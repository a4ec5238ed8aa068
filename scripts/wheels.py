"""What scripts/build-wheels runs: a pure wheel, and compiled ones for Linux and 64-bit Windows.

The interpreters come from conda-forge. Each wheel is installed outside the checkout, and must
convert a log to the same bytes as the checkout does.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

import ocelstream
from hatch_build import ROOT
from scripts import wine
from scripts.toolchain import TOOLS, conda_python, twins_by

VERSIONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
DIST, LOG = ROOT / "dist", ROOT / "fixtures" / "bikes.json"
# What the package needs on Windows, with what that needs in turn. pip there says if one is missing.
_NEEDED = """apsw backports-zstd click colorama ijson isal jinja2 lxml markupsafe orjson tqdm tzdata
xopen zlib-ng"""
# Like `python -m`, but without the function that `shutil` would copy with, which Wine 8 lacks.
_RUN_MODULE = """import _winapi, runpy, sys
vars(_winapi).pop("CopyFile2", None)
runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)"""
# Without a helper process, --jobs would only be slow. On Windows a venv starts it by a launcher.
_CHECK = """import os, subprocess, sys
from ocelstream.storage.helper import Helper
command, loops, log = sys.argv[1:]
assert (helper := Helper()).call(os.getpid) != os.getpid()
helper.close()
assert loops in subprocess.check_output([command, "--version"], text=True)
subprocess.check_call([command, "convert", log, "log.sqlite", "--quiet"])
subprocess.check_call([command, "convert", "log.sqlite", "log.xml", "--quiet"])"""


def wheel_with(modules: dict[Path, Path], tag: str) -> Path:
    """Each module comes with its place in the project. The hook that would compile is left out."""
    with open(ROOT / "pyproject.toml", "rb") as file:
        project = tomllib.load(file)
    del project["tool"]["hatch"]["build"]["targets"]["wheel"]["hooks"]
    builder = WheelBuilder(str(ROOT), config=project)
    included = {str(module): str(place) for module, place in modules.items()}
    given = {"tag": tag, "pure_python": not modules, "force_include": included}
    defaults = builder.get_default_build_data()
    builder.get_default_build_data = lambda: defaults | given  # type: ignore[method-assign]
    return Path(next(builder.build(directory=str(DIST), versions=["standard"])))


def for_linux(version: str) -> Path | None:
    python = linux_python(version)
    if python is None:
        return None
    short, machine = version.replace(".", ""), os.uname().machine
    headers = python.parent.parent / "include" / f"python{version}"
    command = ["cc", "-fPIC", "-I", headers]
    modules = twins_by(command, f".cpython-{short}-{machine}-linux-gnu.so")
    wheel = wheel_with(modules, f"cp{short}-cp{short}-linux_{machine}")
    check_on_linux(python, wheel, "compiled")
    return wheel


def for_windows(version: str) -> Path | None:
    folder, short = wine.DRIVE / f"python{version}", version.replace(".", "")
    if not conda_python(version, folder, "win-64"):
        return None
    # Wine 8 crashes in this module, and `platform`, which pip uses, can do without it.
    (folder / "DLLs" / "_wmi.pyd").unlink(missing_ok=True)
    wheel = wheel_with(wine.compiled_twins(version, folder), f"cp{short}-cp{short}-win_amd64")
    check_on_windows(version, folder, wheel)
    return wheel


def linux_python(version: str) -> Path | None:
    folder, platform = (
        TOOLS / f"python{version}",
        f"linux-{os.uname().machine.removeprefix('x86_')}",
    )
    return folder / "bin" / "python" if conda_python(version, folder, platform) else None


def check_on_linux(python: Path, wheel: Path, loops: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        programs = Path(folder, "venv", "bin")
        subprocess.check_call([python, "-m", "venv", programs.parent])
        pip = [programs / "python", "-m", "pip", "-qq"]
        subprocess.check_call([*pip, "install", "--no-compile", wheel])
        subprocess.check_call(
            [programs / "python", "-c", _CHECK, programs / "ocelstream", loops, LOG], cwd=folder
        )
        compare(Path(folder))


def check_on_windows(version: str, interpreter: Path, wheel: Path) -> None:
    """Windows' own pip installs it, from files that are fetched here."""
    pip = next((interpreter / "Lib" / "ensurepip" / "_bundled").glob("pip-*.whl"))

    def run(*command: str | Path, **variables: str) -> None:
        words = [wine.windows_path(word) if isinstance(word, Path) else word for word in command]
        if wine.run(*words, cwd=folder, **wine.libraries_of(interpreter) | variables):
            sys.exit(f"{wheel.name} failed under Wine")

    with tempfile.TemporaryDirectory(dir=wine.DRIVE) as name:
        folder = Path(name)
        needed = [each for each in wine.locked() if each.name in _NEEDED.split()]
        wine.pip_for_windows(version, needed, "download", "--no-deps", "--dest", folder)
        programs, python = folder / "venv" / "Scripts", interpreter / "python.exe"
        run(python, "-c", _RUN_MODULE, "venv", "--without-pip", programs.parent)
        options = ["install", "--no-compile", "--no-index", "--find-links", folder]
        install = [programs / "python.exe", "-c", _RUN_MODULE, "pip", "-qq", *options, wheel]
        run(*install, PYTHONPATH=wine.windows_path(pip))
        run(programs / "python.exe", "-c", _CHECK, programs / "ocelstream.exe", "compiled", LOG)
        compare(folder)


def compare(folder: Path) -> None:
    ocelstream.convert(ROOT / "fixtures" / "bikes.sqlite", folder / "expected.xml")
    if (folder / "log.xml").read_bytes() != (folder / "expected.xml").read_bytes():
        sys.exit("The wheel has written other bytes than the checkout.")


def main(*versions: str) -> int:
    wine.prepare()
    shutil.rmtree(DIST, ignore_errors=True)
    check_on_linux(Path(sys.executable), pure := wheel_with({}, "py3-none-any"), "pure Python")
    print(f"built and tried {pure.name}", flush=True)
    builders: dict[str, Callable[[str], Path | None]] = {"Linux": for_linux, "Windows": for_windows}
    are_all_there = True
    for version in versions or VERSIONS:
        for system, build in builders.items():
            wheel = build(version)
            are_all_there &= wheel is not None
            lack = f"Python {version} for {system} cannot be had"
            print(f"built and tried {wheel.name}" if wheel else lack, flush=True)
    return 1 if versions and not are_all_there else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
