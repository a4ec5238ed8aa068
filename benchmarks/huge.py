"""A huge scattered log in the default memory: python -m benchmarks.huge [GIGABYTES]

It goes JSON → SQLite → XML, and through `validate` and `diff`. That needs about five times the
log's size in free disk space, here and in TMPDIR together.
"""

import math
import random
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import WORK, fresh, measure, ours

CAP = 256 * 2**20  # of address space, for each process
SAMPLE_EVENTS = 4000

_LAYOUT = rb'(.*"objects":\[)(.*)(\n\],\n"events":\[)(.*)(\n\]\n\}\n)'
_UUID = re.compile(rb"[0-9a-f]{8}-[0-9a-f-]{27}")
_DIGITS = b"0123456789abcdef"


def multiply(sample: Path, copies: int, target: Path) -> None:
    """Repeat a log of ours with other UUIDs, as text, which is far quicker than generating."""
    header, objects, between, events, footer = re.findall(_LAYOUT, sample.read_bytes(), re.S)[0]
    with open(target, "wb") as out:
        for before, copy in ((header, _copier(objects)), (between, _copier(events))):
            for number in range(copies):
                out.write((b"," if number else before) + copy(number))
        out.write(footer)


def _copier(records: bytes) -> Callable[[int], bytes]:
    """Each copy exchanges the digits of the ids in a way of its own."""
    ids, template = (
        b" ".join(_UUID.findall(records)),
        _UUID.sub(b"%b", records.replace(b"%", b"%%")),
    )

    def copy(number: int) -> bytes:
        shuffled = bytes(random.Random(number).sample(_DIGITS, len(_DIGITS)))
        return template % tuple(ids.translate(bytes.maketrans(_DIGITS, shuffled)).split())

    return copy


def main(gigabytes: float = 10) -> int:
    sample = harness.generated_json(SAMPLE_EVENTS, scattered=True)
    copies = math.ceil(gigabytes * 10**9 / sample.stat().st_size) + 1
    if shutil.disk_usage(WORK).free < 5 * gigabytes * 10**9:
        sys.exit(f"{WORK} has too little free space; ask for fewer gigabytes")
    json, sqlite, xml = (fresh(f"huge.{format}") for format in ("json", "sqlite", "xml"))
    peaks = []
    try:
        multiply(sample, copies, json)
        size = json.stat().st_size
        print(f"{copies * SAMPLE_EVENTS:,} events, {size / 10**9:.1f} GB of JSON")
        harness.heading(["step", "s", "MB", "traffic", "GB of the last file"])
        # `measure` stops the run if `validate` finds an error, or `diff` a difference.
        for command, *files in (
            ("convert", json, sqlite),
            ("convert", sqlite, xml),
            ("validate", json),
            ("diff", json, xml),
        ):
            usage = measure(ours(command, *files), memory_cap=CAP)
            peaks.append(usage.megabytes)
            step = f"`{command} {' '.join(file.name for file in files)}`"
            figures = (
                round(usage.seconds),
                round(usage.megabytes),
                usage.traffic / size / (2 if command == "diff" else 1),
            )
            harness.row(step, *figures, files[-1].stat().st_size / 10**9)
    finally:
        for path in (json, sqlite, xml):
            path.unlink(missing_ok=True)
    return harness.verdict({"each step within 100 MB": max(peaks) <= 100})


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
