"""OCEL 2.0 JSON."""

from ocelstream.formats.table import LOOK_AHEAD, Match
from ocelstream.formats.text.first_bytes import json_flavour


def recognise(head: bytes) -> Match:
    if json_flavour(head) == "document":
        return Match.CERTAIN
    is_all_blank = len(head) >= LOOK_AHEAD and head.isspace()  # the reader gets past any amount
    return Match.POSSIBLE if is_all_blank or head.lstrip().startswith(b"{") else Match.NO
