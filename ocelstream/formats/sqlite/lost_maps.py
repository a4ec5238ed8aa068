"""Finds each type's table in a log that lacks `event_map_type` or `object_map_type`."""

import re
from collections.abc import Iterable

from ocelstream.formats.sqlite.names import id_text
from ocelstream.model.records import Kind
from ocelstream.model.sizes import in_lists_of
from ocelstream.storage.sqlite.database import Database, quote

_IDS_PER_QUERY = 500


def match_types(
    db: Database, kind: Kind, main: str, tables: Iterable[str]
) -> list[tuple[str, str | None]]:
    """The rows that the map would have had. `tables` are those that may belong to a type.

    A table goes with the type of its first id, and failing that with the type that it is named for.
    """
    sql = f"SELECT {id_text('ocel_type')} FROM {main} WHERE ocel_type != '' GROUP BY 1"
    type_names = [name for (name,) in db.execute(f"{sql} ORDER BY min(ocel_type)")]
    first_ids = {
        table: db.execute(f"SELECT {id_text('ocel_id')} FROM log.{quote(table)} LIMIT 1").get
        for table in tables
    }
    owners = _types_of(db, main, [id for id in first_ids.values() if id is not None])
    maps: dict[str, str | None] = {}
    # Tables that are named for a type come first, so that a copy of one does not take its place.
    letters = {_letters(name) for name in type_names}
    for table in sorted(first_ids, key=lambda t: _letters(t[len(kind) + 1 :]) not in letters):
        type_map, id = table[len(kind) + 1 :], first_ids[table]
        free = [name for name in owners.get(id, type_names) if name not in maps]
        named = [name for name in free if _letters(name) == _letters(type_map)]
        if named or (id in owners and len(free) == 1):
            maps[(named or free)[0]] = type_map
        elif id is None and type_map not in type_names:
            maps.setdefault(type_map, type_map)  # a type that is not used
    return [*(maps | {name: None for name in type_names if name not in maps}).items()]


def _types_of(db: Database, main: str, ids: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for some in in_lists_of(_IDS_PER_QUERY, ids):
        key = id_text("ocel_id")
        sql = f"SELECT DISTINCT {key}, {id_text('ocel_type')} FROM {main} "
        sql += f"WHERE ocel_type != '' AND {key} IN ({','.join('?' * len(some))})"
        for id, type_name in db.execute(sql, some):
            found.setdefault(id, []).append(type_name)
    return found


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
