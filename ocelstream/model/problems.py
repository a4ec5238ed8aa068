"""Problems, the exception that carries one, and the route from a finding to the user."""

import re
import shlex
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

# Nothing is lost through these, so only `validate` and explicit callbacks hear of them.
HARMLESS_CODES = frozenset({"repeated-relation", "missing-keys"})

# Advice is shown like a warning, but passes in strict mode. Any code can also be `advise`d.
ADVICE_CODES = frozenset(
    {"decimal-hour", "times-as-text", "mostly-numbers", "null-id", "rounded-id", "list-as-text"}
    | {"open-end", "unmatched-reference", "repeated-header", "repeated-trace", "empty-table"}
    | {"new-cursor", "another-target", "similar-event", "broken-chain", "passing-value"}
    | {"literal-braces", "used-up-stream", "source-behind", "earlier-rejects", "twin-id"}
    | {"fewer-relations", "compared-as-text", "ambiguous-date", "similar-type", "hashed-number"}
    | {"attribute-as-text"}
)

NOT_ABOUT_A_FILE = frozenset(
    {"usage", "missing-package", "worker-died", "cannot-split", "no-cluster", "not-shared"}
)

_SHOWN_CHARACTERS = 80


@dataclass(frozen=True, slots=True)
class Problem:
    """Something wrong with a log. docs/problems.md lists the codes.

    `position` is text such as "line 7, byte 212" or "record 15". `subject` is the name or id at
    fault, where one code can concern many: an attribute, a key, a table. `count` is above 1
    where this is the first of several alike, which are not reported one by one.
    """

    code: str
    severity: Literal["warning", "error"]
    message: str
    record_id: str | None = None
    position: str | None = None
    file: str | None = None
    subject: str | None = None
    count: int = 1

    def __str__(self) -> str:
        file = self.file and printable(self.file)
        where = ", ".join(part for part in (file, self.position) if part)
        return f"{where}: {self.message}" if where else self.message


OnProblem = Callable[[Problem], object]


class OcelError(Exception):
    """A log could not be read, processed or written. `problem` says why and where."""

    # Dask pickles an error together with the one that it replaced, which a parser's may not allow.
    __context__ = None

    def __init__(self, problem: Problem | str) -> None:
        super().__init__(problem)
        self.problem = Problem("error", "error", problem) if isinstance(problem, str) else problem

    def __str__(self) -> str:
        return str(self.problem)


class OcelWarning(UserWarning):
    """The category under which problems reach Python's `warnings`."""


class Place(NamedTuple):
    """A place in a text. Kept as numbers so that it can be shifted, and printed on demand."""

    line: int
    byte: int | None

    def __str__(self) -> str:
        return f"line {self.line}" + ("" if self.byte is None else f", byte {self.byte}")


Position = Place | str | None


def error(
    code: str, message: str, record_id: str | None = None, position: Position = None
) -> OcelError:
    return OcelError(Problem(code, "error", message, record_id, _text(position)))


@contextmanager
def naming_file(name: str | None) -> Iterator[None]:
    """Give errors that do not say which file they are about this name."""
    try:
        yield
    except OcelError as failure:
        raise with_file(failure, name) from None


@contextmanager
def explaining(explain: Callable[[Exception], Exception]) -> Iterator[None]:
    """For a library that may raise anything. `explain` gives the error that is raised instead."""
    try:
        yield
    except (OcelError, MemoryError):
        raise
    except Exception as cause:
        raise explain(cause) from None


def with_file(failure: OcelError, name: str | None) -> OcelError:
    if failure.problem.file is not None or failure.problem.code in NOT_ABOUT_A_FILE:
        return failure
    return OcelError(replace(failure.problem, file=name))


class Reporter:
    """Counts warnings and hands them to a callback, by default to `warnings` once per code."""

    def __init__(
        self, on_problem: OnProblem | None = None, *, strict: bool = False, file: str | None = None
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.file = file
        self._on_problem = on_problem
        self.strict = strict
        # Whoever reads ahead sets this, to first say what there is to say of earlier input.
        self.catch_up: Callable[[], None] | None = None

    def warn(
        self,
        code: str,
        message: str,
        record_id: str | None = None,
        position: Position = None,
        subject: str | None = None,
        count: int = 1,
    ) -> None:
        place = _text(position)
        problem = Problem(code, "warning", message, record_id, place, self.file, subject, count)
        if self.strict and code not in HARMLESS_CODES and code not in ADVICE_CODES:
            message = f"{message} (refused because of --strict)"
            raise OcelError(replace(problem, severity="error", message=message))
        self.report(problem)

    def advise(
        self,
        code: str,
        message: str,
        record_id: str | None = None,
        position: Position = None,
        subject: str | None = None,
    ) -> None:
        """A warning that passes in strict mode, where earlier releases said nothing."""
        self.report(
            Problem(code, "warning", message, record_id, _text(position), self.file, subject)
        )

    @contextmanager
    def silenced(self) -> Iterator[None]:
        """For a first look at something that will be read again."""
        before = self.counts, self._on_problem
        self.counts, self._on_problem = Counter(), lambda problem: None
        try:
            yield
        finally:
            self.counts, self._on_problem = before

    def report(self, problem: Problem) -> None:
        """Pass a problem on, even in strict mode."""
        if self.catch_up is not None:
            self.catch_up()
        harmless = problem.code in HARMLESS_CODES
        if not harmless:
            self.counts[problem.code] += problem.count
        if self._on_problem is not None:
            self._on_problem(problem)
        elif not harmless and self.counts[problem.code] == problem.count:
            warnings.warn(f"{problem} [{problem.code}]", OcelWarning, stacklevel=2)


def show(value: object) -> str:
    """Input as it may appear in a message: quoted, shortened, control characters escaped."""
    if isinstance(value, str):
        return repr(value[:_SHOWN_CHARACTERS]) + ("..." if len(value) > _SHOWN_CHARACTERS else "")
    return printable(repr(value), _SHOWN_CHARACTERS)


def printable(text: str, limit: int = 400) -> str:
    """Like `show`, without the quotes: for file names and other libraries' messages."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:limit])
    return shown + ("..." if len(text) > limit else "")


def for_shell(word: str) -> str:
    """As it is typed in a command. Double quotes are the only kind that `cmd` knows too."""
    if re.fullmatch(r"[\w.:/+-]+", word):
        return word
    if re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'


def _text(position: Position) -> str | None:
    return None if position is None else str(position)
