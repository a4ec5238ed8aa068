"""`query` and `edit`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from ocelstream.api.planning import Workers, outlining
from ocelstream.api.targets import compression_for, format_by_ending
from ocelstream.building.tables.table import Context
from ocelstream.engine.garbage_collection import relaxed_collector
from ocelstream.formats.flat import RESULT_FORMATS
from ocelstream.formats.opening import Input
from ocelstream.formats.reading import Reading, ReadOptions
from ocelstream.model.batches import Piece
from ocelstream.model.extras import require
from ocelstream.model.problems import OnProblem, Reporter, error, naming_file
from ocelstream.model.progress import OnProgress, listening
from ocelstream.model.records import Record
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.summary import Changes
from ocelstream.model.uniting.conflicts import OnConflict, check_policy
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import pairs_by_name
from ocelstream.stages.common.batching import records_in
from ocelstream.stages.common.origins import derived, is_unread, origin_of, rejects_of
from ocelstream.stages.common.streams import conformed, consuming
from ocelstream.storage.input.source import PathOrFile
from ocelstream.storage.output.file import Output
from ocelstream.storage.output.rejects import conflicts_for, open_rejects

if TYPE_CHECKING:
    import pyarrow

    from ocelstream.sql.results import Result
    from ocelstream.sql.session import Session
    from ocelstream.sql.waiting import WaitingLog

__all__ = ["Request", "Workers", "edit", "query"]


def query(
    records: Iterable[Record],
    sql: str | None = None,
    *,
    tables: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    jobs: int = 1,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
) -> "pyarrow.RecordBatchReader":
    """Consume a stream, and return the result of a query on it. docs/sql.md has the tables.

    Without `sql`, the result lists their columns. It waits on disk until it has been read, or until
    the reader is dropped.

    >>> import ocelstream as ocel
    >>> sql = "select count(*) as n from events where ocel_type = :type"
    >>> log = ocel.read("fixtures/bikes.json")
    >>> ocel.query(log, sql, parameters={"type": "Rent Bike"}).read_all().to_pylist()
    [{'n': 2}]
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    reporter = Reporter(on_problem, strict=strict)
    request = Request(records, sql, settings, reporter, Workers(jobs), tables, parameters)
    with listening(on_progress):
        return request.reader()


def edit(
    records: Iterable[Record],
    sql: str,
    *,
    tables: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    on_conflict: OnConflict = "error",
    rejects: PathOrFile | None = None,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    jobs: int = 1,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Yield the log as `update`, `delete`, `insert` and `alter table` leave it.

    What they do not change stays exactly as it is. `on_conflict` is for objects that get one id.

    >>> import ocelstream as ocel
    >>> sql = "delete from objects where ocel_id = 'b1'"
    >>> ocel.stats(ocel.edit(ocel.read("fixtures/bikes.json"), sql)).objects
    6
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    reporter = Reporter(on_problem, strict=strict)
    request = Request(records, sql, settings, reporter, Workers(jobs), tables, parameters)
    return request.edited(on_conflict, rejects)


@dataclass
class Request:
    """SQL for a log. The command line has more to ask of it than the functions above."""

    records: Iterable[Record]
    sql: str | None
    settings: Settings
    reporter: Reporter
    workers: Workers
    tables: Mapping[str, object] | None = None
    parameters: Mapping[str, object] | None = None
    changes: dict[str, Changes] = field(default_factory=dict)  # by table, once it is edited

    def __post_init__(self) -> None:
        for package in ("duckdb", "pyarrow"):
            require(package, "SQL on a log", "tables")
        if not isinstance(self.tables, Mapping | None):
            raise error("usage", "tables= takes a dict from each table's name to its rows")

    def reader(self) -> "pyarrow.RecordBatchReader":
        import pyarrow

        from ocelstream.sql.querying import read_result

        def schema_and_batches() -> Iterator["pyarrow.Schema | pyarrow.RecordBatch"]:
            with self._answered() as session:
                yield from read_result(session)

        batches = schema_and_batches()
        return pyarrow.RecordBatchReader.from_batches(next(batches), batches)

    @contextmanager
    def result(self) -> Iterator["Result"]:
        from ocelstream.sql.results import Result

        with self._answered() as session:
            yield Result(session, self.settings.timezone)

    def save(
        self, target: PathOrFile, format: str | None, *, overwrite: bool, raw_text: bool
    ) -> int:
        """Returns the number of rows."""
        if (format := format_by_ending(target, format, RESULT_FORMATS)) == "xlsx":
            require("openpyxl", "a workbook")
        with Output(target, compression_for(target), overwrite=overwrite) as output:
            with self.result() as result, naming_file(output.name):
                result.write(format, output, self.reporter, raw_text=raw_text)
            output.commit()
        return result.rows

    def edited(self, on_conflict: OnConflict, rejects: PathOrFile | None) -> Iterator[Record]:
        from ocelstream.sql.edited_log import EditedLog
        from ocelstream.sql.editing import check_statements

        rejects = rejects_of(self.records) if rejects is None else rejects
        check_policy(on_conflict, has_rejects=rejects is not None)

        def pieces() -> Iterator[Piece]:
            with open_rejects(rejects) as aside, Scratch(self.settings.memory) as scratch:
                edited = EditedLog(scratch, conflicts_for(on_conflict, self.reporter, aside))
                with ExitStack() as stack, relaxed_collector():
                    # With more threads, inserted rows would come in another order in every run.
                    check_statements(session := self._session(self.sql, stack, threads=1))
                    session.add_given_tables()
                    log = self._waiting(stack)
                    self.changes = edited.make(session, log, self.settings, self.reporter)
                yield from edited.pieces()

        return derived(records_in(pieces()), self.records, in_batches=pieces)

    @contextmanager
    def _answered(self) -> Iterator["Session"]:
        from ocelstream.sql.bundle_views import BundleViews, NotInPlaceError
        from ocelstream.sql.picture import Picture
        from ocelstream.sql.querying import LISTING, check_only_reads, run_query

        with ExitStack() as stack:
            sql = LISTING if self.sql is None else self.sql
            session = self._session(sql, stack, threads=int(self.workers.jobs))
            check_only_reads(session)
            session.add_given_tables(all_of_them=self.sql is None)
            try:
                views = BundleViews(self._untouched_input(), session.folder, stack)
                run_query(session, views, loads_nothing=self.sql is None)
            except NotInPlaceError:
                with ExitStack() as reading:
                    picture = Picture(self._waiting(reading), session.folder, self.reporter)
                    run_query(session, picture, loads_nothing=self.sql is None)
            yield session

    def _session(self, sql: object, stack: ExitStack, *, threads: int) -> "Session":
        from ocelstream.sql.session import Session

        stack.enter_context(consuming(self.records))
        reading = Reading(ReadOptions(self.settings), self.reporter)
        context = Context(reading, stack, pairs_by_name(self.parameters, "value"))
        return Session(sql, self.tables or {}, context, threads)

    def _untouched_input(self) -> Input | None:
        origin = origin_of(self.records)
        plan = origin.plan if origin and is_unread(self.records) else None
        return plan.source if plan and not plan.steps and isinstance(plan.source, Input) else None

    def _waiting(self, stack: ExitStack) -> "WaitingLog":
        from ocelstream.sql.waiting import Keeper, WaitingLog

        keeper, records = Keeper(), conformed(self.records, self.reporter, self.settings)
        scratch = stack.enter_context(Scratch(self.settings.memory))
        with outlining(records, keeper, self.reporter, self.workers) as batches:
            return WaitingLog(keeper, batches, scratch)
