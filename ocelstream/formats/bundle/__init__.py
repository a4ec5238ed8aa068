"""The bundle: a table for each type and each kind of relation, in a ZIP archive or a folder."""

from ocelstream.formats.table import Match
from ocelstream.storage.input.source import ZIP_MAGIC

METADATA = "ocel-meta.json"


def recognise(head: bytes) -> Match:
    return Match.CERTAIN if head.startswith(ZIP_MAGIC) else Match.NO
