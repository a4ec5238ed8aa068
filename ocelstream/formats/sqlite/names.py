"""The names of the relational format, and the mapping for names that SQL cannot take as they are.

Stored databases depend on NAMES_TABLE: docs/formats.md defines it, and it must stay readable.
"""

import re
import string
from collections.abc import Container

from ocelstream.model.records import Kind

NAMES_TABLE = "ocelstream_names"
CURSORS_TABLE = "ocelstream_cursors"
RELATION_COLUMNS: dict[Kind, tuple[str, str, str]] = {
    "object": ("ocel_source_id", "ocel_target_id", "ocel_qualifier"),
    "event": ("ocel_event_id", "ocel_object_id", "ocel_qualifier"),
}
# The last two are left behind by pm4py.
OWN_COLUMNS = frozenset(
    {"ocel_id", "ocel_time", "ocel_changed_field", "ocel:activity", "ocel:timestamp"}
)
TAKEN_TYPE_MAPS = frozenset({"object", "map_type"})

_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def fold(identifier: str) -> str:
    """SQLite ignores the case of ASCII letters, and only of those."""
    return identifier.translate(_ASCII_LOWER)


def row_id_beside(folded_columns: Container[str]) -> str | None:
    """How to say rowid. A column hides each of the three names that it has itself."""
    return next((name for name in ("rowid", "_rowid_", "oid") if name not in folded_columns), None)


def id_text(column: str) -> str:
    """SQL for an id as text. Data frames make 10.0 of 10, so a whole number has no fraction."""
    whole = f"CAST({column} AS INTEGER)"
    return f"CAST(iif(typeof({column}) = 'real' AND {column} = {whole}, {whole}, {column}) AS TEXT)"


class Namespace:
    """Hands out identifiers that differ even when case is ignored."""

    def __init__(self, taken: frozenset[str]) -> None:
        self._next_number = dict.fromkeys(taken, 2)

    def claim(self, wanted: str) -> str:
        name, key = wanted, fold(wanted)
        while fold(name) in self._next_number:
            name = f"{wanted}_{self._next_number[key]}"
            self._next_number[key] += 1
        self._next_number[fold(name)] = 2
        return name


def type_map_for(type_name: str) -> str:
    """Word characters only, since other tools put this into SQL without quotes."""
    return re.sub(r"\W", "", type_name)[:100] or "type"


def column_for(attribute: str) -> str:
    return attribute.replace("\0", "") or "attribute"
