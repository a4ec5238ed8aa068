"""The grammar of `--where`: comparisons joined by `and`, `or` and parentheses.

    amount > 900 and ("cost centre" = "North 2" or urgent = true)

A value has no type of its own: it is read as the type that the attribute is declared to have.
"""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.time_parsing import AdjustedTimeError, TimeParser
from ocelstream.model.values import Value, ValueType, converters, type_of

_OPERATORS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[<>=!]+|[()"]|[^\s"<>=!()]+', re.DOTALL)
_MOST_PARENTHESES = 50


@dataclass
class Comparison:
    name: str
    symbol: str
    text: str
    readings: dict[ValueType, Value] = field(default_factory=dict)

    def matches(self, values: Mapping[str, Value], declared: Mapping[str, ValueType]) -> bool:
        if (value := values.get(self.name)) is None:
            return False
        actual = type_of(value)
        is_misfit = actual == "string" and declared.get(self.name, actual) != actual
        if is_misfit or actual not in self.readings:
            return False
        return _OPERATORS[self.symbol](value, self.readings[actual])

    def comparisons(self) -> Iterator["Comparison"]:
        yield self


@dataclass
class Junction:
    combine: Callable[[Iterator[bool]], bool]
    parts: list["Comparison | Junction"]

    def matches(self, values: Mapping[str, Value], declared: Mapping[str, ValueType]) -> bool:
        return self.combine(part.matches(values, declared) for part in self.parts)

    def comparisons(self) -> Iterator[Comparison]:
        for part in self.parts:
            yield from part.comparisons()


Condition = Comparison | Junction


def parse_condition(text: str, zone: str | tzinfo | None = None) -> Condition:
    return _Parser(text, TimeParser(zone)).parse()


class _Parser:
    def __init__(self, text: str, times: TimeParser) -> None:
        self._text = text
        self._tokens: list[str] = _TOKEN.findall(text)[::-1]
        self._converters = converters(times)

    def parse(self) -> Condition:
        if self._tokens.count("(") > _MOST_PARENTHESES:
            raise self._expected("fewer parentheses")
        condition = self._alternatives()
        if self._tokens:
            raise self._expected("`and` or `or`")
        return condition

    def _alternatives(self) -> Condition:
        return self._joined("or", any, lambda: self._joined("and", all, self._operand))

    def _joined(
        self, word: str, combine: Callable[[Iterator[bool]], bool], part: Callable[[], Condition]
    ) -> Condition:
        parts = [part()]
        while self._accept(word):
            parts.append(part())
        return parts[0] if len(parts) == 1 else Junction(combine, parts)

    def _operand(self) -> Condition:
        if self._accept("("):
            inner = self._alternatives()
            if not self._accept(")"):
                raise self._expected("`)`")
            return inner
        name = self._word("an attribute name")
        if not self._tokens or self._tokens[-1] not in _OPERATORS:
            raise self._expected("one of = != < <= > >=")
        comparison = Comparison(name, self._tokens.pop(), self._word("a value"))
        self._read_value(comparison)
        return comparison

    def _read_value(self, comparison: Comparison) -> None:
        readings = comparison.readings
        for value_type, convert in self._converters.items():
            with suppress(ValueError):
                try:
                    value = convert(comparison.text)
                except AdjustedTimeError as adjusted:
                    value = adjusted.time
                if value is not None:
                    readings[value_type] = value
        if "float" in readings:
            readings.setdefault("integer", readings["float"])  # count > 2.5

    def _word(self, role: str) -> str:
        token = self._tokens[-1] if self._tokens else '"'
        if token == '"' or token[0] in "<>=!()'":
            raise self._expected(role)
        self._tokens.pop()
        return re.sub(r'\\(["\\])', r"\1", token[1:-1]) if token[0] == '"' else token

    def _accept(self, word: str) -> bool:
        found = bool(self._tokens) and self._tokens[-1].lower() == word
        if found:
            self._tokens.pop()
        return found

    def _expected(self, what: str) -> OcelError:
        found = show(self._tokens[-1]) if self._tokens else "the end"
        message = f"in the condition {show(self._text)}, expected {what} and found {found}; write "
        return error("usage", message + 'it like amount > 900, or "cost centre" = "North 2"')
