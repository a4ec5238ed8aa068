"""OCEL 1.0. It declares no types, so they are inferred while its records wait in an assembly."""

import re

from ocelstream.formats.table import Match
from ocelstream.formats.tabular.header import find_header
from ocelstream.formats.text.first_bytes import json_flavour, xml_flavour

CLASSIC_FIXED = ("ocel:eid", "ocel:activity", "ocel:timestamp")  # the columns of pm4py's CSV


def recognise(head: bytes) -> Match:
    if "ocel1" in (json_flavour(head), xml_flavour(head)):
        return Match.CERTAIN
    if re.match(rb'\s*\{\s*"ocel:', head):
        return Match.LIKELY
    return Match.POSSIBLE if find_header(head, CLASSIC_FIXED) else Match.NO
