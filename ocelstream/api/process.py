"""What the command line needs of the system. It imports this at its start, so this is light."""

from collections.abc import Iterator
from contextlib import contextmanager

from ocelstream.storage.streams import stand_in_for_closed_streams, write_text_as_utf8
from ocelstream.storage.system import (
    SEPARATORS,
    TerminalLock,
    identity_of,
    is_pipe,
    usable_cores,
    widen_pipe,
    writing_to_a_pipe,
)

__all__ = [
    "SEPARATORS",
    "TerminalLock",
    "identity_of",
    "is_pipe",
    "own_process",
    "stand_in_for_closed_streams",
    "usable_cores",
    "widen_pipe",
    "write_text_as_utf8",
    "writing_to_a_pipe",
]


@contextmanager
def own_process() -> Iterator[None]:
    """No other program's code runs here, so some precautions of the library can be dropped."""
    from ocelstream.engine.garbage_collection import relaxed_collector
    from ocelstream.storage.sqlite.isolation import claim_process

    claim_process()
    with relaxed_collector():
        yield
