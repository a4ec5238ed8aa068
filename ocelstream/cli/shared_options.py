"""The values of the options that commands share, and the library's keywords for them."""

from dataclasses import dataclass, field, fields, replace
from typing import BinaryIO, Self

from ocelstream.api.process import is_pipe, usable_cores
from ocelstream.cli.messages import (
    ProblemLog,
    silence_dask,
)
from ocelstream.cli.options import Keywords
from ocelstream.model.limits import MAX_RECORD_SIZE
from ocelstream.model.problems import Problem
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.uniting.conflicts import OnConflict

STDOUT = 1

_MOST_DEFAULT_JOBS = 4


@dataclass
class SharedOptions:
    """A field has the name under which `options.py` declares its flag."""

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
    rejects_file: BinaryIO | None = None

    @classmethod
    def taken_from(cls, options: Keywords) -> Self:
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
    def stage_options(self) -> Keywords:
        return {"timezone": self.timezone, "strict": self.strict, "on_problem": self.problems}

    @property
    def spilling_options(self) -> Keywords:
        return self.stage_options | {"memory": self.memory}

    @property
    def workers(self) -> Keywords:
        if self.scheduler is not None:
            silence_dask()
        feeds_a_program = self.target == "-" and is_pipe(STDOUT)
        cores = max(usable_cores() // 2, 1) if feeds_a_program else usable_cores()
        jobs = self.jobs or (min(cores, _MOST_DEFAULT_JOBS) if self.scheduler is None else 1)
        return {"jobs": jobs, "scheduler": self.scheduler}

    @property
    def writer_options(self) -> Keywords:
        return self.spilling_options | {"overwrite": self.force, "on_problem": self.of_the_writer}

    @property
    def log_writer_options(self) -> Keywords:
        """For every function that writes logs, and not a table."""
        return self.writer_options | {
            "format": self.target_format,
            "string_values": self.string_values,
            "lock_timeout": self.lock_timeout,
        }

    @property
    def reader_options(self) -> Keywords:
        return self.spilling_options | {
            "format": self.source_format,
            "time_format": self.time_format,
            "encoding": self.encoding,
            "rejects": self.rejects_file,
            "max_record_size": self.max_record_size or MAX_RECORD_SIZE,
            "lock_timeout": self.lock_timeout,
        }

    def of_the_writer(self, problem: Problem) -> None:
        self.problems(replace(problem, file=None))  # a command has only one output
