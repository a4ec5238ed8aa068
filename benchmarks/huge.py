"""A huge log goes JSON → SQLite → XML under a memory cap: python -m benchmarks.huge [GIGABYTES]

It needs about five times the log's size in free disk space, here and in TMPDIR together.
"""

import math
import re
import shutil
import sys
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import WORK, fresh, measure, ours

CAP = 256 * 2**20  # of address space, for each process
SAMPLE_EVENTS = 4000


def multiply(sample: Path, copies: int, target: Path) -> None:
    """Repeat a log of ours with fresh ids, as text, which is ten times as fast as generating."""
    pattern = rb'(.*"objects":\[)(.*)(\n\],\n"events":\[)(.*)(\n\]\n\}\n)'
    header, objects, between, events, footer = re.findall(pattern, sample.read_bytes(), re.DOTALL)[
        0
    ]
    with open(target, "wb") as out:
        for before, records in ((header, objects), (between, events)):
            for n in range(copies):
                out.write(b"," if n else before)
                renamed = records.replace(b'"id":"', b'"id":"%d-' % n)
                out.write(renamed.replace(b'"objectId":"', b'"objectId":"%d-' % n))
        out.write(footer)


def main(gigabytes: float = 10) -> None:
    sample = harness.generated(SAMPLE_EVENTS)["json"]
    copies = math.ceil(gigabytes * 10**9 / sample.stat().st_size)
    if shutil.disk_usage(WORK).free < 5 * gigabytes * 10**9:
        sys.exit(f"{WORK} has too little free space; ask for fewer gigabytes")
    json, sqlite, xml = (fresh(f"huge.{format}") for format in ("json", "sqlite", "xml"))
    try:
        multiply(sample, copies, json)
        print(f"{copies * SAMPLE_EVENTS:,} events, {json.stat().st_size / 10**9:.1f} GB of JSON")
        harness.heading(["step", "s", "MB", "GB of the second file"])
        for command, first, second in (
            ("convert", json, sqlite),
            ("convert", sqlite, xml),
            ("diff", json, xml),
        ):
            usage = measure(ours(command, first, second), memory_cap=CAP)
            step = f"`{command} {first.name} {second.name}`"
            harness.row(
                step, round(usage.seconds), round(usage.megabytes), second.stat().st_size / 10**9
            )
        print("\nno differences")  # or `diff` would have failed
    finally:
        for path in (json, sqlite, xml):
            path.unlink(missing_ok=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
