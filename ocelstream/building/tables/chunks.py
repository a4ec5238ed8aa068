"""A run of a table's rows. It holds them by column, so that `map` and `zip` do most work."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from itertools import compress
from operator import length_hint
from typing import Any, NamedTuple, SupportsIndex

from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.values.numbers import EXACT_INTEGERS
from ocelstream.model.values.scalars import Seconds, plain_scalar
from ocelstream.model.values.times import with_fixed_offset
from ocelstream.model.values.types import ValueType, as_text, number_text

# None, bool, int, float, Seconds, Decimal, str or one of its subclasses below.
# In CSV, no value is "".
Cell = Any

CHUNK_CELLS = 2**13
_CHUNK_BYTES = 2**18
_CELL_BYTES = _CHUNK_BYTES // CHUNK_CELLS
_MOST_DICTS = 256


class TimeText(str):
    """A cell that its table says is a time. As text, it keeps nanoseconds and can lack a zone."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        """It is several times as fast as the one that it inherits."""
        return type(self), (str(self),), getattr(self, "__dict__", None)


class SessionTime(TimeText):
    """An instant that a server shows as the clock of the session's zone.

    Its text has no offset, since ids are made of that text, and have to stay what they are.
    """

    offset: str  # such as +01:00


class Bits(str):
    """A field of bits. Its text is what its bytes spell, for the same reason."""

    number: int


class Misfit(str):
    """Text in a cell that its table says has another type."""

    value_type: ValueType


class Nested(str):
    """A list or a structure as JSON, or binary data in hexadecimal digits."""

    __slots__ = ()


_AS_THEY_ARE = frozenset(
    {type(None), str, TimeText, SessionTime, Bits, Misfit, Nested, bool, int, Seconds}
)
_TEXTS = frozenset({str, TimeText, SessionTime})
_ALWAYS_EXACT = _TEXTS | {int, type(None)}
_NOT_IN_TEXT = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]")
_LONGEST_BINARY_ID = 32


class RowSource(NamedTuple):
    table: str
    file: str | None = None
    unit: str = "row"
    first_year: int | None = None  # of a workbook's date system: 1900 or 1904
    durations: frozenset[str] = frozenset()  # the columns whose plain floats are `Seconds`

    def position(self, number: int) -> str:
        return f"{self.unit} {number} of table {show(self.table)}"


@dataclass
class Chunk:
    source: RowSource
    numbers: Sequence[int]  # of its rows, in the source's unit
    columns: Mapping[str, Sequence[Cell]]  # those that it lacks are blank
    as_exported: Mapping[str, Sequence[Cell]] | None = None  # if `columns` differ; see `hashed`
    _texts: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.numbers)

    def __reduce__(self) -> tuple[object, ...]:
        return Chunk, (self.source, self.numbers, self.columns, self.as_exported)

    @property
    def hashed(self) -> Mapping[str, Sequence[Cell]]:
        """What a content id is made of: the cells before `nulls`, and no partition columns."""
        return self.columns if self.as_exported is None else self.as_exported

    def with_columns(self, changed: Mapping[str, Sequence[Cell]]) -> "Chunk":
        return Chunk(self.source, self.numbers, {**self.columns, **changed}, self.hashed)

    def cells(self, column: str) -> Sequence[Cell]:
        return self.columns.get(column) or [None] * len(self)

    def texts(self, column: str) -> list[str]:
        """As parts of ids, types and times: without blanks around them."""
        if column not in self._texts:
            cells = self.cells(column)
            is_plain = _ALWAYS_EXACT.issuperset(map(type, cells))
            self._texts[column] = [*id_texts(cells)] if is_plain else self._exact_texts(column)
        return self._texts[column]

    def has_json(self, column: str) -> bool:
        return Nested in map(type, cells := self.cells(column)) and any(map(is_json, cells))

    def position(self, row: int) -> str:
        return self.source.position(self.numbers[row])

    def row(self, index: int) -> dict[str, Cell]:
        cells = ((name, cells[index]) for name, cells in self.columns.items())
        return {name: cell for name, cell in cells if cell not in (None, "")}

    def only(self, wanted: Sequence[object]) -> "Chunk":
        def kept(columns: Mapping[str, Sequence[Cell]]) -> dict[str, Cell]:
            return {name: [*compress(cells, wanted)] for name, cells in columns.items()}

        numbers, exported = [*compress(self.numbers, wanted)], self.as_exported
        return Chunk(
            self.source, numbers, kept(self.columns), exported and kept(exported), kept(self._texts)
        )

    def part(self, start: int, stop: int) -> "Chunk":
        """Of one that is as its table has given it."""
        columns = {name: cells[start:stop] for name, cells in self.columns.items()}
        return Chunk(self.source, self.numbers[start:stop], columns)

    def no_id(self, column: str, row: int) -> OcelError:
        message = f"{show(self.cells(column)[row])} in {show(column)} is nested; only the id of a "
        message += "relation may be a list, so take it apart in SQL"
        return error("bad-record", message, position=self.position(row))

    def _exact_texts(self, column: str) -> list[str]:
        for row, cell in enumerate(cells := self.cells(column)):
            if is_json(cell):
                raise self.no_id(column, row)
            if type(cell) is float and abs(cell) >= EXACT_INTEGERS:
                message = f"the float {cell} in {show(column)} has lost its last digits, so it "
                message += "cannot be an id or a time; keep that column as integers or as text"
                raise error("bad-record", message, position=self.position(row))
        return [id_text(cell.number if type(cell) is Bits else cell) for cell in cells]


def plain_cell(raw: object) -> Cell:
    if type(raw) in _AS_THEY_ARE:
        return raw
    value = plain_scalar(raw := bytes(raw) if isinstance(raw, memoryview | bytearray) else raw)
    if isinstance(raw, bytes) and isinstance(value, str) and _is_binary(value):
        value = raw
    if isinstance(value, datetime) and value.utcoffset() is not None:
        value = with_fixed_offset(value)
    if isinstance(value, date):
        return TimeText(value.isoformat())
    if value is None or isinstance(value, str | int | float | Decimal):
        return value
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    elif isinstance(value, tuple) or hasattr(value, "tolist"):
        value = [*value] if isinstance(value, tuple) else value.tolist()
    return Nested(as_text(value)) if isinstance(value, list | dict | bytes) else str(value)


def _is_binary(text: str) -> bool:
    """For bytes that happen to be UTF-8. As an id, text would lose the blanks around it."""
    has_blanks = len(text) <= _LONGEST_BINARY_ID and text != text.strip()
    return has_blanks or _NOT_IN_TEXT.search(text) is not None


def time_text(cell: TimeText) -> str:
    return cell + cell.offset if isinstance(cell, SessionTime) else cell


def is_json(cell: Cell) -> bool:
    return type(cell) is Nested and cell.startswith(("[", "{"))


def plain_cells(cells: Sequence[object]) -> Sequence[Cell]:
    classes = {*map(type, cells)}
    if classes <= _AS_THEY_ARE:
        return cells
    if classes - {float} <= _AS_THEY_ARE:
        return [cell if cell == cell else None for cell in cells]
    return [*map(plain_cell, cells)]


def by_type(types: list[str], cells: Sequence[Cell]) -> Mapping[str, Sequence[Cell]]:
    """The cells of each type of record, for a column of each."""
    if types.count(types[0]) == len(types):
        return {types[0]: cells}
    found = defaultdict(list)
    for type_name, cell in zip(types, cells):
        found[type_name].append(cell)
    return found


def id_text(cell: Cell) -> str:
    """A whole number has no fraction."""
    if isinstance(cell, float | Decimal):
        return number_text(cell)
    return "" if cell is None else as_text(cell).strip()


def id_texts(cells: Sequence[Cell]) -> Iterable[str]:
    classes = {*map(type, cells)}
    if classes <= _TEXTS:
        return map(str.strip, cells)
    if classes - {type(None)} <= _TEXTS:
        return [cell.strip() if cell else "" for cell in cells]
    return map(str if classes == {int} else id_text, cells)


def from_rows(
    source: RowSource, names: Sequence[str], rows: Iterable[tuple[int, Sequence[object]]]
) -> Iterator[Chunk]:
    """Each row comes after its number, and has a cell for each name."""
    for numbers, group in _grouped(rows, lambda row: row):
        yield Chunk(source, numbers, dict(zip(names, map(plain_cells, zip(*group)))))


def from_dicts(
    source: RowSource, rows: Iterable[tuple[int, Mapping[str, object]]]
) -> Iterator[Chunk]:
    for numbers, group in _grouped(rows, lambda row: row.values(), most_rows=_MOST_DICTS):
        names = dict.fromkeys(name for row in group for name in row)
        yield Chunk(source, numbers, {n: plain_cells([row.get(n) for row in group]) for n in names})


def evened(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Cut where `from_dicts` would cut their rows, however they were read.

    A type's attributes are declared chunk by chunk, so their order depends on that.
    """
    rest: Chunk | None = None
    for chunk in chunks:
        rest = chunk if rest is None else _joined(rest, chunk)
        whole = len(rest) - len(rest) % _MOST_DICTS
        for start in range(0, whole, _MOST_DICTS):
            yield rest.part(start, start + _MOST_DICTS)
        rest = rest.part(whole, len(rest))
        sizes = (
            sum(map(length_hint, cells)) + _CELL_BYTES * len(cells)
            for cells in rest.columns.values()
        )
        if sum(sizes) >= _CHUNK_BYTES:
            yield rest
            rest = None
    if rest:
        yield rest


def _joined(first: Chunk, second: Chunk) -> Chunk:
    names = {**first.columns, **second.columns} if first else second.columns
    columns = {name: [*first.cells(name), *second.cells(name)] for name in names}
    return Chunk(first.source, [*first.numbers, *second.numbers], columns)


def _grouped(
    rows: Iterable[tuple[int, Any]], cells_of: Any, most_rows: int = CHUNK_CELLS
) -> Iterator[tuple[list[int], list[Any]]]:
    numbers, group, size = [], [], 0
    try:
        for number, row in rows:
            numbers.append(number)
            group.append(row)
            size += len(row) * _CELL_BYTES + sum(map(length_hint, cells_of(row)))
            if size >= _CHUNK_BYTES or len(group) >= most_rows:
                yield numbers, group
                numbers, group, size = [], [], 0
    except OcelError:
        if group:
            yield numbers, group  # one of which may be bad too, and is reported first
        raise
    if group:
        yield numbers, group
