"""The long fuzzing run: python -m scripts.fuzz [SECONDS] [FIRST_MUTANT]

A mutant is determined by its number, so a failure is repeated by starting from that number.
"""

import itertools
import sys
import time
import traceback

from ocelstream.model import twins
from tests.building.fuzzing import check_build_mutant
from tests.fuzzing import check_mutant, damaged_batch_is_harmless, more_seeds, seeds


def main(seconds: int = 600, first: int = 10_000) -> int:
    originals, deadline = seeds() + more_seeds(), time.monotonic() + seconds
    readable = failures = 0
    for number in itertools.count(first):
        try:
            if twins.compiled:
                damaged_batch_is_harmless(number)
            is_of_build = number % 4 == 0
            readable += (
                check_build_mutant(number) if is_of_build else check_mutant(number, originals)
            )
        except Exception:
            failures += 1
            print(f"mutant {number}: {traceback.format_exc(limit=-2)}")
        if time.monotonic() > deadline or failures >= 10:
            break
    print(f"{number - first + 1:,} mutants, {readable:,} readable, {failures} failures")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
