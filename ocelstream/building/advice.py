"""Advice on a table's columns: what was read by the rules, but may not be what was meant."""

import json
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import compress

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.tables.chunks import Cell, Chunk, by_type
from ocelstream.building.tables.table import CellStyle
from ocelstream.building.times import is_no_time
from ocelstream.formats.sqlite.append.places import StoredLog
from ocelstream.model.problems import Problem, Reporter, for_shell, printable, show
from ocelstream.model.records import Kind
from ocelstream.model.values.numbers import (
    exact_number,
    lossless_number,
    notation_of,
    plain_notation,
    resembles_number,
    tidied,
)
from ocelstream.model.values.shapes import alike_texts
from ocelstream.model.values.time_hints import in_the_other_order, patterns_that_fit
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.types import ValueType

_PLACEHOLDER = re.compile(r"(?i)#?n[./]?a\.?|null|none|nan|k\.a\.|tbd|\\n|[-?.\u2013\u2014 ]+")
_CODE = re.compile(r"0\d+|\d{19,}")  # whose zeros or digits a number would lose
_SELECTORS = "\ufe0e\ufe0f"  # which say whether a sign is drawn in colour
_NUMBER_TYPES = frozenset({int, float, Decimal})
_CELLS_BEFORE_GIVING_UP = 200
_IDS_PER_QUESTION = 500


