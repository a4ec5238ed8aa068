"""One run of a command: it opens the files that the shared options name, and says how it went."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import BinaryIO, TypeVar

import click

from ocelstream.api import files
from ocelstream.api.counting import counting
from ocelstream.api.format_names import BINARY
from ocelstream.api.process import own_process, widen_pipe
from ocelstream.api.reading import read
from ocelstream.cli.messages import say
from ocelstream.cli.options import Keywords
from ocelstream.cli.outcome import Outcome
from ocelstream.cli.progress import ProgressBar
from ocelstream.cli.shared_options import STDOUT, SharedOptions
from ocelstream.model.keywords import WriterKeywords
from ocelstream.model.problems import show
from ocelstream.model.progress import listening
from ocelstream.model.records import Record

T = TypeVar("T")


@dataclass
class Run(SharedOptions):
    """Use `start`."""

    outcome: Outcome = field(default_factory=Outcome)
    bar: ProgressBar | None = None

    def read(self, name: str) -> Iterator[Record]:
        return read(self.input(name), **self.reader_options)

    def input(self, name: str) -> str | BinaryIO:
        self.keep_side_files_off(name)
        if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise click.UsageError("Standard input is not a log: name a file, or pipe one in.")
        if "*" in name and is_missing_file(name):
            message = "A pattern needs {} in OUT, and a command that turns one log into one."
            raise click.UsageError(f"There is no file {show(name)}. {message}")
        return sys.stdin.buffer if name == "-" else name

    def counted(self, records: Iterator[Record]) -> Iterator[Record]:
        """For the report of a command that writes no log."""
        return records if self.report is None else counting(records, self.outcome.summary)

    def write(self, records: Iterable[Record], *, has_united: bool = False) -> None:
        """`has_united` says that the command itself has had a use for --on-conflict."""
        from ocelstream.api.writing import write  # with the engine, which a night does not need

        keywords = self.for_writing(WriterKeywords)
        if has_united and not keywords["append"]:
            keywords["on_conflict"] = "error"
        format, target = self.target_format, self.output(self.target_format)
        self.outcome.summary = write(
            records, target, format=format, keep_parts=self.keep_parts, **self.workers, **keywords
        )

    def output(self, format: str | None) -> str:
        if self.target == "-" and format in BINARY and sys.stdout.isatty():
            raise click.UsageError(f"{format} is not for the terminal: name OUT, or redirect it.")
        return or_stdout(str(self.target))

    def without_bar(self, results: Iterable[T]) -> Iterator[T]:
        """For results that are printed as they come."""
        for result in results:
            if self.bar is not None:
                self.bar.close()
            yield result

    def lines(self, *, show_warnings: bool = True) -> list[str]:
        """How it went."""
        warnings = self.problems.lines() if show_warnings else ()
        return [*warnings, *self.outcome.lines(self.target, append=self.keywords["append"])]

    def keep_side_files_off(self, log: str) -> None:
        for option, path in (("--report", self.report), ("--rejects", self.rejects)):
            if path is not None:
                files.refuse_same_file(path, log, f"the file for {option}")


@contextmanager
def start(options: Keywords, *, show_warnings: bool = True) -> Iterator[Run]:
    """Takes the shared options out of `options`. If the block succeeds, says how it went."""
    run = Run.taken_from(options)
    if run.target is not None:
        run.keep_side_files_off(run.target)
    if run.target == "-":
        widen_pipe(STDOUT)
    if run.report is not None and run.rejects is not None:
        files.refuse_same_file(run.report, run.rejects, "the file for --report")
    with ExitStack() as stack:
        stack.enter_context(own_process())
        # Opened first, so that one that cannot be written stops the run before it starts.
        report = run.report and stack.enter_context(files.side_file(or_stdout(run.report)))
        if run.rejects is not None:
            run.rejects_file = stack.enter_context(files.side_file(run.rejects))
        is_log_on_screen = run.target == "-" and sys.stdout.isatty()
        if not run.quiet and sys.stderr.isatty() and not is_log_on_screen:
            run.bar = ProgressBar()
            stack.callback(run.bar.close)
            stack.enter_context(listening(run.bar))
        yield run
        run.outcome.summary.counts = dict(run.problems.counts)
        if report:
            report.write(run.outcome.as_report())
    if not run.quiet:
        for line in run.lines(show_warnings=show_warnings):
            say(line)


def refuse_two_pipes(names: Iterable[str]) -> None:
    if list(names).count("-") > 1:
        raise click.UsageError("Only one input can be standard input.")


def is_missing_file(name: str) -> bool:
    return name != "-" and "://" not in name and not os.path.lexists(name)


def or_stdout(name: str) -> str:
    return "/dev/stdout" if name == "-" else name
