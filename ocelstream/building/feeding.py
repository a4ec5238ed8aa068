"""Hands each chunk of a table to the blocks that read it."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import repeat
from typing import TYPE_CHECKING

from ocelstream.building.mapper import BadRow, Mapper, MapperResult
from ocelstream.building.rows import BlockReader
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.workers import SharedWork
from ocelstream.formats.reading import Reading
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import naming_file

if TYPE_CHECKING:
    from ocelstream.engine.loop import Runner


def map_table(
    chunks: Iterable[Chunk], readers: list[BlockReader], reading: Reading, runner: "Runner | None"
) -> None:
    """Workers map the chunks while later ones are read."""

    def take(chunk: Chunk, outcomes: list[MapperResult]) -> None:
        _take(chunk, zip(readers, repeat(chunk), outcomes), reading)

    with SharedWork(partial(_outcomes, [reader.mapper for reader in readers]), runner) as work:
        reading.reporter.catch_up = work.catch_up
        for chunk in filter(None, chunks):
            work.put(chunk, partial(take, chunk))
    reading.reporter.catch_up = None


def map_chosen(chunk: Chunk, by_reader: dict[BlockReader, list[bool]], reading: Reading) -> None:
    """Each block reads only the rows that were chosen for it."""

    def outcomes() -> Iterator[tuple[BlockReader, Chunk, MapperResult]]:
        for reader, chosen in by_reader.items():
            if any(chosen):
                rows = chunk if all(chosen) else chunk.only(chosen)
                yield reader, rows, reader.mapper.map(rows)

    _take(chunk, outcomes(), reading)


def _outcomes(mappers: list[Mapper], chunk: Chunk) -> list[MapperResult]:
    return [mapper.map(chunk) for mapper in mappers]


def _take(
    chunk: Chunk, outcomes: Iterable[tuple[BlockReader, Chunk, MapperResult]], reading: Reading
) -> None:
    reporter, bad_rows = reading.reporter, list[BadRow]()
    before, reporter.file = reporter.file, chunk.source.file
    with naming_file(chunk.source.file):
        for reader, rows, outcome in outcomes:
            reader.take(rows, outcome)
            bad_rows += outcome.bad_rows
        for bad in sorted(bad_rows, key=lambda bad: bad.number):
            unusable = UnusableRecordError(bad.code, bad.message)
            reading.set_aside(unusable, bad.position, bad.original.__str__)
    reporter.file = before
