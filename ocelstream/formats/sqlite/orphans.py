"""Reports the rows that belong to no event or object, since reading by lookups never meets them."""

from collections import Counter
from typing import Any

import apsw

from ocelstream.formats.reading import Reading
from ocelstream.formats.sqlite.planning import Lookup, Plan
from ocelstream.model.problems import show
from ocelstream.model.values import as_text

LINKS = None  # the key of the relations among the counts, where the others are type names


def report_orphans(
    db: apsw.Connection, reading: Reading, plan: Plan, rows_read: Counter[str | None]
) -> None:
    tables: dict[str | None, tuple[Lookup, str]] = {
        name: (type_plan.lookup, type_plan.position) for name, type_plan in plan.types.items()
    }
    if plan.links is not None:
        tables[LINKS] = plan.links, f"table {plan.kind}_object"
    for type_name, (lookup, position) in tables.items():
        table = lookup.table
        # With unique ids no row is read twice, so equal counts save the search.
        if (
            not plan.ids_repeat
            and db.execute(f"SELECT count(*) FROM {table}").get == rows_read[type_name]
        ):
            continue
        for (key,) in _orphans(db, plan, table, lookup.key, type_name):
            record_id = None if key is None else as_text(key)
            what = f"{plan.kind} {show(record_id)}"
            what += "" if type_name is LINKS else f" of type {show(type_name)}"
            message = f"skipped a row for {what}, which the table {plan.kind} does not have"
            reading.reporter.warn("orphan-row", message, record_id, position, record_id)


def _orphans(db: apsw.Connection, plan: Plan, table: str, key: str, type_name: str | None) -> Any:
    sql = f"SELECT other.{key} FROM {table} AS other"
    if plan.main is None:
        return db.execute(sql)
    owner = f"SELECT 1 FROM {plan.main.table} AS owner"
    owner += f" WHERE owner.{plan.main.key} = other.{key} COLLATE BINARY"
    if type_name is LINKS:
        return db.execute(f"{sql} WHERE NOT EXISTS ({owner})")
    owner += f" AND CAST(owner.{plan.type_column} AS TEXT) = ?"
    return db.execute(f"{sql} WHERE NOT EXISTS ({owner})", (type_name,))
