"""Mutates a mapping, its tables or XES. `scripts/fuzz.py` runs this for longer."""

import random
import re
import shutil
import tempfile
from pathlib import Path

import ocelstream as ocel
from tests.building.test_tables import XES
from tests.fuzzing import mutate
from tests.support import FIXTURES, dump, ignore

_VALUE = re.compile(rb'"[^"\n]*"|\{[^{}\n]*\}|true')
_OTHER_VALUES = (
    b'1 -1.5 true [] {} [1] [[]] "" "*" "{" "{x}" "%s" "\\u0000" 2025-03-03 {a=1}'.split()
)


def check_build_mutant(number):
    """Returns whether it gave a log, which must then be valid."""
    rng = random.Random(number)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(FIXTURES / "shop", scratch, dirs_exist_ok=True))
        (folder / "old.xes").write_bytes(XES)
        start = folder / rng.choice(["old.xes", "shop.toml", "shop.toml"])
        tables = sorted(folder.glob("*.csv")) if start.suffix == ".toml" else []
        victim = rng.choice([start] * 7 + tables)
        data = victim.read_bytes()
        if victim.suffix == ".toml" and rng.random() < 0.7:  # most other mutants are not TOML
            values = [*_VALUE.finditer(data)]
            old, new = (
                rng.choice(values),
                rng.choice([rng.choice(values)[0], rng.choice(_OTHER_VALUES)]),
            )
            victim.write_bytes(data[: old.start()] + new + data[old.end() :])
        else:
            victim.write_bytes(mutate(data, rng))
        try:
            records = list(ocel.build(start, on_problem=ignore, memory=rng.choice([None, 1])))
        except (ocel.OcelError, FileNotFoundError, IsADirectoryError):
            return False
    # A misfit of XES is kept, as in any log that is read.
    is_xes = start.suffix == ".xes"
    ocel.check(ocel.repair(records, on_problem=ignore) if is_xes else records)
    assert dump(records, "json", on_problem=ignore), f"mutant {number}"
    return True
