"""How a section is divided, as seen by the process that coordinates and by the one that works."""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, Protocol

from ocelstream.formats.blocks import TextSection
from ocelstream.formats.reading import Batch, Reading, Section


class Span(NamedTuple):
    start: int
    stop: int
    is_for_worker: bool = True  # not if no record is expected to start here


class SpanReader(Protocol):
    """Picklable: all that another process needs to read a span of the section."""

    def read(self, reading: Reading, span: Span, excerpt: str) -> Generator[Batch, None, Any]:
        """Returns what `Division.pass_over` needs to know about the span's end."""


class Division(Protocol):
    @property
    def reader(self) -> SpanReader: ...

    @property
    def ended(self) -> bool: ...

    @property
    def line(self) -> int:
        """The line that has been reached. A worker counts its lines from 1."""

    def spans(self) -> Iterator[Span]: ...

    def write_excerpt(self, span: Span, path: str) -> None:
        """If workers cannot get at the input, put the span where they can."""

    def read_up_to(self, span: Span) -> Iterator[Batch]:
        """Read here whatever no worker has covered before the span."""

    def is_at(self, span: Span) -> bool:
        """Whether the span really starts where reading has got to."""

    def pass_over(self, span: Span, ending: Any) -> None:
        """A worker has read the span."""

    def read_here(self, span: Span) -> Iterator[Batch]: ...

    def read_rest(self) -> Iterator[Batch]: ...


def divide(section: Section, partition_size: int) -> Division | None:
    """None if the section can only be read in order, as in a database that is in use."""
    if isinstance(section, TextSection):
        from ocelstream.parallel.byte_ranges import TextDivision

        return TextDivision(section, partition_size)
    from ocelstream.parallel.row_ranges import divide_table

    return divide_table(section, partition_size)
