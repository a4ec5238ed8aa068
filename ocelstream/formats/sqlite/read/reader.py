"""Reads an SQLite log in the row order of its tables `object` and `event`."""

import os
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ocelstream.formats.reading import (
    Reading,
    ReadOptions,
    Section,
    Span,
    SpanEnd,
    SplittableSection,
    cannot_split,
)
from ocelstream.formats.sqlite.catalog import Catalog
from ocelstream.formats.sqlite.opening import CACHE_KIB, Location, input_errors, open_location
from ocelstream.formats.sqlite.read import ocel1_tables, records
from ocelstream.formats.sqlite.read.block import decode_while_plain
from ocelstream.formats.sqlite.read.fetching import (
    ALL_ROWS,
    LINKS,
    Fetched,
    FetchPlan,
    Row,
    RowIds,
    fetch,
    split_links,
)
from ocelstream.formats.sqlite.read.orphans import report_orphans
from ocelstream.formats.sqlite.read.planning import Planner
from ocelstream.formats.sqlite.read.snapshot import open_snapshot
from ocelstream.model.batches import Records
from ocelstream.model.problems import OcelError
from ocelstream.model.records import KINDS
from ocelstream.model.sizes import BATCH_BYTES
from ocelstream.storage.input.scanner import record_too_large
from ocelstream.storage.input.source import Source
from ocelstream.storage.sqlite.database import Database, allow_sorting
from ocelstream.storage.sqlite.isolation import run_on

_SMALLEST_ROW = 32  # in bytes, as a relation or a change would be in a text format
_BYTES_PER_RECORD = 300
_PAST_ALL_ROWS = ALL_ROWS[1] + 1


def sections(source: Source, reading: Reading) -> Generator[Section]:
    options, settings = reading.options, reading.settings
    if options.on_cluster and source.url is not None:
        raise cannot_split("SQLite behind a URL", "copy it to a shared file system")
    is_in_use = os.path.exists(f"{source.path}-wal")
    with open_snapshot(source, reading) as snapshot:
        db, location = snapshot.db, snapshot.location
        if options.on_cluster and (is_in_use or location is None or location.path != source.path):
            what = "a database that is in use, or that its writer left unfinished"
            raise cannot_split(what, "make a copy with SQLite's `VACUUM INTO`")
        if ocel1_tables.is_three_tables(db):
            if options.on_cluster:
                raise cannot_split("OCEL 1.0")
            yield from ocel1_tables.sections(db, reading, snapshot.verify)
            return
        catalog = Catalog(db, reading)
        folder = partial(_folder_for_indexes, source, options)
        is_whole = not options.first_events_only
        planner = Planner(db, folder, settings.encoding, in_runs=is_whole)
        allow_sorting(db, settings.memory)
        if not is_whole:
            plan = planner.plan("event", catalog.of["event"])
            yield TableSection(db, reading, plan, lambda n: None)
            return
        plans = [planner.plan(kind, catalog.of[kind]) for kind in KINDS]
        has_scratch = not options.on_cluster or options.shared_folder is not None
        if has_scratch and _size_of(db) > min(settings.memory, CACHE_KIB * 1024):
            for plan in plans:
                planner.arrange(plan, catalog.of[plan.kind].relations)
        counts = [
            db.execute(f"SELECT count(*) FROM {p.main.table}").get if p.main else 0 for p in plans
        ]
        share = (source.size or 0) / (sum(counts) or 1) if source.path else 0
        for plan in plans:
            section = TableSection(db, reading, plan, lambda n: source.advance_progress(n * share))
            section.location = location and location._replace(scratch_path=planner.scratch_path)
            section.verify = snapshot.verify
            yield section
            report_orphans(db, reading, plan, section.rows_read)


def _size_of(db: Database) -> int:
    return int(db.execute("PRAGMA log.page_count").get * db.execute("PRAGMA log.page_size").get)


def _folder_for_indexes(source: Source, options: ReadOptions) -> str:
    if not options.on_cluster:
        return source.scratch_folder()
    if options.shared_folder is None:
        instead = "write to a shared file system, where the workers can share indexes"
        raise cannot_split("SQLite that lacks indexes, on its way to a URL", instead)
    return options.shared_folder


class _SpanCounts(NamedTuple):
    records: int
    rows_read: dict[str | None, int]


