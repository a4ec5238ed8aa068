"""Compiles the patterns that repeat a group possessively, as in `(?:a|b)*+`.

Such a repeat never backtracks, so it takes linear time and no memory. Before Python 3.11.5 (Debian
12 has 3.11.2) it kept what a failed last round had consumed. A last alternative that always fails
makes it give that back.
"""

import re
import sys
from typing import AnyStr

_NEEDS_WORKAROUND = sys.version_info < (3, 11, 5)


def compile_possessive(pattern: AnyStr, flags: int = re.DOTALL) -> re.Pattern[AnyStr]:
    if _NEEDS_WORKAROUND and isinstance(pattern, str):
        pattern = re.sub(r"(?=\)\*\+)", "|(?!)", pattern)
    elif _NEEDS_WORKAROUND and isinstance(pattern, bytes):
        pattern = re.sub(rb"(?=\)\*\+)", b"|(?!)", pattern)
    return re.compile(pattern, flags)
