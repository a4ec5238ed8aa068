"""The grammar of `--where`: comparisons joined by `and`, `or`, `not` and parentheses.

    amount > 900 and not ("cost centre" in (North, "South 2") or urgent is missing)
    name like "gift*" or count(Item) > 3

No word is reserved: `not = 5` compares the attribute called "not".

A value has no type of its own: it is read as the type that the attribute is declared to have.
But a number without quotes is a number wherever order matters, since 95 is not more than 900.
"""

import fnmatch
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple, get_args

from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Event, Object, warn_of
from ocelstream.model.values.fit import fit
from ocelstream.model.values.numbers import exact_number
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.types import Value, ValueType, as_text, type_of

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


class Subject(NamedTuple):
    """What a condition is judged on."""

    record: Object | Event
    values: Mapping[str, Value]
    declared: Mapping[str, ValueType]
    reporter: Reporter
    counts: Mapping[str, int]  # of its related objects, by type


@dataclass
class Comparison:
    name: str
    symbol: str
    text: str
    readings: dict[ValueType, Value] = field(default_factory=dict)
    number: Decimal | None = None  # set if text is to be compared as a number
    may_be_a_name: bool = False  # its text has no quotes, or only those that a name would need too

    def matches(self, subject: Subject) -> bool:
        if (value := subject.values.get(self.name)) is None:
            return False
        if isinstance(value, str):
            if subject.declared.get(self.name, "string") != "string":
                return False
            if self.number is not None:
                return self._matches_as_number(value, subject)
        elif not isinstance(value, int | float | datetime):
            return False
        reading = self.readings.get(type_of(value))
        return reading is not None and _OPERATORS[self.symbol](value, reading)

    def _matches_as_number(self, text: str, subject: Subject) -> bool:
        if (number := exact_number(text)) is not None:
            return _OPERATORS[self.symbol](number, self.number)
        message = f"the value {show(text)} of {show(self.name)} is not a number, so it does not "
        message += f"match {self.symbol} {self.text} (to compare as text, put the number in double "
        warn_of(subject.record, subject.reporter, "not-a-number", message + "quotes)", self.name)
        return False


@dataclass
class Missing:
    name: str

    def matches(self, subject: Subject) -> bool:
        return subject.values.get(self.name) is None


@dataclass
class Like:
    name: str
    pattern: re.Pattern[str]

    def matches(self, subject: Subject) -> bool:
        value = subject.values.get(self.name)
        return value is not None and bool(self.pattern.match(as_text(value)))


@dataclass
class Count:
    object_type: str
    symbol: str
    number: Decimal

    def matches(self, subject: Subject) -> bool:
        return _OPERATORS[self.symbol](subject.counts[self.object_type], self.number)


@dataclass
class Junction:
    combine: Callable[[Iterator[bool]], bool]
    parts: list["Condition"]

    def matches(self, subject: Subject) -> bool:
        return self.combine(part.matches(subject) for part in self.parts)


Test = Comparison | Missing | Like | Count
Condition = Test | Junction


def tests_in(condition: Condition) -> list[Test]:
    if isinstance(condition, Junction):
        return [test for part in condition.parts for test in tests_in(part)]
    return [condition]


def _none(results: Iterator[bool]) -> bool:
    return not any(results)


def parse_condition(text: str, times: TimeParser) -> Condition:
    return _Parser(text, times).parse()