class RowAdvice:
    """Advice that many rows may give. Each column gets it once, with the first row and a count."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str, str], Problem] = {}
        self._counts = Counter[tuple[str, str, str]]()

    def note(self, code: str, message: str, chunk: Chunk, row: int, column: str) -> None:
        key = code, chunk.source.table, column
        self._counts[key] += 1
        if key not in self._found:
            position, file = chunk.position(row), chunk.source.file
            self._found[key] = Problem(code, "warning", message, None, position, file, column)

    def absorb(self, later: "RowAdvice") -> None:
        self._counts += later._counts
        for key, problem in later._found.items():
            self._found.setdefault(key, problem)

    def report(self, reporter: Reporter) -> None:
        for key, problem in self._found.items():
            reporter.report(replace(problem, count=self._counts[key]))


@dataclass
class _Times:
    """Whether all values of a column of text are times."""

    example: str | None = None
    parsers: list[TimeParser] = field(default_factory=list)  # that have read all so far

    @property
    def is_ruled_out(self) -> bool:
        return self.example is not None and not self.parsers

    def see(self, cells: list[str], used_parser: TimeParser) -> None:
        texts = {text for text in map(str.strip, {*cells}) if not is_no_time(text)}
        if texts and self.example is None:
            self.example = next(text for text in map(str.strip, cells) if text in texts)
            others = [TimeParser(None, [name]) for name in patterns_that_fit(self.example)]
            self.parsers = [used_parser, *others]
        self.parsers = [parser for parser in self.parsers if _reads_all(parser, texts)]


@dataclass
class _Numbers:
    """Whether a column is text only because of a few cells."""

    numbers: int = 0
    nearly: int = 0  # such as 3,00- and $5
    others: int = 0  # but for those that stand for no value
    example: str | None = None
    has_codes: bool = False

    @property
    def is_ruled_out(self) -> bool:
        return self.has_codes or self.others > _CELLS_BEFORE_GIVING_UP + self.numbers + self.nearly

    def see(self, text: str, times: int, style: CellStyle) -> None:
        if style.is_text and _is_number(text, style):
            self.numbers += times
            return
        self.example = text if self.example is None else self.example
        if _CODE.fullmatch(text):
            self.has_codes = True
        elif resembles_number(text.strip()):
            self.nearly += times
        elif not _PLACEHOLDER.fullmatch(text):
            self.others += times

    def is_spoilt(self, style: CellStyle) -> bool:
        # Where a table has types of its own, a column without a single number is meant as text.
        has_numbers = self.numbers or (self.nearly and style.is_text)
        is_few = 2 * self.others <= self.numbers + self.nearly
        return bool(has_numbers) and is_few and self.example is not None and not self.has_codes


class ColumnWatch:
    """Of an attribute whose type is left to its values. It is judged for each type of record."""

    def __init__(self, name: str, style: CellStyle, times: TimeParser) -> None:
        self._name, self._style, self._times = name, style, times
        self._by_type = defaultdict[str, tuple[_Times, _Numbers]](lambda: (_Times(), _Numbers()))
        self._plain_text: set[str] = set()  # the types for which nothing is left to find out

    def see(self, types: list[str], cells: Sequence[Cell]) -> None:
        found = {
            each_type: self._by_type[each_type]
            for each_type in dict.fromkeys(types)
            if each_type not in self._plain_text
        }
        classes = {*map(type, cells)} if found else set()
        if not classes.isdisjoint(_NUMBER_TYPES):
            are_numbers = (type(cell) in _NUMBER_TYPES for cell in cells)
            for type_name, count in Counter(compress(types, are_numbers)).items():
                self._by_type[type_name][1].numbers += count * (type_name in found)
        if str in classes:
            for type_name, text, count in alike_texts(types, cells):
                if type_name in found:
                    found[type_name][1].see(text, count, self._style)
        if str in classes and not all(times.is_ruled_out for times, _ in found.values()):
            self._see_times(types, cells)
        for type_name, (times, numbers) in found.items():
            if times.is_ruled_out and numbers.is_ruled_out:
                self._plain_text.add(type_name)

    def _see_times(self, types: list[str], cells: Sequence[Cell]) -> None:
        for type_name, cells_of_type in by_type(types, cells).items():
            if not (times := self._by_type[type_name][0]).is_ruled_out:
                times.see(
                    [cell for cell in cells_of_type if cell and type(cell) is str], self._times
                )

    def advise(
        self, declared: dict[str, dict[str, ValueType]], table: str, reporter: Reporter
    ) -> None:
        name, position = self._name, f"table {show(table)}"
        texts = [
            of_type for key, of_type in self._by_type.items() if declared[key].get(name) == "string"
        ]
        if times := next((t for t, n in texts if t.parsers and not n.numbers), None):
            reporter.warn("times-as-text", self._of_times(times), None, position, name)
        elif numbers := next((n for _, n in texts if n.is_spoilt(self._style)), None):
            message = self._of_numbers(str(numbers.example))
            reporter.warn("mostly-numbers", message, None, position, name)

    def _of_times(self, times: _Times) -> str:
        message = f"{show(self._name)} stays text, although its values are times such as "
        message += f"{show(times.example)}; to make them times, "
        if self._times in times.parsers:
            return f"{message}pass {self._flag('time')}"
        fitting = [parser.formats[0] for parser in times.parsers]
        addable = [name for name in fitting if not in_the_other_order(name, self._times.formats)]
        if not addable:  # as a second format of the table, it would swap days and months
            entry = f'{{ type = "time", time_format = {json.dumps(fitting[0])} }}'
            return f"{message}give that attribute {entry} in a mapping"
        formats = " or ".join(map(for_shell, addable))
        return f"{message}pass {self._flag('time')} and add --time-format {formats}"

    def _of_numbers(self, cell: str) -> str:
        message = f"{show(self._name)} stays text because of cells such as {show(cell)}; "
        if _PLACEHOLDER.fullmatch(cell):
            nulls = f"nulls = [{json.dumps(cell.strip(), ensure_ascii=False)}]"
            return f"{message}if that means no value, give its table {nulls} in a mapping"
        if any(plain_notation(tidied(cell.strip()), mark) for mark in ",."):
            return f"{message}to make them all numbers, pass {self._flag('float')}"
        return f"{message}to make it a number, correct such cells, in the table or in SQL"

    def _flag(self, value_type: ValueType) -> str:
        return f"--set-type {for_shell(printable(self._name))} {value_type}"


class Unmatched:
    """Counts the objects that are only referred to, although their type has an object block."""

    def __init__(self, blocks: list[Block], log: StoredLog | None) -> None:
        """What the log has already is not counted."""
        self._with_blocks = {block.type.constant for block in blocks if block.kind == "object"}
        self._log = log
        self._waiting: dict[str, str] = {}
        self._counts = Counter[str]()
        self._examples: dict[str, str] = {}

    def see(self, id: str, type_name: str, *, has_rows: bool) -> None:
        if has_rows:
            self._with_blocks.add(type_name)
        elif type_name in self._with_blocks or None in self._with_blocks:
            self._waiting[id] = type_name
            if len(self._waiting) >= _IDS_PER_QUESTION:
                self._count_waiting()

    def _count_waiting(self) -> None:
        known = self._log.ids_among("object", [*self._waiting]) if self._log else ()
        for id, type_name in self._waiting.items():
            if id not in known:
                self._counts[type_name] += 1
                self._examples.setdefault(type_name, id)
        self._waiting.clear()

    def advise(self, reporter: Reporter) -> None:
        self._count_waiting()
        for type_name, count in self._counts.items():
            if type_name in self._with_blocks:
                id = self._examples[type_name]
                message = f"{show(id)} is referred to, but no object block of {show(type_name)} "
                message += (
                    "has it, so it has no values; check that the tables spell their ids alike"
                )
                reporter.warn("unmatched-reference", message, id, None, type_name, count)


def advise_of_similar_types(
    kind: Kind, names: Iterable[str], stored: Iterable[str], reporter: Reporter
) -> None:
    """`stored` are those of the log that is appended to."""
    by_look = {_look_of(name): name for name in stored}
    for name in names:
        if (other := by_look.setdefault(_look_of(name), name)) != name:
            message = f"the {kind} types {other[:80]!a} and {name[:80]!a} look alike, but are two; "
            message += "if they are one, give them one spelling, in the table or in SQL"
            reporter.warn("similar-type", message, subject=name)


def _look_of(name: str) -> str:
    visible = "".join(c for c in name if unicodedata.category(c) != "Cf" and c not in _SELECTORS)
    return " ".join(unicodedata.normalize("NFC", visible).split())


def _is_number(text: str, style: CellStyle) -> bool:
    if style.decimal:
        return lossless_number(plain_notation(text, style.decimal) or "") is not None
    return lossless_number(text) is not None or notation_of(text) is not None


def _reads_all(parser: TimeParser, texts: set[str]) -> bool:
    for text in texts:
        if exact_number(text) is not None:
            return False
        try:
            parser.parse(text)
        except BadTimeError:
            return False
        except AdjustedTimeError:
            continue
    return True
