"""Writes the single table: objects, then their relations, then events.

Records wait on disk, since the last declaration adds a column and the last object may be the one
that the first record refers to.
"""

from collections.abc import Iterable
from contextlib import ExitStack

from ocelstream.formats.csv.rows import TARGET, RowMaker
from ocelstream.formats.reading import Batch
from ocelstream.formats.sink import Sink, SinkOptions
from ocelstream.formats.tabular.csv_rows import RowWriter
from ocelstream.formats.tabular.losses import lone_surrogate
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.records import KINDS, Event, EventType, Kind, Object, ObjectType, label
from ocelstream.spill.scratch import open_scratch
from ocelstream.storage.database import disk_errors
from ocelstream.storage.output import Output


def open_sink(output: Output, options: SinkOptions) -> Sink:
    return CsvSink(output, options.reporter)


class CsvSink:
    needs_declarations = True

    def __init__(self, output: Output, reporter: Reporter) -> None:
        self.declarations = Declarations()
        self._writer = RowWriter(output.write)
        self._reporter = reporter
        self._stack = ExitStack()
        self._scratch = self._stack.enter_context(open_scratch())
        self._waiting = {kind: self._scratch.store() for kind in KINDS}

    def declare(self, declared: ObjectType | EventType) -> None:
        self.declarations.add(declared)

    def write(self, kind: Kind, batch: Batch) -> None:
        with disk_errors():
            for record in batch:
                self._waiting[kind].add(record)

    def part_encoder(self) -> None:
        return None

    def finish(self) -> None:
        with disk_errors():
            maker = RowMaker(self.declarations, self._scratch.map(), self._reporter)
            self._put(None, [maker.header])
            for record in self._waiting["object"]:
                maker.register(record)
                self._put(record, maker.object_rows(record))
            for record in self._waiting["object"]:
                if record.relationships:
                    self._put(record, [maker.relation_row(record)])
            for record in self._waiting["event"]:
                self._put(record, [maker.event_row(record)])
        maker.report_lost_declarations()
        self._writer.flush()

    def close(self) -> None:
        self._stack.close()

    def _put(self, record: Object | Event | None, rows: Iterable[list[str]]) -> None:
        try:
            self._writer.write(rows)
        except UnicodeEncodeError:
            what = label(record) if record else "the name of a type or an attribute"
            raise lone_surrogate(what, TARGET, record.id if record else None) from None
