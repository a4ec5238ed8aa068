"""OCEL 2.0 XML."""

from ocelstream.formats.table import Match
from ocelstream.formats.text.first_bytes import xml_flavour


def recognise(head: bytes) -> Match:
    if xml_flavour(head) == "ocel2":
        return Match.CERTAIN
    return Match.LIKELY if head.lstrip().startswith(b"<") else Match.NO
