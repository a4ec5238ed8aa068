"""For the commands that check or mend a file, where reader and stage find some faults alike."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ocelstream.api.inquiring import run_checker
from ocelstream.api.planning import Workers
from ocelstream.api.reading import input_of, stream_of
from ocelstream.formats.reading import UnusableObject
from ocelstream.model.problems import ADVICE_CODES, OnProblem, Problem, Reporter
from ocelstream.model.records import Record
from ocelstream.model.summary import Summary
from ocelstream.spill.keys import text_bytes
from ocelstream.stages.validate.stage import Checker

# Both find these. The reader's are kept, since it knows the line.
_FOUND_BY_BOTH = frozenset({"undeclared-type", "undeclared-attribute", "bad-value"})
# A reader gets past these with a warning, but they break the specification.
_ERRORS = _FOUND_BY_BOTH | {
    "conflicting-declaration",
    "incomplete-entry",
    "orphan-row",
    "repeated-attribute",
}


def validate_file(
    records: Iterable[Record], on_problem: OnProblem, jobs: int, scheduler: object
) -> Summary:
    """Takes a `read` that has not been started. Its findings and the stage's each count once."""
    source = input_of(records)
    strict, name = source.reporter.strict, source.reporter.file

    def from_stage(problem: Problem) -> None:
        if problem.code not in _FOUND_BY_BOTH:
            on_problem(replace(problem, file=name))

    def from_reader(problem: Problem) -> None:
        if isinstance(problem, UnusableObject) and problem.record_id is not None:
            checker.unreadable.add(text_bytes(problem.record_id))
        is_error = (strict and problem.code not in ADVICE_CODES) or problem.code in _ERRORS
        on_problem(replace(problem, severity="error") if is_error else problem)

    checker = Checker(from_stage, source.options.settings, strict=strict)
    options = replace(source.options, keep_going=True)
    lenient = replace(source, options=options, reporter=Reporter(from_reader, file=name))
    return run_checker(checker, stream_of(lenient), Workers(jobs, scheduler))


def ready_for_repair(records: Iterable[Record]) -> Iterator[Record]:
    """That `read` again, without warnings about what `repair` will mend and report as a change."""
    source = input_of(records)
    options = replace(source.options, before_repair=not source.reporter.strict)
    return stream_of(replace(source, options=options))
