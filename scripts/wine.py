"""CPython for Windows on a Linux machine: fetches it, compiles the twins for it, and runs it.

It needs micromamba, and Debian's wine, wine64 and gcc-mingw-w64-x86-64, which it installs if it
may. The rest is kept in OCELSTREAM_TOOLS, by default ~/.cache/ocelstream, and can be deleted.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from packaging.requirements import Requirement

import hatch_build

TOOLS = Path(os.environ.get("OCELSTREAM_TOOLS") or Path.home() / ".cache" / "ocelstream")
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


def conda_python(version: str, folder: Path, platform: str) -> bool:
    """False if conda-forge has no such version."""
    if not (folder / "conda-meta" / "complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        command = ["micromamba", "create", "-qy", "-p", str(folder), "--platform", platform]
        command += ["--override-channels", "-c", "conda-forge", f"python={version}"]
        if subprocess.run(command, stdout=subprocess.DEVNULL).returncode:
            return False
        (folder / "conda-meta" / "complete").touch()
    return True


def pip_for_windows(version: str, requirements: Iterable[str], *command: str | Path) -> None:
    """pip would judge the markers by this machine, so they are judged here."""
    markers = _ON_WINDOWS | {"python_version": version, "python_full_version": f"{version}.0"}
    wanted = [
        f"{each.name}{each.specifier}"
        for each in map(Requirement, requirements)
        if each.marker is None or each.marker.evaluate(markers)
    ]
    options = ["--platform", "win_amd64", "--python-version", version, "--only-binary=:all:"]
    subprocess.run([sys.executable, "-m", "pip", "-qq", *command, *options, *wanted], check=True)


def compiled_twins(version: str, python: Path) -> dict[Path, Path]:
    """Each module for that interpreter, with its place in the project."""
    short, folder = version.replace(".", ""), TOOLS / "twins"
    modules, commands = {}, []
    for extension in hatch_build.translated(sorted(hatch_build.PACKAGE.rglob("*.pyx")), folder):
        suffix, source = f".cp{short}-win_amd64.pyd", Path(extension.sources[0])
        modules[module := source.with_suffix(suffix)] = Path(
            *extension.name.split(".")
        ).with_suffix(suffix)
        if not module.exists() or module.stat().st_mtime < source.stat().st_mtime:
            options = [
                "-shared",
                "-O2",
                "-s",
                "-static-libgcc",
                "-DMS_WIN64",
                "-I",
                python / "include",
            ]
            commands.append(
                [_COMPILER, *options, source, python / f"python{short}.dll", "-o", module]
            )
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        [*pool.map(subprocess.check_call, commands)]
    return modules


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