class _Parser:
    def __init__(self, text: str, times: TimeParser) -> None:
        self._text = text
        self._tokens: list[str] = _TOKEN.findall(text)[::-1]
        self._times = times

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
        is_negated = False
        while self._next_are("not") and not self._names_an_attribute():
            self._tokens.pop()
            is_negated = not is_negated
        if self._accept("("):
            inner = self._alternatives()
            if not self._accept(")"):
                raise self._expected("`)`")
        elif self._next_are("count", "("):
            inner = self._count()
        else:
            inner = self._test(self._word("an attribute name"))
        return Junction(_none, [inner]) if is_negated else inner

    def _names_an_attribute(self) -> bool:
        """Whether what follows the next word is a test."""
        tests = [[symbol] for symbol in _OPERATORS]
        tests += [["in", "("], ["is", "missing"], ["is", "not", "missing"]]
        has_pattern = self._next_are("not", "like") and "".join(self._tokens[-3:-2])[:1] == '"'
        return has_pattern or any(self._next_are("not", *test) for test in tests)

    def _count(self) -> Condition:
        del self._tokens[-2:]
        object_type = self._word("an object type")
        if not self._accept(")"):
            raise self._expected("`)` after the type, which needs double quotes if it has spaces,")
        return self._compared(partial(self._count_test, object_type), "or `in`")

    def _count_test(self, object_type: str, symbol: str) -> Count:
        if (number := exact_number("".join(self._tokens[-1:]).strip('"'))) is None:
            raise self._expected("a number")
        self._tokens.pop()
        return Count(object_type, symbol, number)

    def _test(self, name: str) -> Condition:
        if self._accept("is"):
            is_negated = self._accept("not")
            if not self._accept("missing"):
                raise self._expected("`missing`")
            return Junction(_none, [Missing(name)]) if is_negated else Missing(name)
        if self._next_are("like") or self._next_are("not", "like"):
            combine = _none if self._accept("not") else any
            self._tokens.pop()
            pattern = fnmatch.translate(self._word("a pattern").replace("[", "[[]"))
            return Junction(combine, [Like(name, re.compile(pattern))])
        return self._compared(partial(self._comparison, name), "`in`, `like` or `is missing`")

    def _compared(self, test: Callable[[str], Condition], others: str) -> Condition:
        """`test` takes a symbol, and reads the value after it."""
        if self._next_are("in") or self._next_are("not", "in"):
            combine = _none if self._accept("not") else any
            self._tokens.pop()
            return Junction(combine, self._listed(test))
        if not self._tokens or self._tokens[-1] not in _OPERATORS:
            raise self._expected(f"one of = != < <= > >=, {others}")
        return test(self._tokens.pop())

    def _listed(self, test: Callable[[str], Condition]) -> list[Condition]:
        """Only here does a comma end a word."""
        if not self._accept("("):
            raise self._expected("`(`")
        found: list[Condition] = []
        while not found or not self._accept(")"):
            self._split_at_commas()
            if found and not self._accept(","):
                raise self._expected("`,` or `)`")
            self._split_at_commas()
            if self._next_are(","):
                raise self._expected("a value")
            found.append(test("="))
        return found

    def _split_at_commas(self) -> None:
        if self._tokens and self._tokens[-1][0] != '"':
            self._tokens[-1:] = re.findall(",|[^,]+", self._tokens[-1])[::-1]

    def _comparison(self, name: str, symbol: str) -> Comparison:
        is_quoted = "".join(self._tokens[-1:]).startswith('"')
        comparison = Comparison(name, symbol, self._word("a value"))
        comparison.may_be_a_name = not is_quoted or len(_TOKEN.findall(comparison.text)) > 1
        if symbol[0] in "<>" and not is_quoted:
            comparison.number = exact_number(comparison.text)
        self._read_value(comparison)
        return comparison

    def _read_value(self, comparison: Comparison) -> None:
        readings = comparison.readings
        for value_type in get_args(ValueType):
            fitted = fit(comparison.name, comparison.text, value_type, self._times)
            if fitted.value is not None and not fitted.is_misfit:
                readings[value_type] = fitted.value
        if "float" in readings:
            readings.setdefault("integer", readings["float"])  # count > 2.5

    def _word(self, role: str) -> str:
        token = self._tokens[-1] if self._tokens else '"'
        if token[0] == "'":
            raise self._wrong_quotes("single")
        if token == '"' or token[0] in "<>=!()":
            raise self._expected(role)
        self._tokens.pop()
        return re.sub(r'\\(["\\])', r"\1", token[1:-1]) if token[0] == '"' else token

    def _next_are(self, *words: str) -> bool:
        return tuple(token.lower() for token in self._tokens[: -len(words) - 1 : -1]) == words

    def _accept(self, word: str) -> bool:
        if found := self._next_are(word):
            self._tokens.pop()
        return found

    def _wrong_quotes(self, which: str) -> OcelError:
        message = f"the condition {show(self._text)} has {which} quotes; put names and values in "
        example = """--where '"cost centre" = "North 2"'"""
        return error("usage", f"{message}straight double quotes, as in {example}")

    def _expected(self, what: str) -> OcelError:
        if re.search(r"(?:^|[\s(<>=])[\u2018\u201c\u201e]", self._text):
            return self._wrong_quotes("curly")
        found = show(self._tokens[-1]) if self._tokens else "the end"
        message = f"in the condition {show(self._text)}, expected {what} and found {found}; write "
        return error("usage", message + 'it like amount > 900, or "cost centre" = "North 2"')
