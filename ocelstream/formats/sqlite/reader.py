"""Reads an SQLite log in the row order of its tables `object` and `event`."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import apsw

from ocelstream.formats.ocel1 import sqlite_log
from ocelstream.formats.reading import BATCH_BYTES, Batch, Reading, Section, cannot_split
from ocelstream.formats.sqlite import records
from ocelstream.formats.sqlite.catalog import Catalog
from ocelstream.formats.sqlite.opening import Location, attach, input_errors, locate
from ocelstream.formats.sqlite.orphans import LINKS, report_orphans
from ocelstream.formats.sqlite.planning import JOINT, Plan, Planner, TypePlan
from ocelstream.formats.sqlite.records import Row
from ocelstream.model.decoding import name_text
from ocelstream.model.plain import NOT_PLAIN
from ocelstream.model.records import KINDS
from ocelstream.storage.cursor import record_too_large
from ocelstream.storage.source import Source

_ROW_SIZE = 300  # in memory, besides its text
_SMALLEST_ROW = 32  # in bytes, as a relation or a change would be in a text format
_ALL_ROWS = (-(2**63), 2**63 - 1)


def sections(source: Source, reading: Reading) -> Generator[Section]:
    limit = reading.options.max_record_size
    uri = locate(source)
    with input_errors(limit), closing(attach(Location(uri), limit)) as db:
        # An unfinished query holds one view of the database for the whole reading.
        snapshot = db.execute("SELECT count(*) FROM log.sqlite_schema UNION ALL SELECT 0")
        if sqlite_log.is_three_tables(db):
            if reading.options.survey:
                raise cannot_split("OCEL 1.0")
            yield from sqlite_log.sections(db, reading)
            snapshot.close(force=True)
            return
        catalog = Catalog(db, reading)
        planner = Planner(db, source.scratch_folder, as_bytes=_is_legacy_encoded(reading))
        plans = [planner.plan(kind, catalog.of[kind]) for kind in KINDS]
        counts = [
            db.execute(f"SELECT count(*) FROM {p.main.table}").get if p.main else 0 for p in plans
        ]
        share = (source.size or 0) / (sum(counts) or 1) if source.path else 0
        # In a database that is in use, another connection might see other rows.
        is_at_rest = not os.path.exists(f"{source.path}-wal")
        location = Location(uri, planner.scratch_path) if is_at_rest else None
        for plan in plans:
            section = TableSection(db, reading, plan, lambda n: source.advance_progress(n * share))
            section.location = location
            yield section
            if not reading.options.survey:
                report_orphans(db, reading, plan, section.rows_read)
        snapshot.close(force=True)


class TableSection:
    def __init__(
        self, db: apsw.Connection, reading: Reading, plan: Plan, on_rows: Callable[[int], None]
    ) -> None:
        self.kind = plan.kind
        self.plan = plan
        self.rows_read: dict[str | None, int] = dict.fromkeys([LINKS, *plan.types], 0)
        self.on_rows = on_rows
        self.location: Location | None = None  # set if other processes may read it too
        self._db = db
        self._execute = db.cursor().execute
        self._reading = reading
        self._most_rows = reading.options.max_record_size // _SMALLEST_ROW + 1
        self._parameter = "CAST(? AS TEXT)" if _is_legacy_encoded(reading) else "?"
        self._queries = {
            name: type_plan.lookup.by_id(self._parameter) + type_plan.lookup.order
            for name, type_plan in plan.types.items()
        }

    def batches(self, rows: tuple[int, int] = _ALL_ROWS) -> Iterator[Batch]:
        """`rows` are the first and last rowid to read.

        A main row is: rowid, id, type, where event ids repeat `nth` and `total`, and the relations.
        """
        plan = self.plan
        if plan.main is None:
            return
        sql = f"""SELECT {plan.row_id}, {", ".join(plan.main.columns)}, {plan.joined_links}
            FROM {plan.main.table} AS owner NOT INDEXED WHERE {plan.row_id} BETWEEN ? AND ?"""
        with input_errors(self._reading.options.max_record_size):
            for batch in self._decode(self._db.execute(sql, rows)):
                if batch:
                    self._reading.latest = batch[-1]
                    self.on_rows(len(batch))
                    yield batch

    def row_ranges(self, size: int) -> Iterator[tuple[int, int]]:
        """Consecutive ranges of about `size` rows, for `batches`."""
        main, row_id, first = self.plan.main, self.plan.row_id, _ALL_ROWS[0]
        if main is None:
            return
        sql = f"SELECT {row_id} FROM {main.table} WHERE {row_id} >= ? ORDER BY 1 LIMIT 1 OFFSET ?"
        with input_errors(self._reading.options.max_record_size):
            while (following := self._db.execute(sql, (first, size)).get) is not None:
                yield first, following - 1
                first = following
        yield first, _ALL_ROWS[1]

    def _decode(self, main_rows: Iterable[Row]) -> Iterator[Batch]:
        reading = self._reading
        decode_plain = records.plain_event if self.kind == "event" else records.plain_object
        batch: Batch = []
        size = 0
        for main in main_rows:
            type_plan, rows = self._type_rows(main)
            joined = _split_links(main[-1])
            links = self._link_rows(main) if joined is None else joined
            self.rows_read[LINKS] += len(links)
            if len(links) + len(rows) >= self._most_rows:
                limit = reading.options.max_record_size
                raise record_too_large(limit, f"table {self.kind}, row {main[0]}")
            record = None
            if type_plan and joined is not None and reading.options.block_size:
                try:  # noqa: SIM105  (`suppress` is slow)
                    record = decode_plain(reading.plain, main, type_plan, rows, links)
                except NOT_PLAIN:
                    pass
            if record is not None:
                reading.latest = record
                batch.append(record)
                size += _ROW_SIZE + len(main[-1])
                for row in rows:
                    for cell in row:
                        size += len(cell) if type(cell) is str else 8
            if record is None or size >= BATCH_BYTES:
                yield batch  # before any warning about this record
                batch, size = [], 0
            if record is None:
                yield records.decode_record(reading, self.kind, main, type_plan, rows, links)
        yield batch

    def _type_rows(self, main: Row) -> tuple[TypePlan | None, list[Row]]:
        type_name = main[2]
        if type(type_name) is not str:
            type_name = name_text(records.decoded(self._reading, main)[2])
        if (type_plan := self.plan.types.get(type_name)) is None:
            return None, []
        found: Iterable[Row]
        if len(main) > 4:
            found = self._nth_rows(type_name, main)
        else:
            found = self._execute(self._queries[type_name], main[1:2])
        rows = [*islice(found, self._most_rows)]
        self.rows_read[type_name] += len(rows)
        return type_plan, rows

    def _link_rows(self, main: Row) -> list[Any]:
        if self.plan.links is None:
            return []
        found = self._db.execute(self.plan.links.by_id(self._parameter), main[1:2])
        return [*islice(found, self._most_rows)]

    def _nth_rows(self, type_name: str, main: Row) -> Iterator[Row]:
        """The nth event of an id goes with its nth row, or with the last if there are fewer."""
        _, event_id, _, nth, total, _ = main
        by_id = self.plan.types[type_name].lookup.by_id(self._parameter)
        last = nth if nth < total else _ALL_ROWS[1]
        found = self._db.execute(
            f"{by_id} AND nth BETWEEN ? AND ? ORDER BY nth", (event_id, nth, last)
        )
        if (first := next(found, None)) is None:
            yield from self._db.execute(f"{by_id} ORDER BY nth DESC LIMIT 1", (event_id,))
        else:
            yield first
            yield from found


def _split_links(joined: str) -> list[Any] | None:
    """None if the text is spoilt: see `planning._joined`."""
    parts = joined.split(JOINT)
    return [*zip(parts[1::2], parts[2::2])] if len(parts) == 1 + 2 * int(parts[0]) else None


def _is_legacy_encoded(reading: Reading) -> bool:
    return reading.options.encoding not in (None, "utf-8")
