"""What every table is: columns that are known before its rows, and the rows in chunks."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.building.tables.chunks import Chunk, id_text
from ocelstream.building.tables.narrowing import NarrowedRows, Narrowing
from ocelstream.formats.reading import Reading
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.values.scalars import plain_text
from ocelstream.model.values.types import ValueType
from ocelstream.spill.spool import Spool

MOST_COLUMNS = 20_000
DECIMAL_DIGITS = 38  # the most that DuckDB has
SQL_TYPES: dict[ValueType, str] = {
    "string": "VARCHAR",
    "integer": "BIGINT",
    "float": "DOUBLE",
    "boolean": "BOOLEAN",
    "time": "TIMESTAMP",
}


class CellStyle(NamedTuple):
    """What a table knows of a column, beyond what its cells show."""

    is_text: bool = False  # as in CSV, where "12" may be a number
    delimiter: str = ";"
    decimal: str | None = None
    may_group: bool = False  # 1.234 may be a thousand, as the column may come from decimal commas
    is_time: bool = False  # so that text in it is a time, as in SQLite
    has_lists: bool = False  # text in it may be a JSON list, as in any database
    first_years: frozenset[int] = frozenset()  # of the date systems of its workbooks
    sql_type: str | None = None  # for DuckDB, if its values are nested or there are none

    @property
    def leaves_decimal_open(self) -> bool:
        """Whether its decimal mark is told from its values."""
        return self.decimal is None and self.delimiter != ","


@dataclass
class Context:
    """What tables need of the run. `stack` lasts until all of them have been read."""

    reading: Reading
    stack: ExitStack
    parameters: Mapping[str, object]
    query_zone: tzinfo | None = None  # in which all blocks read the times of SQL, if there is one


class Table(ABC):
    is_quick = True  # whether its columns are known without reading its rows
    has_only_text = False  # as in CSV

    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        self.context = context
        self.has_blocks = self.is_queried = False
        self.nulls: tuple[str, ...] | None = None  # the words that are blank in every column
        self.given_types: Mapping[str, ValueType] = {}  # by column, as the mapping spells it
        self.hint = ""  # for a message about a column that it lacks
        self._kept: Spool | None = None

    @cached_property
    def types(self) -> dict[str, ValueType]:
        """The given types, by column as the table spells it."""
        place = f"table {show(self.name)}, key 'types'"
        return {self.column(name, place): given for name, given in self.given_types.items()}

    @cached_property
    def columns(self) -> list[str] | None:
        """None if only rows could tell them, and there are none."""
        return self.find_columns()

    def find_columns(self) -> list[str] | None:
        names: dict[str, None] = {}
        for chunk in self.chunks(keep=True):
            names.update(dict.fromkeys(chunk.columns))
            if len(names) > MOST_COLUMNS:
                message = f"table {show(self.name)} has more than {MOST_COLUMNS:,} columns; "
                raise error("too-many-declarations", message + "check that its keys are not ids")
        return [*names] or None

    @abstractmethod
    def read(self) -> Iterator[Chunk]:
        """It is called only once."""

    def style(self, column: str) -> CellStyle:
        return CellStyle()

    def select(self, wanted: Narrowing) -> NarrowedRows | None:
        """At least those rows. None unless that saves work over reading them all."""
        is_plain = isinstance(wanted.since, Decimal) or 1900 < wanted.since.year < 9999
        if not is_plain or self.is_queried or self.nulls or self.was_read:
            return None
        return self.ask_only_for(wanted)

    def sample(self, column: str) -> Iterator[Chunk]:
        """Some rows with a cell in that column, or all rows. They must be taken to their end."""
        sampled = None if self.was_read else self.ask_for_sample(column)
        return self.chunks(keep=True) if sampled is None else map(self._without_nulls, sampled)

    def ask_only_for(self, wanted: Narrowing) -> NarrowedRows | None:
        """For a database."""
        return None

    def ask_for_sample(self, column: str) -> Iterator[Chunk] | None:
        """For a database."""
        return None

    @property
    def was_read(self) -> bool:
        return self._kept is not None

    def chunks(self, *, keep: bool = False) -> Generator[Chunk]:
        """Rows that are needed twice wait on disk, so that they are the same both times."""
        if self._kept is not None:
            yield from map(pickle.loads, self._kept)
            return
        kept = self.context.stack.enter_context(Spool())
        for chunk in map(self._without_nulls, self.read()):
            if keep or (self.has_blocks and self.is_queried):
                kept.add(pickle.dumps(chunk, pickle.HIGHEST_PROTOCOL))
            yield chunk
        self._kept = kept

    def _without_nulls(self, chunk: Chunk) -> Chunk:
        if not (words := self.nulls):
            return chunk
        blanked = {}
        for name, cells in chunk.columns.items():
            blanked[name] = [None if id_text(cell) in words else cell for cell in cells]
        return chunk.with_columns(blanked)

    def find(self, name: str) -> str | None:
        """Letter case counts only where it tells two columns apart."""
        if name in (columns := self.columns or []):
            return name
        alike = [c for c in columns if c.strip().casefold() == name.strip().casefold()]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str, place: str) -> str:
        if self.columns is None:
            return name
        if (found := self.find(name)) is None:
            message = f"table {show(self.name)} has no column {show(name)}"
            raise mistake(place, message + suggestion(name, self.columns) + self.hint)
        return found


def distinct_names(names: Iterable[object], reporter: Reporter) -> list[str]:
    given = ["" if name is None else plain_text(name) or str(name) for name in names]
    taken, found = set(given), dict[str, None]()
    for number, name in enumerate(given, 1):
        distinct = name
        if name in found or not name.strip():
            distinct = f"{name.strip() or 'column'}_{number}"
            while distinct in taken:
                distinct += "_"
            taken.add(distinct)
            if name.strip():
                message = f"two columns are called {show(name)}, so the later is {show(distinct)}"
                reporter.warn("renamed-column", message, subject=name)
        found[distinct] = None
    return [*found]
