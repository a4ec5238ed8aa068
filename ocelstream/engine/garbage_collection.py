"""Python's cycle collector runs every few hundred allocations, and records form no cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RELAXED_THRESHOLD = 50_000


@contextmanager
def relaxed_collector() -> Iterator[None]:
    """Collect less often for a while. The host program gets its settings back."""
    first, *others = gc.get_threshold()
    if not 0 < first < _RELAXED_THRESHOLD:
        yield
        return
    gc.set_threshold(_RELAXED_THRESHOLD, *others)
    try:
        yield
    finally:
        gc.set_threshold(first, *others)
