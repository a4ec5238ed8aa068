"""Temporary disk space, over the size of the log as JSON (Linux): python -m benchmarks.disk"""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from benchmarks import harness
from benchmarks.commands import COMMANDS
from benchmarks.harness import fresh, ours


def in_use(folder: str, process: int) -> int:
    """Most temporary files have no name, so those that the process has open count too."""
    sizes = {}
    with suppress(OSError):  # files come and go
        for path in [*Path(folder).rglob("*"), *Path(f"/proc/{process}/fd").iterdir()]:
            if os.path.realpath(path).startswith(folder):
                sizes[path.stat().st_ino] = path.stat().st_size
    return sum(sizes.values())


def main() -> None:
    source = harness.generated(300_000)["json"]
    harness.heading(["command", "MB", "over the JSON"])
    for command in ["convert IN OUT --jobs 2", *COMMANDS]:
        files = {"IN": source, "OUT": fresh("disk.json")}
        arguments = [files.get(word, word) for word in command.split()]
        with tempfile.TemporaryDirectory() as folder:
            environment = {**os.environ, "TMPDIR": folder}
            running = subprocess.Popen(
                ours(*arguments, "--quiet"), env=environment, stdout=subprocess.DEVNULL
            )
            peak = 0
            while running.poll() is None:
                peak = max(peak, in_use(folder, running.pid))
                time.sleep(0.05)
        harness.row(f"`{command}`", round(peak / 10**6), peak / source.stat().st_size)


if __name__ == "__main__":
    main()
