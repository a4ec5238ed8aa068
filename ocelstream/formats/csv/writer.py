"""Writes the single table: objects, then their relations, then events.

Records wait on disk, since the last declaration adds a column and the last object may be the one
that the first record refers to.
"""

from collections.abc import Iterable
from itertools import chain

from ocelstream.formats.csv.rows import TARGET, RowMaker
from ocelstream.formats.reading import Batch
from ocelstream.formats.sink import Sink, SinkOptions
from ocelstream.formats.tabular.csv_rows import RowWriter
from ocelstream.formats.tabular.losses import duplicate_id, lone_surrogate
from ocelstream.model.declarations import Declarations
from ocelstream.model.records import KINDS, Event, EventType, Kind, Object, ObjectType, label
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.output.file import Output


def open_sink(output: Output, options: SinkOptions) -> Sink:
    return CsvSink(output, options)


class CsvSink:
    needs_declarations = True

    def __init__(self, output: Output, options: SinkOptions) -> None:
        self.declarations = Declarations()
        self._writer = RowWriter(output.write)
        self._reporter = options.reporter
        self._scratch = Scratch(options.memory)
        self._waiting = {kind: self._scratch.queue() for kind in KINDS}

    def declare(self, declared: ObjectType | EventType) -> None:
        self.declarations.add(declared)

    def write(self, kind: Kind, batch: Batch) -> None:
        for record in batch:
            self._waiting[kind].add(record)

    def part_encoder(self) -> None:
        return None

    def finish(self) -> None:
        maker, columns = RowMaker(self.declarations, self._reporter), self._scratch.map()
        self._put(None, [maker.header])
        for record in self._waiting["object"]:
            if columns.put(id := maker.id_of(record), maker.column_of(record)):
                raise duplicate_id("object", id, TARGET)
            self._put(record, maker.object_rows(record))
        if (repeated := columns.first_repeat()) is not None:
            raise duplicate_id("object", repeated, TARGET)
        related = (record for record in self._waiting["object"] if record.relationships)
        for record, found in columns.look_up(chain(related, self._waiting["event"]), _targets):
            make_row = maker.event_row if isinstance(record, Event) else maker.relation_row
            self._put(record, [make_row(record, found)])
        maker.report_lost_declarations()
        self._writer.flush()

    def close(self) -> None:
        self._scratch.close()

    def _put(self, record: Object | Event | None, rows: Iterable[list[str]]) -> None:
        try:
            self._writer.write(rows)
        except UnicodeEncodeError:
            what = label(record) if record else "the name of a type or an attribute"
            raise lone_surrogate(what, TARGET, record.id if record else None) from None


def _targets(record: Object | Event) -> list[str]:
    return [target.strip() for target, _ in record.relationships]
