"""Finds new events that the log seems to have already, under another id from their content."""

import re
from collections.abc import Iterator

from ocelstream.formats.sqlite.write.schema import TypeTable
from ocelstream.model.batches import Records
from ocelstream.model.problems import Problem, show
from ocelstream.model.sizes import in_lists_of
from ocelstream.storage.sqlite.database import Database, quote

_CONTENT_ID = re.compile(r"(?:.*:)?[0-9a-f]{20}(?:-\d+)?", re.DOTALL)  # see building/ids.py
_OBJECTS = """(SELECT json_group_array(target) FROM (
    SELECT DISTINCT r.ocel_object_id target FROM log.event_object r
    WHERE r.ocel_event_id = t.ocel_id ORDER BY 1))"""


class Lookalikes:
    """An event of the log that the batch has too is accounted for, and so nobody's double."""

    def __init__(self, db: Database, last_old_row: int) -> None:
        self._db, self._last_old_row = db, last_old_row
        self._types: dict[str, None] = {}

    def note(self, events: Records) -> None:
        """Once they are in the log."""
        if not self._last_old_row:
            return
        by_content = [event for event in events if _CONTENT_ID.fullmatch(event.id)]
        self._types.update(dict.fromkeys(event.type for event in by_content))
        for ids in in_lists_of(500, (event.id for event in by_content)):
            self._db.execute("CREATE TEMP TABLE IF NOT EXISTS batch_ids (id TEXT PRIMARY KEY)")
            rows = ",".join(["(?)"] * len(ids))
            self._db.execute(f"INSERT OR IGNORE INTO temp.batch_ids VALUES {rows}", ids)

    def advice(self, tables: dict[str, TypeTable]) -> Iterator[Problem]:
        for type_name in self._types:
            new, old, count = self._first_pair(tables[type_name].name)
            if count:
                message = f"the new event {show(new)} has the type, time and objects of "
                message += f"{show(old)}, which the log had; if they are one event whose row has "
                message += "changed, give its block an `id` (--id), and build the log again"
                yield Problem(
                    "similar-event", "warning", message, new, None, None, type_name, count
                )

    def _first_pair(self, table: str) -> tuple[str, str, int]:
        """And the number of pairs. Times are compared as instants, through an index of our own."""
        index, name = quote(f"ocelstream_times_{table}"), quote(table)
        self._db.execute(f"CREATE INDEX IF NOT EXISTS log.{index} ON {name} (julianday(ocel_time))")
        # An attribute may have any name, so beside its table ours are qualified, or are numbers.
        sql = f"""
            WITH new AS MATERIALIZED (
                SELECT b.id, julianday(t.ocel_time) instant, {_OBJECTS} objects
                FROM temp.batch_ids b CROSS JOIN log.{name} t ON t.ocel_id = b.id
                CROSS JOIN log.event e ON e.ocel_id = b.id WHERE e.rowid > ?),
            old AS MATERIALIZED (
                SELECT min(t.ocel_id) id, julianday(t.ocel_time) instant, {_OBJECTS} objects
                FROM log.{name} t WHERE julianday(t.ocel_time) IN (SELECT instant FROM new)
                AND t.ocel_id NOT IN temp.batch_ids GROUP BY 2, 3)
            SELECT min(new.id), old.id, count(*) FROM new JOIN old USING (instant, objects)"""
        ((new, old, count),) = self._db.execute(sql, (self._last_old_row,)).fetchall()
        return new, old, count
