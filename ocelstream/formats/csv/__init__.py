"""The single table, `.ocel.csv`: a row for each event, and rows for objects between them."""

from ocelstream.formats.table import Match
from ocelstream.formats.tabular.header import find_header

FIXED = ("id", "activity", "timestamp")


def recognise(head: bytes) -> Match:
    return Match.POSSIBLE if find_header(head, FIXED) else Match.NO
