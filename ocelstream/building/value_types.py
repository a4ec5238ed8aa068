"""The types of the log: those that the mapping gives, and those that are told from the values."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import compress
from typing import NamedTuple

from ocelstream.building.cells import report_change
from ocelstream.building.mapped import WaitingValue
from ocelstream.building.mapping.blocks import Block
from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Bits, Cell, Chunk, Misfit, TimeText, by_type
from ocelstream.building.tables.table import CellStyle
from ocelstream.building.times import TimeReader
from ocelstream.formats.tabular.column_types import ValueGuesser
from ocelstream.model.declarations import Declarations, Inference
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import Kind, kind_of
from ocelstream.model.values.fit import Fitted, fit, misfit
from ocelstream.model.values.guessing import guess_cell
from ocelstream.model.values.marks import Mark, inferred, marked, marks_of
from ocelstream.model.values.numbers import lossless_number, notation_of, plain_notation, with_point
from ocelstream.model.values.shapes import alike_texts
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import Value, ValueType, as_text, widen

_SIMPLE = {str, int, float, bool}
_IN_UTC = TimeParser()
_SAMPLES: dict[ValueType, Value] = {"integer": 0, "float": 0.5, "boolean": False}
_LARGEST_EXPONENT = 300  # of a float, with some room


class UntypedColumn(NamedTuple):
    """The cells that one chunk has for an attribute whose type is left to its values."""

    kind: Kind
    name: str
    types: list[str]  # of each row's record
    cells: Sequence[Cell]
    chunk: Chunk
    style: CellStyle


class ValueTypes:
    """Until its type is known, a value waits as it was given; see `waiting_value`."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self.declarations = Declarations()
        self.has_misfits = False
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

    def observe(self, column: UntypedColumn, times: TimeReader) -> Sequence[WaitingValue]:
        """Returns the values as they are to wait. None stands for no value."""
        kind, name, types, cells, chunk, style = column
        classes = {*map(type, cells)} - {type(None)}
        if style.is_text and not style.decimal and classes <= {str}:
            self._guess(column)
            return cells if all(cells) else [cell or None for cell in cells]
        if not (style.is_text or style.decimal or style.is_time) and classes <= _SIMPLE:
            for type_name, cells_of_type in by_type(types, cells).items():
                self._inference.observe_column(kind, type_name, name, cells_of_type)
            return cells
        if classes == {TimeText} and (spelt := _plain_times(name, cells, chunk, times)):
            for type_name in dict.fromkeys(compress(types, cells)):
                self._inference.observe_type(kind, type_name, name, "time")
            self._from_text.update([name] if style.is_text else [])
            return [spelt.get(cell) for cell in cells]
        return self._observe_each(column, times)

    def _observe_each(self, column: UntypedColumn, times: TimeReader) -> list[WaitingValue]:
        kind, name, types, cells, chunk, style = column
        values: list[WaitingValue] = []
        texts: list[str | None] = [None] * len(cells)
        samples = {}
        for row, (type_name, cell) in enumerate(zip(types, cells)):
            is_text = type(cell) is str and style.is_text
            value = sample = None if is_text and not cell else cell
            if isinstance(cell, TimeText) or (type(cell) is str and style.is_time):
                value, sample = self._time(cell, name, chunk, row, times)
            elif type(cell) is str and style.decimal:
                value, sample = _as_number(cell, style) if value else (value, value)
            elif is_text:
                texts[row], sample = cell, None
            elif cell is not None and type(cell) not in _SIMPLE:
                value, sample = self._unusual(cell, name, chunk, row)
            if sample is not None:
                samples[type_name, type(sample), type(sample) is int and abs(sample)] = sample
            values.append(value)
        for (type_name, *_), sample in samples.items():
            self._inference.observe_values(kind, type_name, [(name, sample)])
        self._guess(column._replace(cells=texts))
        if style.is_text:
            self._from_text.add(name)
        return values

    def learn_from(self, column: UntypedColumn) -> None:
        """From cells that make no values in this run: which decimal mark their numbers have."""
        kind, name, types, cells, chunk, style = column
        if style.is_text and style.leaves_decimal_open:
            for type_name, text, _ in alike_texts(types, cells):
                if _has_a_mark(text):
                    self._from_text.add(name)
                    # It counts for nothing, so it explains other cells but gets no warning itself.
                    position = f"table {show(chunk.source.table)}"
                    self._guesser(kind, style).observe(type_name, [(name, text)], position, 0)

    def finish(self, blocks: list[Block]) -> Declarations:
        """Settles the types, and marks them with what an append must know."""
        for guesser in self._guessers.values():
            guesser.finish()
        for observed in self._inference.declarations().records():
            kind = kind_of(observed)
            given = self.declarations.of[kind][observed.name]
            for name, found in observed.attributes.items():
                if name not in given:
                    given_now = {name: inferred(found, from_text=name in self._from_text)}
                    self.declarations.update(kind, observed.name, given_now)
                elif widen(found, given[name]) != given[name]:
                    message = f"one block makes {show(name)} {given[name]}, but its values in "
                    message += f"another are of type {found}; give it the type in both"
                    raise mistake(f"{kind} type {show(observed.name)}", message)
        for kind, types in self.declarations.of.items():
            for type_name, attributes in types.items():
                snapshots = _snapshots_of(type_name, blocks) if kind == "object" else set()
                for name, value_type in attributes.items():
                    marks = Mark.BUILT | Mark.SNAPSHOT if name in snapshots else Mark.BUILT
                    attributes[name] = marked(value_type, marks_of(value_type) | marks)
        return self.declarations

    def _guess(self, column: UntypedColumn) -> None:
        kind, name, types, cells, chunk, style = column
        filled, so_far = set(compress(types, cells)), self._inference.so_far
        unsettled = {each for each in filled if so_far(kind, each).get(name) != "string"}
        if not unsettled:
            return
        self._from_text.add(name)
        position = f"table {show(chunk.source.table)}"
        for type_name, text, count in alike_texts(types, cells):
            if type_name in unsettled:
                self._guesser(kind, style).observe(type_name, [(name, text)], position, count)

    def _guesser(self, kind: Kind, style: CellStyle) -> ValueGuesser:
        key = kind, style.delimiter == ","
        if key not in self._guessers:
            guesser = ValueGuesser(self._inference, self._reporter, style.delimiter, kind)
            self._guessers[key] = guesser
        return self._guessers[key]

    def _time(
        self, cell: str, name: str, chunk: Chunk, row: int, times: TimeReader
    ) -> tuple[WaitingValue, Value]:
        """The value that waits, and one of its type. Text keeps its spelling, for an older log."""
        fitted = times.fit(name, cell, chunk)
        if fitted.is_misfit and type(cell) is str:
            return cell, cell
        if fitted.is_misfit:
            return self._misfit(fitted, name, chunk, row, self._reporter.warn), EPOCH
        if fitted.code:
            # Earlier releases said nothing of text, which they did not take for a time.
            tell = self._reporter.advise if type(cell) is str else self._reporter.warn
            tell(fitted.code, fitted.message(), None, chunk.position(row), name)
        if fitted.value is None:
            return [str(cell), None], EPOCH
        ours = as_text(fitted.value)
        return [cell, ours] if type(cell) is str and cell != ours else ours, fitted.value

    def _misfit(
        self, fitted: Fitted, name: str, chunk: Chunk, row: int, tell: Callable[..., None]
    ) -> str:
        self.has_misfits = True
        fate = "kept as text, unless `nulls` in a mapping makes it blank"
        tell("bad-value", fitted.message(fate), None, chunk.position(row), name)
        return str(fitted.value)

    def _unusual(self, cell: Cell, name: str, chunk: Chunk, row: int) -> tuple[WaitingValue, Value]:
        """The value that waits, and the value that it would be by itself."""
        if type(cell) is Bits:
            return [str(cell), cell.number], cell.number
        if type(cell) is Misfit:
            # Earlier releases gave advice on such numbers, and so let them pass in strict mode.
            tell = self._reporter.warn if cell.value_type == "boolean" else self._reporter.advise
            fitted = misfit(name, cell, cell.value_type)
            return self._misfit(fitted, name, chunk, row, tell), _SAMPLES[cell.value_type]
        value_type = inferred(_type_of_decimal(cell)) if isinstance(cell, Decimal) else None
        fitted = fit(name, cell, value_type, _IN_UTC)
        report_change(fitted, cell, name, chunk, row, self._reporter)
        assert fitted.value is not None
        keeps_digits = isinstance(cell, str) or value_type == "float"
        return str(cell) if keeps_digits else fitted.value, fitted.value


