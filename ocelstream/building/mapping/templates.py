"""Templates such as `{order_id}-{pos}`, filled in for all rows of a chunk at once."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Chunk, id_text, plain_cell
from ocelstream.building.tables.table import Table
from ocelstream.model.problems import show

_PIECE = re.compile(r"\{\{|\}\}|\{([^{}]+)\}|[{}]|[^{}]+")


@dataclass(frozen=True)
class Template:
    pattern: str  # for the operator %, with a %s for each column
    columns: tuple[str, ...]
    place: str  # in the mapping

    @classmethod
    def parse(cls, text: str, place: str) -> Self:
        pattern, columns = "", []
        for piece in _PIECE.finditer(text):
            if piece[0] in ("{", "}"):
                message = f"{show(text)} has a stray {piece[0]}; put a column's name in braces, "
                raise mistake(place, message + "and double a brace that is meant as text")
            literal = piece[0][0] if piece[0] in ("{{", "}}") else piece[0]
            pattern += "%s" if piece[1] else literal.replace("%", "%%")
            columns += [piece[1]] if piece[1] else []
        return cls(pattern, tuple(columns), place)

    @property
    def constant(self) -> str | None:
        return None if self.columns else self.pattern % ()

    def bound(self, table: Table, parameters: Mapping[str, object]) -> Self:
        """With the columns as the table spells them, and with the parameters filled in."""
        columns: list[str] = []
        names = iter(self.columns)

        def fill(slot: re.Match[str]) -> str:
            if slot[0] == "%%":
                return slot[0]
            name = next(names)
            if name in parameters and table.find(name) is None:
                return id_text(plain_cell(parameters[name])).replace("%", "%%")
            columns.append(table.column(name, self.place))
            return slot[0]

        pattern = re.sub("%[%s]", fill, self.pattern)
        return replace(self, pattern=pattern, columns=tuple(columns))

    def possible_cells(self, text: str) -> Iterator[tuple[str, str]]:
        """Each column, with every text that its cell may have in a row that gives this text."""
        first, *others = self._literals
        starts = [len(first)] if text.startswith(first) and text.endswith(others[-1]) else []
        for number, (column, after) in enumerate(zip(self.columns, others), 1):
            ends = [len(text) - len(after)]
            if number < len(self.columns):
                ends = [at for at in range(len(text)) if text.startswith(after, at)]
            yield from (
                (column, text[start:end]) for start in starts for end in ends if start < end
            )
            starts = [end + len(after) for end in ends if starts and starts[0] < end]

    @cached_property
    def _literals(self) -> list[str]:
        """The texts before, between and after the columns."""
        found = [""]
        for piece in re.findall("%[%s]|[^%]+", self.pattern):
            if piece == "%s":
                found.append("")
            else:
                found[-1] += piece.replace("%%", "%")
        return found

    def render(self, chunk: Chunk) -> list[str]:
        if not self.columns:
            return [self.pattern % ()] * len(chunk)
        return self.fill([*map(chunk.texts, self.columns)])

    def fill(self, columns: list[list[str]]) -> list[str]:
        """It is empty for a row in which any of its columns is blank."""
        if (pattern := self.pattern) == "%s":
            return columns[0]
        return [pattern % row if all(row) else "" for row in zip(*columns)]
