"""Numbers as spreadsheets spell them: 2,5 and 1.234,50 and 2.5E+00.

What such a cell means depends on the rest of its column, so it is decided at the end. Between
commas it is always text, since that is how ocelstream writes such text.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from ocelstream.formats.tabular.guessing import guess_cell
from ocelstream.model.declarations import Inference
from ocelstream.model.problems import Reporter, show
from ocelstream.model.records import Kind
from ocelstream.model.values.types import Value, is_rounded_by_float

_SPELLING = re.compile(
    r"""-?(?: (?P<comma_or_thousands> [1-9]\d{0,2},\d{3} )
            | (?P<point_or_thousands> [1-9]\d{0,2}\.\d{3} )
            | (?P<thousands> [1-9]\d{0,2} (?:(?:,\d{3})+(?:\.\d+)? | (?:\.\d{3}){2,}) )
            | (?P<comma> (?:0|[1-9]\d*|[1-9]\d{0,2}(?:\.\d{3})+),\d+ (?:E[-+]\d{2,3})? )
            | (?P<point> \d\.\d+E[-+]\d{2,3} )
            | (?P<exponent> \dE[-+]\d{2,3} ) )""",
    re.VERBOSE | re.ASCII | re.IGNORECASE,
)
_LONGEST = 60
# Lines of numbers that are short, and that have one meaning with any delimiter.
_PLAIN_NUMBERS = re.compile(r"(?:(?:0|-?[1-9]\d{0,8})(?:\.\d\d?|\.\d{4,6})?\n)*", re.ASCII)


@dataclass
class _Column:
    example: str
    position: str
    count: int = 0
    spellings: set[str] = field(default_factory=set)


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
        plain: list[tuple[str, Value]] = []
        for name, text in cells:
            guess = guess_cell(text)
            is_open = type(guess) is str or (type(guess) is float and not self._between_commas)
            found = _SPELLING.fullmatch(text) if is_open and len(text) < _LONGEST else None
            if found is None or (found.lastgroup != "thousands" and _has_too_many_digits(text)):
                plain.append((name, guess))
                continue
            plain.append((name, 0))  # which widens to whatever it turns out to be
            column = self._columns.setdefault((type_name, name), _Column(text, position))
            column.count += times
            column.spellings.add(str(found.lastgroup))
        self._inference.observe_values(self._kind, type_name, plain)

    def observe_column(self, name: str, cells: list[tuple[str, str]], position: str) -> None:
        """Like `observe`, for many cells of one attribute, each after the name of its type."""
        lines = "\n".join([text for _, text in cells]) + "\n"
        if lines.count("\n") == len(cells) and _PLAIN_NUMBERS.fullmatch(lines):
            cells = [*{(type_name, "0.5" if "." in text else "0") for type_name, text in cells}]
        for (type_name, text), times in Counter(cells).items():
            self.observe(type_name, [(name, text)], position, times)

    def finish(self) -> list[tuple[str, str]]:
        """Returns the types and attributes whose cells must be read `with_point`."""
        respelt = []
        with_commas = {name for (_, name), c in self._columns.items() if "comma" in c.spellings}
        for (type_name, name), column in self._columns.items():
            others = self._inference.type_so_far(self._kind, type_name, name)
            if others not in ("integer", "float"):
                self._inference.observe_values(self._kind, type_name, [(name, "")])
                continue
            spellings = column.spellings | ({"point"} if others == "float" else set())
            doubt = self._doubt(spellings, name in with_commas, bool(with_commas))
            self._inference.observe_values(self._kind, type_name, [(name, "" if doubt else 0.5)])
            if doubt:
                message = f"{self._kind} type {show(type_name)}: {show(name)} has numbers such as "
                message += f"{show(column.example)}, which stay text, since {doubt}"
                warn = self._reporter.warn
                warn("numbers-as-text", message, None, column.position, name, column.count)
            elif self._inference.type_so_far(self._kind, type_name, name) == "float":
                respelt.append((type_name, name))
        return respelt

    def _doubt(self, spellings: set[str], column_has_commas: bool, file_has_commas: bool) -> str:
        plainly = "save them with a decimal point and no grouping"
        if self._between_commas:
            return f"that spelling is read only between semicolons or tabs; {plainly}"
        if "thousands" in spellings:
            return f"their digits are grouped; {plainly}"
        has_comma = not spellings.isdisjoint(("comma", "comma_or_thousands"))
        if has_comma and not spellings.isdisjoint(("point", "point_or_thousands")):
            return f"the column has both commas and points; {plainly}"
        if "comma_or_thousands" in spellings and not column_has_commas:
            return f"the comma could mark decimals or thousands; {plainly}"
        if "point_or_thousands" in spellings and "point" not in spellings and file_has_commas:
            return f"the point could mark thousands in a file with decimal commas; {plainly}"
        return ""


def spelling_of(text: str) -> str | None:
    """The name of its group in `_SPELLING`. None for a plain number, and for what is no number."""
    found = _SPELLING.fullmatch(text)
    return found and found.lastgroup


def with_point(text: str) -> str:
    return text.replace(".", "").replace(",", ".") if "," in text else text


def _has_too_many_digits(text: str) -> bool:
    return is_rounded_by_float(Decimal(with_point(text)))