@dataclass(frozen=True)
class _RowSpan:
    """Unlike a span of text, it is sure to start at a record."""

    start: int
    stop: int
    location: Location
    plan: FetchPlan

    def read(self, reading: Reading) -> Generator[Records, None, SpanEnd]:
        records: list[int] = []
        with open_location(self.location, reading.settings.max_record_size) as db:
            db.execute("BEGIN")  # or every lookup would start a transaction
            section = TableSection(db, reading, self.plan, records.append, self.start)
            yield from section.batches(self.stop)
        counts = _SpanCounts(sum(records), section.rows_read)
        return SpanEnd(self.start, self.stop, 0, section.ended, counts)


class TableSection(SplittableSection):
    """A position is a rowid of the main table."""

    def __init__(
        self,
        db: Database,
        reading: Reading,
        plan: FetchPlan,
        on_records: Callable[[int], None],
        start: int = ALL_ROWS[0],
    ) -> None:
        self.kind = plan.kind
        self.plan = plan
        self.ended = False
        self.rows_read: dict[str | None, int] = dict.fromkeys([LINKS, *plan.types], 0)
        self.location: Location | None = None  # set if other processes may read it too
        self.verify: Callable[[], None] = lambda: None  # that the rows fetched so far are sound
        self._db = db
        self._reading = reading
        self._on_records = on_records
        self._next_row = start
        self._most_rows = reading.settings.max_record_size // _SMALLEST_ROW + 1

    @property
    def position(self) -> int:
        return self._next_row

    def batches(self, stop: int | None = None) -> Iterator[Records]:
        stop = _PAST_ALL_ROWS if stop is None else stop
        if stop > self._next_row:
            yield from self.batches_at((self._next_row, stop - 1))
            self._next_row, self.ended = stop, stop == _PAST_ALL_ROWS

    def batches_at(self, rows: RowIds) -> Iterator[Records]:
        try:
            with input_errors(self._reading.settings):
                for chunk in run_on(self._db, fetch, self.plan, rows, self._most_rows, BATCH_BYTES):
                    self.verify()
                    for batch in filter(None, self._decode(chunk)):
                        self._reading.latest = batch[-1]
                        yield batch
                    self._on_records(len(chunk))
        except OcelError:
            self.verify()  # a change looks like damage
            raise

    def spans(self, size: int) -> Iterator[Span]:
        main, row_id, start = self.plan.main, self.plan.row_id, self._next_row
        if main is None or self.location is None:
            return
        sql = f"SELECT {row_id} FROM {main.table} WHERE {row_id} >= ? ORDER BY 1 LIMIT 1 OFFSET ?"
        settings, rows = self._reading.settings, size // _BYTES_PER_RECORD + 1
        with input_errors(settings):
            while (stop := self._db.execute(sql, (start, rows)).get) is not None:
                yield _RowSpan(start, stop, self.location, self.plan)
                start = stop
        yield _RowSpan(start, _PAST_ALL_ROWS, self.location, self.plan)

    def pass_over(self, end: SpanEnd) -> None:
        self._next_row, self.ended = end.stop, end.ends_section
        self._on_records(end.counts.records)
        for table in self.rows_read:
            self.rows_read[table] += end.counts.rows_read[table]

    def _decode(self, chunk: list[Fetched]) -> Iterator[Records]:
        reading, done = self._reading, 0
        while done < len(chunk):
            batch: Records = []
            if reading.options.block_size:
                batch = decode_while_plain(
                    reading.plain, self.plan, chunk, done, self._most_rows, self.rows_read
                )
            yield batch or self._decode_generally(*chunk[done])
            done += len(batch) or 1

    def _decode_generally(
        self, main: Row, type_name: str | None, rows: list[Row], links: str | list[Row]
    ) -> Records:
        links = split_links(links) if isinstance(links, str) else links
        self.rows_read[LINKS] += len(links)
        if len(links) + len(rows) >= self._most_rows:
            limit = self._reading.settings.max_record_size
            raise record_too_large(limit, f"table {self.kind}, row {main[0]}")
        if type_plan := None if type_name is None else self.plan.types.get(type_name):
            self.rows_read[type_name] += len(rows)
        return records.decode_record(self._reading, self.kind, main, type_plan, rows, links)
