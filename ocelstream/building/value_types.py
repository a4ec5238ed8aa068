"""The types of the log: those that the mapping gives, and those that are told from the values."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import partial
from itertools import compress
from typing import Any

from ocelstream.building.cells import (
    TimeReader,
    warn_if_unusual,
    warn_of_rounding,
    with_decimal,
)
from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Cell, Chunk, TimeText
from ocelstream.building.tables.table import Spelling
from ocelstream.formats.tabular.guessing import guess_cell
from ocelstream.formats.tabular.spreadsheet_numbers import ValueGuesser, with_point
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import KINDS, Kind, kind_of
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import (
    Inferred,
    Respelt,
    Spelt,
    ValueType,
    as_text,
    converters,
    inferred,
    is_rounded_by_float,
    widen,
)

Converters = dict[str, dict[str, Callable[[Any], Any]]]  # by type and attribute

_CONVERTERS = converters(TimeParser())


class ValueTypes:
    """A value of an open type waits as it was given, or as a list of its text and its number."""

    def __init__(self, reporter: Reporter, *, spellings: bool) -> None:
        self._reporter = reporter
        self._spellings = spellings
        self.declarations = Declarations()
        self._inference = Inference()
        self._from_text: set[str] = set()
        self._guessers: dict[tuple[Kind, bool], ValueGuesser] = {}

    def declare(
        self, kind: Kind, names: Iterable[str], attributes: dict[str, ValueType], place: str
    ) -> None:
        for type_name in dict.fromkeys(names):
            known = self.declarations.of[kind].get(type_name, {})
            for name, given in attributes.items():
                if known.get(name, given) != given:
                    message = f"{show(name)} of {show(type_name)} is {given} here, but "
                    raise mistake(place, f"{message}{known[name]} in another block")
            self.declarations.update(kind, type_name, attributes)

    def observe(
        self,
        kind: Kind,
        name: str,
        types: list[str],
        cells: Sequence[Cell],
        chunk: Chunk,
        spelling: Spelling,
        times: TimeReader,
    ) -> Sequence[Any]:
        """Returns the values as they are to wait. None stands for no value."""
        if spelling.is_text and not spelling.decimal and {str, type(None)} >= set(map(type, cells)):
            self._guess(kind, name, types, cells, chunk, spelling)
            return cells if all(cells) else [cell or None for cell in cells]
        values: list[Any] = []
        texts: list[str | None] = [None] * len(cells)
        samples = {}
        for row, (type_name, cell) in enumerate(zip(types, cells)):
            is_text = type(cell) is str and spelling.is_text
            value = sample = None if is_text and not cell else cell
            if type(cell) is str and spelling.decimal:
                value, sample = _as_number(cell, spelling) if value else (value, value)
            elif is_text:
                texts[row], sample = cell, None
            elif cell is not None and type(cell) not in (str, int, float, bool):
                value, sample = self._unusual(cell, name, chunk, row, times)
            if sample is not None:
                samples[type_name, type(sample), type(sample) is int and abs(sample)] = sample
            values.append(value)
        for (type_name, *_), sample in samples.items():
            self._inference.observe_values(kind, type_name, [(name, sample)])
        self._guess(kind, name, types, texts, chunk, spelling)
        if spelling.is_text:
            self._from_text.add(name)
        return values

    def finish(self) -> dict[Kind, Converters]:
        """Settles the types, and returns what makes values of them out of those that wait."""
        for guesser in self._guessers.values():
            guesser.finish()
        for observed in self._inference.declarations().records():
            kind = kind_of(observed)
            given = self.declarations.of[kind][observed.name]
            for name, found in observed.attributes.items():
                if name not in given:
                    is_exact = self._spellings or found in ("string", "integer")
                    marker = Inferred if is_exact or name not in self._from_text else Respelt
                    self.declarations.update(kind, observed.name, {name: inferred(found, marker)})
                elif widen(found, given[name]) != given[name]:
                    message = f"one block makes {show(name)} {given[name]}, but its values in "
                    message += f"another are of type {found}; give it the type in both"
                    raise mistake(f"{kind} type {show(observed.name)}", message)
        return {
            kind: {
                type_name: {name: self._converter(t) for name, t in attributes.items()}
                for type_name, attributes in self.declarations.of[kind].items()
            }
            for kind in KINDS
        }

    def _guess(
        self,
        kind: Kind,
        name: str,
        types: list[str],
        cells: Sequence[Any],
        chunk: Chunk,
        spelling: Spelling,
    ) -> None:
        filled = set(compress(types, cells))
        if not (unsettled := filled - self._inference.strings_among(kind, filled, name)):
            return
        self._from_text.add(name)
        key = kind, spelling.delimiter == ","
        if key not in self._guessers:
            guesser = ValueGuesser(self._inference, self._reporter, spelling.delimiter, kind)
            self._guessers[key] = guesser
        position = f"table {show(chunk.source.table)}"
        pairs = [pair for pair in zip(types, cells) if pair[1] and pair[0] in unsettled]
        self._guessers[key].observe_column(name, pairs, position)

    def _unusual(
        self, cell: Cell, name: str, chunk: Chunk, row: int, times: TimeReader
    ) -> tuple[Any, Any]:
        """The value that waits, and one of its type."""
        warn_if_unusual(cell, name, chunk, row, self._reporter)
        if type(cell) is TimeText:
            time = times.read_one(cell, chunk, row, {}, f"the time in {show(name)},")
            return (format_time(time), time) if time else (str(cell), "")
        if not isinstance(cell, Decimal):
            plain = float(cell) if isinstance(cell, float) else str(cell)
            return plain, plain
        if abs(cell.adjusted()) > 300:
            return str(cell), ""
        if int(cell.as_tuple().exponent) >= 0:
            return int(cell), int(cell)
        if is_rounded_by_float(cell):
            warn_of_rounding(cell, name, chunk, row, self._reporter)
        return str(cell), 0.5

    def _converter(self, value_type: ValueType) -> Callable[[Any], Any]:
        convert = _TO_VALUE[value_type]
        is_open = self._spellings and isinstance(value_type, Inferred) and value_type != "string"
        return partial(_spelt, convert) if is_open else convert


def _as_number(text: str, spelling: Spelling) -> tuple[Any, Any]:
    """Under a decimal mark that the mapping gives."""
    plain = with_decimal(text, str(spelling.decimal))
    guess = guess_cell(plain or text) if spelling.is_text else text
    if type(guess) not in (int, float):
        return text, guess if plain is None else text
    return (text, text) if plain is None else ([text, plain], guess)


def _to_string(raw: Any) -> str:
    return raw if type(raw) is str else raw[0] if type(raw) is list else as_text(raw)


def _to_integer(raw: Any) -> int:
    return int(raw[1] if type(raw) is list else raw)


def _to_float(raw: Any) -> float:
    return float(with_point(raw) if type(raw) is str else raw[1] if type(raw) is list else raw)


def _spelt(convert: Callable[[Any], Any], raw: Any) -> Any:
    value, text = convert(raw), _to_string(raw)
    return value if text == as_text(value) else Spelt(value, text)


_TO_VALUE = _CONVERTERS | {"string": _to_string, "integer": _to_integer, "float": _to_float}
