"""One run of a command: the shared options as arguments for the library, and what is said after."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self, TypeVar

import click

from ocelstream.api import files
from ocelstream.api.counting import counting
from ocelstream.api.format_names import BINARY
from ocelstream.api.process import is_pipe, own_process, usable_cores, widen_pipe
from ocelstream.api.reading import read
from ocelstream.cli.messages import (
    ProblemLog,
    describe_block,
    describe_changes,
    describe_counts,
    describe_cursor,
    say,
    silence_dask,
)
from ocelstream.cli.progress import ProgressBar
from ocelstream.model.limits import MAX_RECORD_SIZE
from ocelstream.model.problems import Problem, printable, show
from ocelstream.model.progress import listening
from ocelstream.model.records import Record
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.summary import BlockCount, Changes, CursorCount, Summary
from ocelstream.model.uniting.conflicts import OnConflict

T = TypeVar("T")

_MOST_DEFAULT_JOBS = 4
_STDOUT = 1


@dataclass
class Run:
    """Use `start`."""

    source_format: str | None
    strict: bool
    timezone: str | None
    time_format: tuple[str, ...]
    encoding: str | None
    rejects: str | None
    max_record_size: int | None
    memory: int | None
    lock_timeout: float
    quiet: bool
    report: str | None
    target: str | None = None
    target_format: str | None = None
    force: bool = False
    string_values: bool = False
    append: bool = False
    on_conflict: OnConflict = "error"
    validate: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    keep_parts: bool = False
    problems: ProblemLog = field(default_factory=ProblemLog)
    summary: Summary = field(default_factory=Summary)
    written: str | None = None  # in words, if it is not a log
    rejects_file: Any = None
    bar: ProgressBar | None = None
    blocks: list[BlockCount] = field(default_factory=list)
    cursors: list[CursorCount] = field(default_factory=list)
    changes: dict[str, Changes] = field(default_factory=dict)  # by table
    outputs: dict[str, object] = field(default_factory=dict)  # if there are several

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Self:
        """Leaves in `options` those that are the command's own."""
        return cls(**{f.name: options.pop(f.name) for f in fields(cls) if f.name in options})

    @property
    def settings(self) -> Settings:
        return checked_settings(
            timezone=self.timezone,
            time_format=self.time_format,
            encoding=self.encoding,
            max_record_size=self.max_record_size or MAX_RECORD_SIZE,
            lock_timeout=self.lock_timeout,
            memory=self.memory,
        )

    @property
    def replaced_file(self) -> str | None:
        return None if self.append or self.target == "-" else self.target

    @property
    def stage_options(self) -> dict[str, Any]:
        return {"timezone": self.timezone, "strict": self.strict, "on_problem": self.problems}

    @property
    def spilling_options(self) -> dict[str, Any]:
        return self.stage_options | {"memory": self.memory}

    @property
    def workers(self) -> dict[str, Any]:
        if self.scheduler is not None:
            silence_dask()
        feeds_a_program = self.target == "-" and is_pipe(_STDOUT)
        cores = max(usable_cores() // 2, 1) if feeds_a_program else usable_cores()
        jobs = self.jobs or (min(cores, _MOST_DEFAULT_JOBS) if self.scheduler is None else 1)
        return {"jobs": jobs, "scheduler": self.scheduler}

    @property
    def writer_options(self) -> dict[str, Any]:
        return self.spilling_options | {"overwrite": self.force, "on_problem": self.of_the_writer}

    @property
    def reader_options(self) -> dict[str, Any]:
        return self.spilling_options | {
            "format": self.source_format,
            "time_format": self.time_format,
            "encoding": self.encoding,
            "rejects": self.rejects_file,
            "max_record_size": self.max_record_size or MAX_RECORD_SIZE,
            "lock_timeout": self.lock_timeout,
        }

    def read(self, name: str) -> Iterator[Record]:
        return read(self.input(name), **self.reader_options)

    def input(self, name: str) -> Any:
        self.keep_side_files_off(name)
        if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise click.UsageError("Standard input is not a log: name a file, or pipe one in.")
        if "*" in name and is_missing_file(name):
            message = "A pattern needs {} in OUT, and a command that turns one log into one."
            raise click.UsageError(f"There is no file {show(name)}. {message}")
        return sys.stdin.buffer if name == "-" else name

    def counted(self, records: Iterator[Record]) -> Iterator[Record]:
        """For the report of a command that writes no log."""
        return records if self.report is None else counting(records, self.summary)

    def write(self, records: Iterable[Record], *, has_united: bool = False) -> None:
        """`has_united` says that the command itself has had a use for --on-conflict."""
        from ocelstream.api.writing import write  # with the engine, which a night does not need

        self.summary = write(
            records,
            self.output(self.target_format),
            format=self.target_format,
            append=self.append,
            on_conflict="error" if has_united and not self.append else self.on_conflict,
            validate=self.validate,
            string_values=self.string_values,
            keep_parts=self.keep_parts,
            lock_timeout=self.lock_timeout,
            **self.workers,
            **self.writer_options,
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

    def add_output(self, name: str, summary: Summary) -> None:
        self.outputs[name] = asdict(summary)
        self.summary.add(summary)

    def lines(self, *, show_warnings: bool = True) -> list[str]:
        """How it went."""
        lines = [
            *(self.problems.lines() if show_warnings else ()),
            *map(describe_cursor, self.cursors),
            *map(describe_block, self.blocks),
            *describe_changes(self.changes),
        ]
        if self.target is not None:
            name = printable(files.name_of(self.target))
            name = "standard output" if self.target == "-" else name
            verb = "added" if self.append else "wrote"
            lines.append(f"{verb} {self.written or describe_counts(self.summary)} to {name}")
        return lines

    def as_report(self) -> bytes:
        blocks, cursors = [*map(asdict, self.blocks)], [*map(asdict, self.cursors)]
        changes = {table: asdict(own) for table, own in self.changes.items()}
        details = {"blocks": blocks, "cursors": cursors, "files": self.outputs, "changes": changes}
        report = asdict(self.summary) | {key: value for key, value in details.items() if value}
        return json.dumps(report, indent=2).encode() + b"\n"

    def keep_side_files_off(self, log: str) -> None:
        for option, path in (("--report", self.report), ("--rejects", self.rejects)):
            if path is not None:
                files.refuse_same_file(path, log, f"the file for {option}")

    def of_the_writer(self, problem: Problem) -> None:
        self.problems(replace(problem, file=None))  # a command has only one output


@contextmanager
def start(options: dict[str, Any], *, show_warnings: bool = True) -> Iterator[Run]:
    """Takes the shared options out of `options`. If the block succeeds, says how it went."""
    run = Run.taken_from(options)
    if run.target is not None:
        run.keep_side_files_off(run.target)
    if run.target == "-":
        widen_pipe(_STDOUT)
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
        run.summary.counts = dict(run.problems.counts)
        if report:
            report.write(run.as_report())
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
