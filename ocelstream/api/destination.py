"""An output with the sink of its format: everything that is written passes through here."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter, length_hint
from typing import Any, Self

from ocelstream.formats.declaring import DeclaringSink
from ocelstream.formats.reading import BATCH_BYTES, Batch
from ocelstream.formats.sink import PartEncoder, Sink, SinkOptions
from ocelstream.formats.table import FORMATS, PIPE_FORMAT, Format, format_named, from_file_name
from ocelstream.model.problems import OcelError, Reporter, error, naming_file, show, with_file
from ocelstream.model.records import Event, EventType, Kind, Object, ObjectType, Record
from ocelstream.model.summary import Summary
from ocelstream.storage.output import Output, is_plain_file
from ocelstream.storage.source import PathOrFile, name_of

_BYTES_PER_PART = 60
_VALUE = itemgetter(2)


@dataclass(frozen=True)
class WriteOptions:
    format: str | None = None
    overwrite: bool = False
    string_values: bool = False
    append: bool = False


class Destination:
    """Leaving the `with` block without `commit` discards the output.

    With `infer`, undeclared types and attributes are declared in every format, and a stream is held
    back until the end, so that late records can be put in place.
    """

    def __init__(
        self, target: PathOrFile, options: WriteOptions, reporter: Reporter, *, infer: bool = False
    ) -> None:
        self.name = name_of(target)
        self.summary = self._counted = Summary()
        self._reporter = reporter
        self._output: Output | None = None
        format, compression = _choose_format(target, options)
        with ExitStack() as stack:
            sink: Sink
            if options.append and _has_content(target):
                from ocelstream.formats.sqlite.appender import AppendingSink

                sink = appending = AppendingSink(self.name)
                self.summary = appending.added
            else:
                overwrite = options.overwrite or (options.append and os.path.exists(self.name))
                self._output = Output(target, compression, overwrite=overwrite, hold_back=infer)
                stack.callback(self._output.discard)
                sink = format.open_sink(self._output, SinkOptions(options.string_values))
            self._sink = DeclaringSink(sink, reporter) if infer or sink.needs_declarations else sink
            stack.callback(self._sink.close)
            self._cleanup = stack.pop_all()
        self.declarations = self._sink.declarations

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def declare(self, declared: ObjectType | EventType) -> None:
        with naming_file(self.name):
            self._sink.declare(declared)

    def write(self, kind: Kind, batch: Batch) -> None:
        try:  # `naming_file` would cost as much as writing a record
            self._sink.write(kind, batch)
        except OcelError as failure:
            raise with_file(failure, self.name) from None
        self._counted.count(kind, batch)

    def write_all(self, records: Iterable[Record]) -> None:
        """For records that are known to be in shape, and that nobody changes afterwards."""
        runs: Iterable[tuple[type, Iterable[Any]]] = groupby(records, type)
        for record_class, run in runs:
            if record_class in (Event, Object):
                kind: Kind = "event" if record_class is Event else "object"
                for batch in _batched(kind, run):
                    self.write(kind, batch)
            else:
                for declared in run:
                    self.declare(declared)

    def part_encoder(self) -> PartEncoder | None:
        return self._sink.part_encoder()

    def write_part(self, kind: Kind, path: str, written: Summary) -> None:
        with naming_file(self.name):
            self._sink.write_part(kind, path)
        self._counted.add(written)

    def commit(self) -> Summary:
        with naming_file(self.name):
            self._sink.finish()
        if self._output is not None:
            self._output.commit()
        self.summary.counts.update(self._reporter.counts)
        return self.summary

    def discard(self) -> None:
        self._cleanup.close()


def _batched(kind: Kind, records: Iterable[Any]) -> Iterator[Batch]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        values = record.attributes.values() if kind == "event" else map(_VALUE, record.attributes)
        parts = 1 + len(record.attributes) + len(record.relationships)
        size += _BYTES_PER_PART * parts + sum(map(length_hint, values))
        if size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _choose_format(target: PathOrFile, options: WriteOptions) -> tuple[Format, str | None]:
    is_path = isinstance(target, str | os.PathLike)
    format, compression = from_file_name(name_of(target))
    if not is_path and not _is_raw_file(target):
        compression = None  # such as gzip.open(): it compresses by itself
    if options.format is not None:
        format = format_named(options.format)
    if format is None and is_plain_file(target) and not os.path.isdir(name_of(target)):
        endings = ", ".join(known.suffixes[0] for known in FORMATS.values())
        message = f"cannot tell the format from the name {show(name_of(target))}; "
        raise error("usage", f"{message}end it in one of {endings}, or pass --to (format=)")
    format = format or PIPE_FORMAT
    if options.append and (format.name != "sqlite" or compression or not is_plain_file(target)):
        raise error(
            "usage", "only an uncompressed SQLite file can be appended to; `merge` unites others"
        )
    if options.append and options.overwrite:
        raise error("usage", "choose between --append and --force (overwrite=)")
    return format, compression


def _is_raw_file(target: PathOrFile) -> bool:
    return isinstance(target, io.FileIO | io.BufferedWriter | io.BufferedRandom)


def _has_content(target: PathOrFile) -> bool:
    return os.path.isfile(name_of(target)) and os.path.getsize(name_of(target)) > 0
