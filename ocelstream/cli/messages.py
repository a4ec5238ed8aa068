"""What a command says on standard error: warnings by kind, and the summary."""

import os
import sys
import warnings
from collections import Counter
from contextlib import suppress
from typing import cast

import click

from ocelstream.model.problems import HARMLESS_CODES, OcelError, Problem, printable, show
from ocelstream.model.summary import BlockCount, Changes, CursorCount, Summary

_EXAMPLES_KEPT = 5
_SUBJECTS_SHOWN = 8
# Each of these has a remedy of its own, or is about another block.
_EACH_ITS_OWN = ("unknown-name", "skipped-rows", "null-id", "mostly-numbers", "times-as-text")


class ProblemLog:
    """Counts every problem, and keeps the first few of each kind."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, list[Problem]] = {}
        self.error_codes: set[str] = set()
        self._subjects: dict[str, dict[str, None]] = {}
        self.ignored = set(HARMLESS_CODES)

    def __call__(self, problem: Problem) -> None:
        code = problem.code
        if code in self.ignored:
            return
        self.counts[code] += problem.count
        if len(examples := self.examples.setdefault(code, [])) < _EXAMPLES_KEPT:
            examples.append(problem)
        if problem.severity == "error":
            self.error_codes.add(code)
        subjects = self._subjects.setdefault(code, {})
        if problem.subject is not None and len(subjects) <= _SUBJECTS_SHOWN:
            subjects[show(problem.subject)] = None

    def lines(self) -> list[str]:
        """One for each kind."""
        lines = []
        for code, count in self.counts.items():
            if code in _EACH_ITS_OWN and sum(p.count for p in self.examples[code]) == count:
                lines += [f"warning: {problem} [{code}]" for problem in self.examples[code]]
                continue
            first = show(self.examples[code][0].subject)
            others = [subject for subject in self._subjects[code] if subject != first]
            also = f"; also {', '.join(others[: _SUBJECTS_SHOWN - 1])}" if others else ""
            also += " and more" if len(others) >= _SUBJECTS_SHOWN else ""
            times = "once" if count == 1 else f"{count:,} times"
            lines.append(f"warning: {self.examples[code][0]} [{code}, {times}{also}]")
        return lines


def explain(failure: Exception) -> str:
    """For an `OcelError` or an `OSError`."""
    if isinstance(failure, OSError):
        name = f"{printable(str(failure.filename))}: " if failure.filename else ""
        return f"{name}{failure.strerror or failure}"
    code = cast(OcelError, failure).problem.code
    return str(failure) if code == "usage" else f"{failure} [{code}]"


def say(line: str) -> None:
    # Another command of the pipeline may have its bar on this line.
    with suppress(OSError, ValueError):  # it is no terminal
        line = f"\r{' ' * (os.get_terminal_size(sys.stderr.fileno()).columns - 1)}\r{line}"
    click.echo(line, err=True)


def silence_dask() -> None:
    """Its log would tell, at length, of what is mended or ends in an error of ours."""
    import logging

    logging.disable()
    warnings.filterwarnings("ignore", module="distributed")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_counts(counts: Summary) -> str:
    return (
        f"{plural(counts.events, 'event')}, {plural(counts.objects, 'object')}, "
        f"{counts.e2o:,} event-to-object and {counts.o2o:,} object-to-object relations"
    )


def describe_block(count: BlockCount) -> str:
    made = plural(count.made, count.block.partition(" ")[0])
    line = f"{count.block}: {made} from {plural(count.rows, 'row')} of {show(count.table)}"
    line += f", {count.skipped:,} skipped" if count.skipped else ""
    return line + (f", {count.rejected:,} rejected" if count.rejected else "")


def describe_cursor(count: CursorCount) -> str:
    start = "the beginning" if count.since is None else count.since
    end = "it has no place yet" if count.reached is None else f"its place is now {count.reached}"
    return f"table {show(count.table)}: read by {show(count.cursor)} from {start}; {end}"


def describe_changes(changes: dict[str, Changes]) -> list[str]:
    return [
        f"{table}: {done.changed:,} changed, {done.added:,} added, {done.removed:,} removed"
        for table, done in changes.items()
        if done != Changes()
    ]


def describe_cases(counts: Summary, unrelated_events: int) -> str:
    others = f"; {unrelated_events:,} in no case" if unrelated_events else ""
    return (
        f"{plural(counts.objects, 'case')} in {plural(counts.e2o, 'row')} "
        f"({plural(counts.events, 'event')}{others})"
    )


def describe_parts(names: list[str], events: int) -> str:
    shown = names if len(names) <= 4 else [names[0], "...", *names[-2:]]
    return f"{plural(events, 'event')} in {plural(len(names), 'part')} ({', '.join(shown)})"
