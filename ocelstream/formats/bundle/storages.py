"""How a bundle's tables are stored. Each storage is a module with these three functions."""

from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import BinaryIO, NamedTuple, Protocol, cast

from ocelstream.formats.bundle.layout import BundleTable
from ocelstream.formats.bundle.rows import Columns
from ocelstream.formats.reading import Reading
from ocelstream.model.extras import require
from ocelstream.model.intake.plain import Raw
from ocelstream.model.problems import Reporter

STORAGES = ("parquet", "csv")


class Slice(NamedTuple):
    """Some rows of a table. Cells are plain values, times are text, and no value is None."""

    names: list[str]
    columns: Sequence[Sequence[Raw]]
    numbers: Sequence[int]
    counted_as: str  # such as "e2o.csv, line"

    def part(self, start: int, stop: int) -> "Slice":
        columns = [cells[start:stop] for cells in self.columns]
        return Slice(self.names, columns, self.numbers[start:stop], self.counted_as)

    @property
    def positions(self) -> list[str]:
        return [f"{self.counted_as} {number}" for number in self.numbers]


class Storage(Protocol):
    def encode(self, table: BundleTable, columns: Columns, reporter: Reporter) -> bytes:
        """A chunk for `write`, by when the table may have gained columns."""

    def write(self, table: BundleTable, chunks: Iterable[bytes], file: BinaryIO) -> None: ...

    def read(self, file: BinaryIO, name: str, reading: Reading) -> Iterator[Slice]: ...


def storage_named(name: str) -> Storage:
    if name == "parquet":
        require("pyarrow", "a bundle of Parquet tables")
    return cast(Storage, import_module(f"ocelstream.formats.bundle.{name}_tables"))
