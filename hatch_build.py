"""Compiles the Cython twins. Without a C compiler, the package is built without them.

`python hatch_build.py` compiles what has changed, and puts it beside its source.
"""

import os
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
PACKAGE = ROOT / "ocelstream"
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")


class TwinsHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if version == "editable":
            compile_in_place()
        elif built := compile_twins(sorted(PACKAGE.rglob("*.pyx")), Path(self._folder.name)):
            build_data.update(pure_python=False, infer_tag=True)
            build_data["force_include"].update({str(f): str(to) for f, to in built.items()})

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()


def compile_in_place() -> None:
    """A change to any `.pxd` concerns all."""
    newest_header = max(path.stat().st_mtime for path in PACKAGE.rglob("*.pxd"))

    def is_stale(source: Path) -> bool:
        module = source.with_suffix(SUFFIX)
        changed = max(source.stat().st_mtime, newest_header)
        return not module.exists() or module.stat().st_mtime < changed

    if stale := [source for source in sorted(PACKAGE.rglob("*.pyx")) if is_stale(source)]:
        with tempfile.TemporaryDirectory(prefix=".build-", dir=ROOT) as folder:
            built = compile_twins(stale, Path(folder))
            for file, place in built.items():
                file.replace(ROOT / place)
        for module in () if built else PACKAGE.rglob(f"*{SUFFIX}"):
            module.unlink()


def translated(sources: list[Path], folder: Path) -> list[Any]:
    """Each as an extension of setuptools, whose C is in the folder and suits any system."""
    from Cython.Build import cythonize
    from setuptools import Extension

    os.chdir(ROOT)
    flags = [] if os.name == "nt" else ["-O2", "-g0", *os.environ.get("CFLAGS", "").split()]
    extensions = [
        Extension(".".join(place.with_suffix("").parts), [str(place)], extra_compile_args=flags)
        for place in (source.relative_to(ROOT) for source in sources)
    ]
    directives = {"language_level": 3, "auto_pickle": False, "binding": False}
    return cythonize(extensions, build_dir=str(folder), compiler_directives=directives, quiet=True)


def compile_twins(sources: list[Path], folder: Path) -> dict[Path, Path]:
    """Each module with its place in the project: all of them, or none."""
    from setuptools import Distribution
    from setuptools.errors import BaseError, CCompilerError

    places, in_c = [source.relative_to(ROOT) for source in sources], translated(sources, folder)
    build = Distribution({"ext_modules": in_c}).get_command_obj("build_ext")
    build.build_lib = build.build_temp = str(folder)
    build.parallel = True
    build.ensure_finalized()
    try:
        build.run()
    except (BaseError, CCompilerError, OSError) as failure:
        print(f"warning: nothing was compiled, so Python does all: {failure}", file=sys.stderr)
        return {}
    return {folder / place.with_suffix(SUFFIX): place.with_suffix(SUFFIX) for place in places}


if __name__ == "__main__":
    compile_in_place()
