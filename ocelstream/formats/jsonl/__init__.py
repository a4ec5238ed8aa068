"""JSON Lines, our pipe format. docs/formats.md defines it."""

import re

from ocelstream.formats.table import Match
from ocelstream.formats.text.first_bytes import json_flavour

VERSION = 1


def recognise(head: bytes) -> Match:
    if json_flavour(head) == "lines":
        return Match.CERTAIN
    return Match.LIKELY if re.match(rb'\s*\{\s*"(id|attributes)"', head) else Match.NO
