"""Tells the types of the columns of a CSV table from their cells.

What a number such as 2,5 or 1.234,50 or 2.5E+00 means depends on the rest of its column, so it is
decided at the end. Between commas it is always text, since that is how ocelstream writes such text.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from operator import itemgetter

from ocelstream.model.declarations import Inference
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import Kind
from ocelstream.model.values.guessing import guess_cell
from ocelstream.model.values.numbers import Notation, is_rounded_by_float, notation_of, with_point
from ocelstream.model.values.shapes import alike_texts
from ocelstream.model.values.types import Value

_LONGEST = 60


@dataclass
class _Column:
    example: str
    position: str
    count: int = 0
    notations: set[Notation] = field(default_factory=set)


class ValueGuesser:
    """Tells an inference the types of cells. Call `finish` before that declares them."""

    def __init__(
        self, inference: Inference, reporter: Reporter, delimiter: str, kind: Kind = "event"
    ) -> None:
        self._inference = inference
        self._reporter = reporter
        self._kind: Kind = kind
        self._between_commas = delimiter == ","
        self._columns: dict[tuple[str, str], _Column] = {}

    def observe(
        self, type_name: str, cells: Iterable[tuple[str, str]], position: str, times: int = 1
    ) -> None:
        inference, kind = self._inference, self._kind
        plain: list[tuple[str, Value]] = []
        # With other delimiters, even a column of text can show that the file has decimal commas.
        known = inference.so_far(kind, type_name) if self._between_commas else {}
        for name, text in cells:
            if known.get(name) == "string":
                continue
            guess = guess_cell(text)
            is_open = type(guess) is str or (type(guess) is float and not self._between_commas)
            found = notation_of(text) if is_open and len(text) < _LONGEST else None
            if found is None or (found is not Notation.THOUSANDS and _has_too_many_digits(text)):
                plain.append((name, guess))
                continue
            inference.observe_values(kind, type_name, plain)  # attributes keep their order
            plain.clear()
            # An integer, for now, since that widens to whatever the cell turns out to be.
            inference.observe_type(kind, type_name, name, "integer")
            column = self._columns.setdefault((type_name, name), _Column(text, position))
            column.example = column.example if column.count or not times else text
            column.count += times
            column.notations.add(found)
        inference.observe_values(kind, type_name, plain)

    def observe_columns(
        self, types: list[str], columns: dict[str, Sequence[str]], lines: Sequence[int]
    ) -> None:
        """Like `observe` for each row in turn."""
        due: list[tuple[int, str, list[tuple[str, str]], int]]
        due = [(types.index(each_type), each_type, [], 1) for each_type in set(types)]
        for name, cells in columns.items():
            rows = enumerate(zip(types, cells))
            for each_type, text, count in alike_texts(types, cells):
                known = self._inference.so_far(self._kind, each_type).get(name)
                if known != "string" or not self._between_commas:
                    row = next(at for at, pair in rows if pair == (each_type, text))
                    due.append((row, each_type, [(name, text)], count))
        for row, each_type, values, count in sorted(due, key=itemgetter(0)):
            self.observe(each_type, values, f"line {lines[row]}", count)

    def finish(self) -> list[tuple[str, str]]:
        """Returns the types and attributes whose cells must be read `with_point`."""
        kind, inference, floats = self._kind, self._inference, []
        with_commas = {n for (_, n), c in self._columns.items() if Notation.COMMA in c.notations}
        for (type_name, name), column in self._columns.items():
            others = inference.type_so_far(kind, type_name, name)
            if others not in ("integer", "float"):
                inference.observe_type(kind, type_name, name, "string")
                continue
            notations = column.notations | ({Notation.POINT} if others == "float" else set())
            doubt = self._doubt(notations, name in with_commas, bool(with_commas))
            inference.observe_type(kind, type_name, name, "string" if doubt else "float")
            if doubt and column.count:
                message = f"{kind} type {show(type_name)}: {show(name)} has numbers such as "
                message += f"{show(column.example)}, which stay text, since {doubt}"
                warn = self._reporter.warn
                warn("numbers-as-text", message, None, column.position, name, column.count)
            elif inference.type_so_far(kind, type_name, name) == "float":
                floats.append((type_name, name))
        return floats

    def _doubt(self, found: set[Notation], column_has_commas: bool, file_has_commas: bool) -> str:
        plainly = "save them with a decimal point and no grouping"
        if self._between_commas:
            doubt = "that spelling is read only between semicolons or tabs; "
            if found <= {Notation.POINT, Notation.EXPONENT}:
                doubt += "unless a spreadsheet has cut their digits, "
                return doubt + "use --set-type NAME float"
            return doubt + plainly
        if Notation.THOUSANDS in found:
            return f"their digits are grouped; {plainly}"
        has_comma = not found.isdisjoint((Notation.COMMA, Notation.COMMA_OR_THOUSANDS))
        if has_comma and not found.isdisjoint((Notation.POINT, Notation.POINT_OR_THOUSANDS)):
            return f"the column has both commas and points; {plainly}"
        if Notation.COMMA_OR_THOUSANDS in found and not column_has_commas:
            return f"the comma could mark decimals or thousands; {plainly}"
        if Notation.POINT_OR_THOUSANDS in found and Notation.POINT not in found and file_has_commas:
            return f"the point could mark thousands in a file with decimal commas; {plainly}"
        return ""


def _has_too_many_digits(text: str) -> bool:
    return is_rounded_by_float(Decimal(with_point(text)))
