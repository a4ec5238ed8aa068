"""What the command line needs of the system. It imports this at its start, so this is light."""

from ocelstream.storage.streams import write_text_as_utf8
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
    "usable_cores",
    "widen_pipe",
    "write_text_as_utf8",
    "writing_to_a_pipe",
]
