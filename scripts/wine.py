"""CPython for Windows on a Linux machine: fetches it, compiles the twins for it, and runs it.

It needs micromamba, and Debian's wine, wine64 and gcc-mingw-w64-x86-64, which it installs as root.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from packaging.requirements import Requirement

from hatch_build import ROOT
from scripts.toolchain import TOOLS, twins_by

PREFIX = TOOLS / "wine"
DRIVE = PREFIX / "drive_c"
_COMPILER = "x86_64-w64-mingw32-gcc"
_DEBIAN_PACKAGES = ["wine", "wine64", "gcc-mingw-w64-x86-64"]
_ON_WINDOWS = {
    "sys_platform": "win32",
    "platform_system": "Windows",
    "os_name": "nt",
    "platform_machine": "AMD64",
}
_ENVIRONMENT = {
    "WINEPREFIX": str(PREFIX),
    "WINEDEBUG": "-all",
    # NumPy needs the C library that comes with Python, and a crash must not wait for a debugger.
    "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d;mscoree=d;mshtml=d",
    "LC_ALL": "C.UTF-8",  # for the names of files; the code page is still 1252
}
# Wine 8 lacks this function, without which no extension that is written in Rust loads.
_RANDOM_BYTES = """#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE to, SIZE_T n) { return RtlGenRandom(to, n); }
"""
_NOT_FOR_WINDOWS = ("PYTHON", "TMP", "TEMP", "VIRTUAL_ENV", "SSL_CERT", "REQUESTS_CA")


def prepare() -> None:
    if not shutil.which("micromamba"):
        sys.exit("This needs micromamba, to fetch Python for Windows from conda-forge.")
    if not (shutil.which("wine") and shutil.which(_COMPILER)):
        install = ["apt-get", "install", "-qq", "-y", "--no-install-recommends", *_DEBIAN_PACKAGES]
        if not shutil.which("apt-get") or os.geteuid():
            sys.exit(f"This needs Wine and MinGW. On Debian: sudo {' '.join(install)}")
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        subprocess.run(install, check=True, stdout=subprocess.DEVNULL)
    if not DRIVE.exists():
        TOOLS.mkdir(parents=True, exist_ok=True)
        run("wineboot", "--init", cwd=TOOLS, quiet=True)
        run("winecfg", "/v", "win10", quiet=True)
    if not (library := DRIVE / "windows" / "system32" / "bcryptprimitives.dll").exists():
        command = [_COMPILER, "-shared", "-x", "c", "-", "-o", library]
        subprocess.run(command, input=_RANDOM_BYTES, text=True, check=True)


def locked() -> list[Requirement]:
    return [*map(Requirement, (ROOT / "requirements-dev.lock").read_text().splitlines())]


def pip_for_windows(
    version: str, requirements: Iterable[Requirement], *command: str | Path
) -> None:
    """pip would judge the markers by this machine, so they are judged here."""
    markers = _ON_WINDOWS | {"python_version": version, "python_full_version": f"{version}.0"}
    wanted = [
        f"{each.name}{each.specifier}"
        for each in requirements
        if each.marker is None or each.marker.evaluate(markers)
    ]
    options = ["--platform", "win_amd64", "--python-version", version, "--only-binary=:all:"]
    subprocess.run([sys.executable, "-m", "pip", "-qq", *command, *options, *wanted], check=True)


def compiled_twins(version: str, python: Path) -> dict[Path, Path]:
    """Each module for the interpreter in that folder, with its place in the project."""
    short = version.replace(".", "")
    compiler = [_COMPILER, "-static-libgcc", "-DMS_WIN64=", "-I", python / "include"]
    return twins_by(compiler, f".cp{short}-win_amd64.pyd", python / f"python{short}.dll")


def libraries_of(python: Path) -> dict[str, str]:
    """The variable by which the interpreter in that folder finds its libraries."""
    return {"WINEPATH": windows_path(python / "Library" / "bin")}


def run(*command: str | Path, cwd: Path = DRIVE, quiet: bool = False, **variables: str) -> int:
    """Through pipes, since Python may not start under Wine if its standard streams are files."""
    inherited = {n: v for n, v in os.environ.items() if not n.startswith(_NOT_FOR_WINDOWS)}
    with subprocess.Popen(
        ["wine", *command],
        cwd=cwd,
        env=inherited | _ENVIRONMENT | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        assert process.stdin is not None
        assert process.stdout is not None
        process.stdin.close()
        while data := os.read(process.stdout.fileno(), 2**16):
            if not quiet:
                sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()
    return process.returncode


def windows_path(path: Path) -> str:
    inside = path.is_relative_to(DRIVE)
    return (f"C:/{path.relative_to(DRIVE)}" if inside else f"Z:{path}").replace("/", "\\")
