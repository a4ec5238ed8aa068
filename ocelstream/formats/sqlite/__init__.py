"""OCEL 2.0 SQLite, and the three tables in which pm4py stores OCEL 1.0."""

from ocelstream.formats.table import Match
from ocelstream.storage.sqlite.in_helper import SQLITE_MAGIC


def recognise(head: bytes) -> Match:
    return Match.CERTAIN if head.startswith(SQLITE_MAGIC) else Match.NO
