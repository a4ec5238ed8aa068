"""Divides an SQLite section into ranges of rows. Unlike a byte range, each is sure to be right."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

from ocelstream.formats.reading import Batch, Reading, Section
from ocelstream.formats.sqlite.fetching import Plan
from ocelstream.formats.sqlite.opening import Location, open_location
from ocelstream.formats.sqlite.reader import TableSection
from ocelstream.parallel.partitions import Span

_BYTES_PER_RECORD = 300

_Ending = tuple[int, dict[str | None, int]]


@dataclass(frozen=True)
class RowReader:
    location: Location
    plan: Plan

    def read(self, reading: Reading, span: Span, excerpt: str) -> Generator[Batch, None, _Ending]:
        counts: list[int] = []
        limit = reading.options.max_record_size
        with open_location(self.location, limit) as db:
            db.execute("BEGIN")  # or every lookup would start a transaction
            section = TableSection(db, reading, self.plan, counts.append)
            yield from section.batches((span.start, span.stop))
        return sum(counts), section.rows_read


class _TableDivision:
    ended = False
    line = 1

    def __init__(self, section: TableSection, location: Location, partition_size: int) -> None:
        self.reader = RowReader(location, section.plan)
        self._section = section
        self._rows_per_span = rows_per_span(partition_size)

    def spans(self) -> Iterator[Span]:
        return (Span(*rows) for rows in self._section.row_ranges(self._rows_per_span))

    def write_excerpt(self, span: Span, path: str) -> None:
        """Workers open the database themselves."""

    def read_up_to(self, span: Span) -> Iterator[Batch]:
        return iter(())

    def is_at(self, span: Span) -> bool:
        return True

    def pass_over(self, span: Span, ending: _Ending) -> None:
        self._section.on_rows(ending[0])
        for table, count in ending[1].items():
            self._section.rows_read[table] += count

    def read_here(self, span: Span) -> Iterator[Batch]:
        return self._section.batches((span.start, span.stop))

    def read_rest(self) -> Iterator[Batch]:
        return iter(())


def rows_per_span(partition_size: int) -> int:
    return partition_size // _BYTES_PER_RECORD + 1


def divide_table(section: Section, partition_size: int) -> _TableDivision | None:
    if not isinstance(section, TableSection) or section.location is None:
        return None
    return _TableDivision(section, section.location, partition_size)
