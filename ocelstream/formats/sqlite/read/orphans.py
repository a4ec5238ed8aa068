"""Reports the rows that belong to no event or object, since reading by lookups never meets them."""

from typing import Any

from ocelstream.formats.reading import Reading
from ocelstream.formats.sqlite.names import id_text
from ocelstream.formats.sqlite.read.fetching import LINKS, FetchPlan, Lookup
from ocelstream.model.problems import show
from ocelstream.model.values.types import as_text
from ocelstream.storage.sqlite.database import Database


def report_orphans(
    db: Database, reading: Reading, plan: FetchPlan, rows_read: dict[str | None, int]
) -> None:
    # By table, since several types may share one.
    tables: dict[str, tuple[Lookup, list[str | None]]] = {}
    for name, type_plan in plan.types.items():
        tables.setdefault(type_plan.position, (type_plan.lookup, []))[1].append(name)
    if plan.links is not None:
        tables[f"table {plan.kind}_object"] = plan.links, [LINKS]
    for position, (lookup, types) in tables.items():
        # With unique ids no row is read twice, so equal counts save the search.
        total = db.execute(f"SELECT count(*) FROM {lookup.table}").get
        if not plan.ids_repeat and total == sum(rows_read[name] for name in types):
            continue
        for (key,) in _orphans(db, plan, lookup, types):
            record_id = None if key is None else as_text(key)
            what = f"{plan.kind} {show(record_id)}"
            what += "" if types == [LINKS] else f" of type {show(types[0])}"
            message = f"skipped a row for {what}, which the table {plan.kind} does not have"
            reading.reporter.warn("orphan-row", message, record_id, position, record_id)


def _orphans(db: Database, plan: FetchPlan, lookup: Lookup, types: list[str | None]) -> Any:
    sql = f"SELECT other.{lookup.key} FROM {lookup.table} AS other"
    if plan.main is None:
        return db.execute(sql)
    owner = f"SELECT 1 FROM {plan.main.table} AS owner"
    owner += f" WHERE owner.{plan.main.key} = other.{lookup.key} COLLATE BINARY"
    if types == [LINKS]:
        return db.execute(f"{sql} WHERE NOT EXISTS ({owner})")
    owner += f" AND {id_text(f'owner.{plan.type_column}')} IN ({','.join('?' * len(types))})"
    return db.execute(f"{sql} WHERE NOT EXISTS ({owner})", types)
