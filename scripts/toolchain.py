"""Other interpreters than the one that runs this, and the compiled twins for them.

All of it is kept in OCELSTREAM_TOOLS, by default ~/.cache/ocelstream, and can be deleted.
"""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path

import hatch_build

TOOLS = Path(os.environ.get("OCELSTREAM_TOOLS") or Path.home() / ".cache" / "ocelstream")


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


def twins_by(compiler: list[str | Path], suffix: str, *libraries: Path) -> dict[Path, Path]:
    """Each module, with its place in the project. Those that are up to date are kept."""
    modules, commands = {}, []
    for extension in hatch_build.translated(sorted(hatch_build.PACKAGE.rglob("*.pyx")), _folder()):
        source, place = Path(extension.sources[0]), Path(*extension.name.split("."))
        modules[module := source.with_suffix(suffix)] = place.with_suffix(suffix)
        if not module.exists():
            commands.append([*compiler, "-shared", "-O2", "-s", source, *libraries, "-o", module])
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        [*pool.map(subprocess.check_call, commands)]
    return modules


def _folder() -> Path:
    """One for each state of the sources, since several checkouts may share the tools."""
    sources = sorted([*hatch_build.PACKAGE.rglob("*.p[xy][dx]"), Path(hatch_build.__file__)])
    return TOOLS / "twins" / sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:16]
