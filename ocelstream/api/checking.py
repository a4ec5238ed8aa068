"""Validates a file: the reader's findings and the stage's, each counted once."""

from collections.abc import Iterator
from dataclasses import replace

from ocelstream.api.reading import Input
from ocelstream.model.problems import OnProblem, Problem
from ocelstream.model.records import Record
from ocelstream.stages.validate import validate
from ocelstream.storage.source import name_of

# Both find these. The reader's are kept, since it knows the line.
_FOUND_BY_BOTH = frozenset({"undeclared-type", "undeclared-attribute", "bad-value"})
# A reader gets past these with a warning, but they break the specification.
_ERRORS = _FOUND_BY_BOTH | {
    "conflicting-declaration",
    "incomplete-entry",
    "orphan-row",
    "repeated-attribute",
}


def checked_records(source: Input, on_problem: OnProblem) -> Iterator[Record]:
    strict = source.options.strict

    def from_reader(problem: Problem) -> None:
        is_error = strict or problem.code in _ERRORS
        on_problem(replace(problem, severity="error") if is_error else problem)

    def from_stage(problem: Problem) -> None:
        if problem.code not in _FOUND_BY_BOTH:
            on_problem(replace(problem, file=name_of(source.source)))

    options = replace(source.options, strict=False, keep_going=True)
    records = replace(source, options=options, on_problem=from_reader).records()
    return validate(records, strict=strict, on_problem=from_stage)
