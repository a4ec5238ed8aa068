"""Writes the single table: objects, then their relations, then events.

Records wait on disk, since the last declaration adds a column and the last object may be the one
that the first record refers to.
"""

import marshal
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import Any, cast

from ocelstream.formats.csv.references import escaped_ids
from ocelstream.formats.csv.rows import TARGET, RowMaker
from ocelstream.formats.reading import GiveUpError
from ocelstream.formats.sink import Sink, WriteOptions
from ocelstream.formats.tabular.csv_columns import encode_columns
from ocelstream.formats.tabular.losses import duplicate_id, lone_surrogate
from ocelstream.model.batches import Batch, Records, as_batch, from_packed
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.progress import counted
from ocelstream.model.records import KINDS, Event, EventType, Kind, Object, ObjectType, label
from ocelstream.model.values.types import SURROGATE
from ocelstream.spill.repeats import Mention, Mentions
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.output.file import Output

_Row = tuple[Object | Event | None, list[str]]  # with the record that it is about

_TARGETS = itemgetter(0)
_CELLS_AT_ONCE = 2**12


def open_sink(output: Output, options: WriteOptions, reporter: Reporter) -> Sink:
    return CsvSink(output, options, reporter)


class CsvSink:
    needs_declarations = True

    def __init__(self, output: Output, options: WriteOptions, reporter: Reporter) -> None:
        self.declarations = Declarations()
        self._output = output
        self._reporter = reporter
        self._scratch = Scratch(options.settings.memory)
        self._waiting = {kind: self._scratch.spool() for kind in KINDS}
        self._counts = dict.fromkeys(KINDS, 0)

    def declare(self, declared: ObjectType | EventType) -> None:
        self.declarations.add(declared)

    def write(self, kind: Kind, batch: Records) -> None:
        self._waiting[kind].add(_put_aside(batch))
        self._counts[kind] += len(batch)

    def part_encoder(self) -> "_PartEncoder":
        return _PartEncoder(self.declarations)

    def write_part(self, kind: Kind, path: str) -> None:
        with open(path, "rb") as file:
            for count, waiting in marshal.loads(file.read()):
                self._waiting[kind].add(waiting)
                self._counts[kind] += count

    def finish(self) -> None:
        maker = RowMaker(self.declarations, self._reporter)
        columns, mentions = self._scratch.table(), Mentions(self._scratch)
        self._put([(None, maker.header)])
        for _, packed in self._batches("object"):
            ids, records = list[str](), [*from_packed(packed)]
            self._put(_object_rows(maker, records, ids))
            _refuse(mentions.add(ids))
            columns.put(ids, [*map(maker.column_of, records)])
        _refuse(mentions.late_repeats())
        mentions.close()
        batches = chain(filter(_TARGETS, self._batches("object")), self._batches("event"))
        for (targets, packed), found in columns.look_up(batches, _TARGETS):
            batch, places = from_packed(packed), zip(found, escaped := escaped_ids(targets))
            if batch.kind == "object":
                self._put((r, row) for r in batch for row in maker.relation_rows(r, places))
            elif text := _plain_events(maker, batch, found, escaped):
                self._output.write(text)
            else:
                self._put((e, maker.event_row(e, places)) for e in cast(list[Event], batch))
        maker.report_lost_declarations()

    def close(self) -> None:
        self._scratch.close()

    def _batches(self, kind: Kind) -> Iterator[Any]:
        """Each is the targets of its relations, and its packed records."""
        batches = map(marshal.loads, self._waiting[kind])
        return iter(counted("processing", batches, self._counts[kind], lambda each: len(each[1])))

    def _put(self, rows: Iterable[_Row]) -> None:
        upcoming = iter(rows)
        for first in upcoming:
            some = [first, *islice(upcoming, _CELLS_AT_ONCE // len(first[1]))]
            try:
                self._output.write(encode_columns([*zip(*(cells for _, cells in some))]))
            except UnicodeEncodeError:
                record = next(record for record, cells in some if SURROGATE.search("".join(cells)))
                what = label(record) if record else "the name of a type or an attribute"
                raise lone_surrogate(what, TARGET, record.id if record else None) from None


@dataclass
class _PartEncoder:
    declarations: Declarations

    def encode(self, kind: Kind, batches: Iterable[Records], path: str, reporter: Reporter) -> None:
        waiting = []
        for batch in batches:
            if not self.declarations.covers_all(kind, batch):
                raise GiveUpError  # for it needs another column
            waiting.append((len(batch), _put_aside(batch)))
        with open(path, "wb") as file:
            marshal.dump(waiting, file)


def _put_aside(batch: Records) -> bytes:
    records = as_batch(batch)
    return marshal.dumps(([*map(str.strip, records.targets())], records.packed()), 2)


def _object_rows(maker: RowMaker, records: list[Any], ids: list[str]) -> Iterator[_Row]:
    """It adds to `ids` as it goes."""
    for record in records:
        ids.append(maker.id_of(record))
        for row in maker.object_rows(record):
            yield record, row


def _plain_events(maker: RowMaker, events: Batch, found: list[int], escaped: list[str]) -> bytes:
    """Empty if there is something to say of any."""
    try:
        return encode_columns(maker.event_columns(events, found, escaped))
    except UnicodeEncodeError:
        return b""


def _refuse(repeats: Iterable[Mention]) -> None:
    for _, id in repeats:
        raise duplicate_id("object", id, TARGET)
