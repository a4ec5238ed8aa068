"""OCEL 1.0 as pm4py's classic CSV: a row for each event, with lists of object ids."""

import re

from ocelstream.formats.ocel1 import CLASSIC_FIXED
from ocelstream.formats.tabular.assembly import Assembly
from ocelstream.formats.tabular.column_types import ValueGuesser
from ocelstream.formats.tabular.saved_table import (
    CURLY_QUOTES,
    SavedTable,
    has_curly_quotes,
    header_with,
    needs_header,
)
from ocelstream.model.problems import error, show
from ocelstream.model.values.numbers import Numeral, with_point
from ocelstream.model.values.types import means_no_value, number_text
from ocelstream.storage.input.scanner import Scanner

_TYPE_PREFIX = "ocel:type:"
# As Python and NumPy print the items of a list. Nothing in a cell is ever run.
_ITEM = re.compile(
    r"""\s*(?P<call>np\.\w+\()?
    (?: (?P<quoted> '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" )
      | (?P<number> -?\d{1,40}(?:\.\d{1,40})? )(?![\w.]) | nan | None )
    (?(call)\))\s*,?\s*""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(
    r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5}|U0010[0-9a-f]{4}|.)", re.S | re.I
)
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", "'": "'", '"': '"'}
_BRACKETS = ("[]", "{}", "()")


def load(scanner: Scanner, assembly: Assembly) -> None:
    table = SavedTable(scanner, assembly.reading, header_with(scanner, CLASSIC_FIXED))
    loader = _Loader(assembly, table)
    table.load(loader.load)
    assembly.rewrite(loader.guesser.finish(), with_point)


class _Loader:
    def __init__(self, assembly: Assembly, table: SavedTable) -> None:
        self.guesser = ValueGuesser(assembly.inference, assembly.reading.reporter, table.delimiter)
        self._assembly = assembly
        self._decoder = assembly.reading.decoder
        folded = [name.strip().lower() for name in table.names]
        if not set(CLASSIC_FIXED) <= set(folded):
            message = f"{needs_header(CLASSIC_FIXED)}; check its quotes"
            raise error("malformed", message, position=table.header_place)
        self._fixed = [folded.index(name) for name in CLASSIC_FIXED]
        self._object_types: dict[int, str] = {}
        self._attributes: dict[int, str] = {}
        for index, name in enumerate(table.names):
            if folded[index].startswith(_TYPE_PREFIX) and folded[index] != _TYPE_PREFIX:
                self._object_types[index] = name.lstrip()[len(_TYPE_PREFIX) :]
                assembly.observe("object", self._object_types[index], ())
            elif index not in self._fixed:
                self._attributes[index] = name

    def load(self, row: list[str], position: str) -> None:
        id, activity, time = (row[index].strip() for index in self._fixed)
        self._decoder.begin("event", id, position)
        related = [
            (object_id, type_name)
            for index, type_name in self._object_types.items()
            for object_id in self._ids(row[index].strip(), type_name)
        ]
        self._assembly.check_event(id, activity, time)
        for object_id, type_name in related:
            self._assembly.mention_object(object_id, type_name, position)
        values = []
        for index, name in self._attributes.items():
            if row[index] and name.strip():
                values.append((name, row[index]))
            elif row[index].strip():
                message = f"skipped {show(row[index])} in column {index + 1}, which has no name"
                self._decoder.warn("incomplete-entry", message)
        self.guesser.observe(activity, values, position)
        links = [(object_id, "") for object_id, _ in related]
        self._assembly.add_event(id, activity, time, values, links, position)

    def _ids(self, cell: str, type_name: str) -> list[str]:
        if means_no_value(cell) or cell == "set()":
            return []
        if cell[0] not in "[{(":
            return [cell]
        ids, start, end = [], 1, len(cell.rstrip("]})").rstrip())
        while start < end and (item := _ITEM.match(cell, start, len(cell) - 1)):
            if item["quoted"]:
                ids.append(_ESCAPE.sub(_unescaped, item["quoted"][1:-1]))
            elif item["number"]:
                ids.append(number_text(Numeral(item["number"])))
            start = item.end()
        if cell[0] + cell[-1] not in _BRACKETS or cell[start:-1].strip():
            is_curly = has_curly_quotes(cell) or "\u2019" in cell
            cause = CURLY_QUOTES if is_curly else "write it like ['o1', 'o2']"
            message = f"the cell {show(cell)} of {show(type_name)} is not a list of ids; {cause}"
            raise self._decoder.unusable("malformed", message)
        if "" in ids:
            self._decoder.warn("incomplete-entry", f"skipped an empty id of {show(type_name)}")
        return [id for id in ids if id]


def _unescaped(escape: re.Match[str]) -> str:
    code = escape[1]
    return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, escape[0])