def waiting_value(name: str, raw: WaitingValue, value_type: ValueType) -> Value | None:
    return fit(name, reading_of(raw, value_type), value_type, _IN_UTC).value


def reading_of(raw: WaitingValue, value_type: ValueType | None) -> Cell:
    """As any reader would take it."""
    if type(raw) is list:
        return raw[0] if value_type == "string" else raw[1]
    return with_point(raw) if type(raw) is str and value_type == "float" else raw


def cell_text(raw: WaitingValue) -> str:
    return as_text(raw[0] if type(raw) is list else raw)


def _plain_times(
    name: str, cells: Sequence[Cell], chunk: Chunk, times: TimeReader
) -> dict[str, str] | None:
    """Our text for each cell. None if any is no time, or if there is something to say of it."""
    fitted = {cell: times.fit(name, cell, chunk) for cell in set(cells) - {None}}
    if any(each.code or each.value is None for each in fitted.values()):
        return None
    return {cell: as_text(each.value) for cell, each in fitted.items()}


def _has_a_mark(cell: str) -> bool:
    """Whether it is a number with a point or a comma."""
    if "." not in cell and "," not in cell:
        return False
    return notation_of(cell) is not None or type(lossless_number(cell)) is float


def _snapshots_of(type_name: str, blocks: list[Block]) -> set[str]:
    return {
        attribute.name
        for block in blocks
        if block.kind == "object" and block.time and not block.change
        if block.type.constant in (type_name, None)
        for attribute in block.attributes
    }


def _type_of_decimal(cell: Decimal) -> ValueType:
    """By its column's scale, so that 2.00 is a float."""
    if abs(cell.adjusted()) > _LARGEST_EXPONENT:
        return "string"
    return "integer" if int(cell.as_tuple().exponent) >= 0 else "float"


def _as_number(text: str, style: CellStyle) -> tuple[WaitingValue, Cell]:
    """Under a decimal mark that the mapping gives."""
    plain = plain_notation(text, str(style.decimal))
    guess = guess_cell(plain or text) if style.is_text else text
    if type(guess) not in (int, float):
        return text, guess if plain is None else text
    return (text, text) if plain is None else ([text, plain], guess)
