"""One run of a command: the shared options, turned into inputs, an output and messages."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import click

from ocelstream.api.converting import Workers, transfer
from ocelstream.api.destination import Destination
from ocelstream.api.reading import Input
from ocelstream.api.targets import WriteOptions
from ocelstream.cli.messages import (
    ProblemLog,
    Progress,
    describe_cases,
    describe_counts,
    say,
    silence_dask,
)
from ocelstream.formats.reading import ReadOptions
from ocelstream.formats.table import FORMATS
from ocelstream.model.limits import MAX_RECORD_SIZE
from ocelstream.model.problems import Reporter, printable
from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.summary import Summary
from ocelstream.parallel.collector import relaxed_collector
from ocelstream.stages.origins import derived
from ocelstream.stages.streams import Step, consuming
from ocelstream.storage.isolation import claim_process
from ocelstream.storage.output import Output, refuse_same_file
from ocelstream.storage.rejects import Rejects, open_rejects
from ocelstream.storage.source import PathOrFile, name_of

_MOST_DEFAULT_JOBS = 4


@dataclass
class Run:
    """Use `start`."""

    source_format: str | None
    strict: bool
    timezone: str | None
    time_format: str | None
    encoding: str | None
    rejects: str | None
    max_record_size: int | None
    lock_timeout: float
    quiet: bool
    report: str | None
    target: str | None = None
    target_format: str | None = None
    force: bool = False
    string_values: bool = False
    append: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    keep_parts: bool = False
    problems: ProblemLog = field(default_factory=ProblemLog)
    summary: Summary = field(default_factory=Summary)
    written: str | None = None  # in words, if it is not a log
    stack: ExitStack = field(default_factory=ExitStack)
    open_rejects: Rejects | None = None

    @property
    def reporter(self) -> Reporter:
        return Reporter(self.problems, strict=self.strict)

    def input(self, name: str) -> Input:
        self.keep_side_files_off(name)
        source: PathOrFile = name
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise click.UsageError("Standard input is not a log: name a file, or pipe one in.")
            source = sys.stdin.buffer
        size = self.max_record_size or MAX_RECORD_SIZE
        options = ReadOptions(
            self.source_format,
            self.strict,
            self.timezone,
            self.time_format,
            self.encoding,
            size,
            self.lock_timeout,
            bare=True,
        )
        progress = None
        if (
            not self.quiet
            and sys.stderr.isatty()
            and not (self.target == "-" and sys.stdout.isatty())
        ):
            progress = Progress()
            self.stack.callback(progress.close)
        return Input(source, options, self.problems, self.open_rejects, progress)

    def records(self, name: str) -> Iterator[Record]:
        return self.input(name).records()

    def counted(self, records: Iterable[Record]) -> Iterator[Record]:
        """For the report of a command that writes no log."""
        return derived(self._counting(records), records)

    def _counting(self, records: Iterable[Record]) -> Iterator[Record]:
        with consuming(records) as stream:
            for record in stream:
                if self.report is not None and isinstance(record, (Object, Event)):
                    self.summary.count(kind_of(record), [record])
                yield record

    def write(self, records: Iterable[Record]) -> None:
        with (
            consuming(records) as stream,
            Destination(*self._output(), self.reporter) as destination,
        ):
            destination.write_all(stream)
            self.summary = destination.commit()

    def transfer(self, name: str, step: Step | None = None) -> None:
        workers = self.workers()
        if workers.scheduler is not None:
            silence_dask()
        self.summary = transfer(self.input(name), *self._output(), self.reporter, workers, step)

    def workers(self) -> Workers:
        default = min(_available_cores(), _MOST_DEFAULT_JOBS) if self.scheduler is None else 1
        return Workers(self.jobs or default, self.scheduler, self.keep_parts)

    def flatten(
        self, name: str, object_type: str, format: str | None, object_values: bool, raw_text: bool
    ) -> None:
        from ocelstream.api.flattening import write_flat
        from ocelstream.stages.flatten import Flattening

        if self.target == "-" and format == "parquet":
            _refuse_terminal(format)
        reporter, target = self.reporter, _or_stdout(str(self.target))
        stage = Flattening(object_type, reporter, object_values=object_values)
        records = self.records(name)
        write_flat(
            stage, records, target, format, reporter, overwrite=self.force, raw_text=raw_text
        )
        self.summary = stage.summary
        self.written = describe_cases(stage.summary, stage.unrelated_events)

    def keep_side_files_off(self, log: str) -> None:
        for option, path in (("--report", self.report), ("--rejects", self.rejects)):
            if path is not None:
                refuse_same_file(path, log, f"the file for {option}")

    def _output(self) -> tuple[PathOrFile, WriteOptions]:
        options = WriteOptions(
            self.target_format,
            self.force,
            self.string_values,
            self.append,
            self.lock_timeout,
            self.timezone,
        )
        if self.target != "-":
            return str(self.target), options
        if self.target_format and FORMATS[self.target_format].is_binary:
            _refuse_terminal(self.target_format)
        return "/dev/stdout", options


@contextmanager
def start(options: dict[str, Any], *, show_warnings: bool = True) -> Iterator[Run]:
    """Takes the shared options out of `options`. If the block succeeds, says how it went."""
    claim_process()
    run = Run(**{f.name: options.pop(f.name) for f in fields(Run) if f.name in options})
    if run.target is not None:
        run.keep_side_files_off(run.target)
    if run.report is not None and run.rejects is not None:
        refuse_same_file(run.report, run.rejects, "the file for --report")
    with ExitStack() as outer:
        # Opened first, so that a report that cannot be written stops the run before it starts.
        report = None if run.report is None else Output(_or_stdout(run.report), overwrite=True)
        if report is not None:
            outer.callback(report.discard)
        with run.stack, relaxed_collector():
            run.open_rejects = run.stack.enter_context(open_rejects(run.rejects))
            yield run
        run.summary.counts = dict(run.problems.counts)
        if report is not None:
            report.write(json.dumps(asdict(run.summary), indent=2).encode() + b"\n")
            report.commit()
    if not run.quiet:
        for line in run.problems.lines() if show_warnings else ():
            say(line)
        if run.target is not None:
            name = "standard output" if run.target == "-" else printable(name_of(run.target))
            verb = "added" if run.append else "wrote"
            say(f"{verb} {run.written or describe_counts(run.summary)} to {name}")


def _refuse_terminal(format: str) -> None:
    if sys.stdout.isatty():
        raise click.UsageError(f"{format} is not for the terminal: name OUT, or redirect it.")


def refuse_two_pipes(names: Iterable[str]) -> None:
    if list(names).count("-") > 1:
        raise click.UsageError("Only one input can be standard input.")


def is_missing_file(name: str) -> bool:
    return name != "-" and "://" not in name and not os.path.lexists(name)


def _or_stdout(name: str) -> str:
    return "/dev/stdout" if name == "-" else name


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
