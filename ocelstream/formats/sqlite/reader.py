"""Reads an SQLite log in the row order of its tables `object` and `event`."""

from collections.abc import Callable, Generator, Iterator

from ocelstream.formats.ocel1 import sqlite_log
from ocelstream.formats.reading import BATCH_BYTES, Batch, Reading, Section, cannot_split
from ocelstream.formats.sqlite import records
from ocelstream.formats.sqlite.catalog import Catalog
from ocelstream.formats.sqlite.fetching import ALL_ROWS, Fetched, Plan, fetch
from ocelstream.formats.sqlite.opening import Location, input_errors
from ocelstream.formats.sqlite.orphans import LINKS, report_orphans
from ocelstream.formats.sqlite.planning import Planner
from ocelstream.formats.sqlite.snapshot import open_snapshot
from ocelstream.model.plain import NOT_PLAIN
from ocelstream.model.problems import OcelError
from ocelstream.model.records import KINDS
from ocelstream.storage.cursor import record_too_large
from ocelstream.storage.database import Database
from ocelstream.storage.isolation import run_on
from ocelstream.storage.source import Source

_SMALLEST_ROW = 32  # in bytes, as a relation or a change would be in a text format


def sections(source: Source, reading: Reading) -> Generator[Section]:
    with open_snapshot(source, reading) as snapshot:
        db = snapshot.db
        if sqlite_log.is_three_tables(db):
            if reading.options.survey:
                raise cannot_split("OCEL 1.0")
            yield from sqlite_log.sections(db, reading, snapshot.verify)
            return
        catalog = Catalog(db, reading)
        planner = Planner(db, source.scratch_folder, reading.options.encoding)
        plans = [planner.plan(kind, catalog.of[kind]) for kind in KINDS]
        counts = [
            db.execute(f"SELECT count(*) FROM {p.main.table}").get if p.main else 0 for p in plans
        ]
        share = (source.size or 0) / (sum(counts) or 1) if source.path else 0
        location = snapshot.location and snapshot.location._replace(
            scratch_path=planner.scratch_path
        )
        for plan in plans:
            section = TableSection(db, reading, plan, lambda n: source.advance_progress(n * share))
            section.location, section.verify = location, snapshot.verify
            yield section
            if not reading.options.survey:
                report_orphans(db, reading, plan, section.rows_read)


class TableSection:
    def __init__(
        self, db: Database, reading: Reading, plan: Plan, on_rows: Callable[[int], None]
    ) -> None:
        self.kind = plan.kind
        self.plan = plan
        self.rows_read: dict[str | None, int] = dict.fromkeys([LINKS, *plan.types], 0)
        self.on_rows = on_rows
        self.location: Location | None = None  # set if other processes may read it too
        self.verify: Callable[[], None] = lambda: None  # that the rows fetched so far are sound
        self._db = db
        self._reading = reading
        self._most_rows = reading.options.max_record_size // _SMALLEST_ROW + 1

    def batches(self, rows: tuple[int, int] = ALL_ROWS) -> Iterator[Batch]:
        """`rows` are the first and last rowid to read."""
        options = self._reading.options
        try:
            with input_errors(options.max_record_size, options.lock_timeout):
                for chunk in run_on(self._db, fetch, self.plan, rows, self._most_rows, BATCH_BYTES):
                    self.verify()
                    for batch in filter(None, self._decode(chunk)):
                        self._reading.latest = batch[-1]
                        yield batch
                    self.on_rows(len(chunk))
        except OcelError:
            self.verify()  # a change looks like damage
            raise

    def row_ranges(self, size: int) -> Iterator[tuple[int, int]]:
        """Consecutive ranges of about `size` rows, for `batches`."""
        main, row_id, first = self.plan.main, self.plan.row_id, ALL_ROWS[0]
        if main is None:
            return
        sql = f"SELECT {row_id} FROM {main.table} WHERE {row_id} >= ? ORDER BY 1 LIMIT 1 OFFSET ?"
        options = self._reading.options
        with input_errors(options.max_record_size, options.lock_timeout):
            while (following := self._db.execute(sql, (first, size)).get) is not None:
                yield first, following - 1
                first = following
        yield first, ALL_ROWS[1]

    def _decode(self, chunk: list[Fetched]) -> Iterator[Batch]:
        reading, rows_read, type_plans = self._reading, self.rows_read, self.plan.types
        decode_plain = records.plain_event if self.kind == "event" else records.plain_object
        batch: Batch = []
        for main, type_name, rows, links, are_text in chunk:
            rows_read[LINKS] += len(links)
            if len(links) + len(rows) >= self._most_rows:
                yield batch
                limit = reading.options.max_record_size
                raise record_too_large(limit, f"table {self.kind}, row {main[0]}")
            if type_plan := type_plans.get(type_name):  # type: ignore[arg-type]
                rows_read[type_name] += len(rows)
                if are_text and reading.options.block_size:
                    try:
                        batch.append(decode_plain(reading.plain, main, type_plan, rows, links))
                        continue
                    except NOT_PLAIN:
                        pass
            yield batch  # before any warning about this record
            batch = []
            yield records.decode_record(reading, self.kind, main, type_plan, rows, links)
        yield batch
