"""Writes the single table: objects, then their relations, then events.

Records wait on disk, since the last declaration adds a column and the last object may be the one
that the first record refers to.
"""

import marshal
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import itemgetter
from typing import Any

from ocelstream.formats.csv.references import escaped_ids
from ocelstream.formats.csv.rows import TARGET, RowMaker
from ocelstream.formats.sink import Sink, SinkOptions
from ocelstream.formats.tabular.csv_rows import RowWriter
from ocelstream.formats.tabular.losses import duplicate_id, lone_surrogate
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.packing import pack, unpack
from ocelstream.model.progress import counted
from ocelstream.model.records import KINDS, Event, EventType, Kind, Object, ObjectType, label
from ocelstream.spill.repeats import Mention, Mentions
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.output.file import Output

_TARGETS = itemgetter(0)


def open_sink(output: Output, options: SinkOptions) -> Sink:
    return CsvSink(output, options)


class CsvSink:
    needs_declarations = True

    def __init__(self, output: Output, options: SinkOptions) -> None:
        self.declarations = Declarations()
        self._writer = RowWriter(output.write)
        self._reporter = options.reporter
        self._scratch = Scratch(options.memory)
        self._waiting = {kind: self._scratch.spool() for kind in KINDS}
        self._counts = dict.fromkeys(KINDS, 0)

    def declare(self, declared: ObjectType | EventType) -> None:
        self.declarations.add(declared)

    def write(self, kind: Kind, batch: Records) -> None:
        targets = [link[0].strip() for record in batch for link in record.relationships]
        self._waiting[kind].add(marshal.dumps((targets, [*map(pack, batch)]), 2))
        self._counts[kind] += len(batch)

    def part_encoder(self) -> None:
        return None

    def finish(self) -> None:
        maker = RowMaker(self.declarations, self._reporter)
        columns, mentions = self._scratch.table(), Mentions(self._scratch)
        self._put(None, [maker.header])
        for _, packed in self._batches("object"):
            ids, records = [], [*map(unpack, packed)]
            for record in records:
                ids.append(maker.id_of(record))
                self._put(record, maker.object_rows(record))
            _refuse(mentions.add(ids))
            columns.put(ids, [*map(maker.column_of, records)])
        _refuse(mentions.late_repeats())
        mentions.close()
        batches = chain(filter(_TARGETS, self._batches("object")), self._batches("event"))
        for (targets, packed), found in columns.look_up(batches, _TARGETS):
            places = zip(found, escaped_ids(targets))
            for record in map(unpack, packed):
                if isinstance(record, Event):
                    self._put(record, [maker.event_row(record, places)])
                elif record.relationships:
                    self._put(record, maker.relation_rows(record, places))
        maker.report_lost_declarations()
        self._writer.flush()

    def close(self) -> None:
        self._scratch.close()

    def _batches(self, kind: Kind) -> Iterator[Any]:
        """Each is the targets of its relations, and its packed records."""
        batches = map(marshal.loads, self._waiting[kind])
        return iter(counted("processing", batches, self._counts[kind], lambda each: len(each[1])))

    def _put(self, record: Object | Event | None, rows: Iterable[list[str]]) -> None:
        try:
            self._writer.write(rows)
        except UnicodeEncodeError:
            what = label(record) if record else "the name of a type or an attribute"
            raise lone_surrogate(what, TARGET, record.id if record else None) from None


def _refuse(repeats: Iterable[Mention]) -> None:
    for _, id in repeats:
        raise duplicate_id("object", id, TARGET)
