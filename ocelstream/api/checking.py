"""Validates a file: the reader's findings and the stage's, each counted once."""

from collections.abc import Iterator
from dataclasses import replace

from ocelstream.api.reading import Input
from ocelstream.model.decoding import NOT_SIMPLE
from ocelstream.model.problems import OnProblem, Problem
from ocelstream.model.records import Record
from ocelstream.stages.validate import checking
from ocelstream.storage.scratch import open_scratch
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

    with open_scratch() as scratch:
        unreadable = scratch.map()
        records = replace(
            source,
            options=replace(source.options, strict=False, keep_going=True),
            on_problem=from_reader,
            on_unusable_object=lambda id: unreadable.__setitem__(id, True),
        ).records()
        yield from checking(records, from_stage, strict=strict, unreadable_objects=unreadable)


def ready_for_repair(source: Input) -> Input:
    """Without the reader's warnings about what `repair` will mend, and report as a change."""

    def pass_on(problem: Problem) -> None:
        is_mended = problem.code in _FOUND_BY_BOTH and NOT_SIMPLE not in problem.message
        if source.on_problem is not None and not is_mended:
            source.on_problem(problem)

    return replace(source, on_problem=pass_on)
