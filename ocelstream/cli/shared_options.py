"""The values of the options that commands share, and the library's keywords for them."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from inspect import signature
from typing import BinaryIO, Self

from ocelstream.api.process import is_pipe, usable_cores
from ocelstream.cli.messages import ProblemLog, silence_dask
from ocelstream.cli.options import Keywords
from ocelstream.model.keywords import Group, ReaderKeywords, WriterKeywords, keywords_for
from ocelstream.model.settings import Settings, settings_among

STDOUT = 1

_MOST_DEFAULT_JOBS = 4


@dataclass
class SharedOptions:
    """Each has the name under which `options.py` declares its flag."""

    keywords: Keywords  # those of `model/keywords.py`, which the library takes as they are
    source_format: str | None
    rejects: str | None
    quiet: bool
    report: str | None
    target: str | None = None
    target_format: str | None = None
    jobs: int | None = None
    scheduler: str | None = None
    keep_parts: bool = False
    rejects_file: BinaryIO | None = None
    problems: ProblemLog = field(default_factory=ProblemLog)

    def __post_init__(self) -> None:
        self.keywords["on_problem"] = self.problems

    @classmethod
    def taken_from(cls, options: Keywords) -> Self:
        """Leaves in `options` those that are the command's own."""
        defaults = {**keywords_for(ReaderKeywords, {}), **keywords_for(WriterKeywords, {})}
        keywords = {name: options.pop(name, default) for name, default in defaults.items()}
        others = {f.name: options.pop(f.name) for f in fields(cls) if f.name in options}
        return cls(keywords, **others)

    @property
    def settings(self) -> Settings:
        return settings_among(self.keywords)

    @property
    def replaced_file(self) -> str | None:
        return None if self.keywords["append"] or self.target == "-" else self.target

    @property
    def workers(self) -> Keywords:
        if self.scheduler is not None:
            silence_dask()
        feeds_a_program = self.target == "-" and is_pipe(STDOUT)
        cores = max(usable_cores() // 2, 1) if feeds_a_program else usable_cores()
        jobs = self.jobs or (min(cores, _MOST_DEFAULT_JOBS) if self.scheduler is None else 1)
        return {"jobs": jobs, "scheduler": self.scheduler}

    @property
    def reader_options(self) -> Keywords:
        keywords = keywords_for(ReaderKeywords, self.keywords)
        return {"format": self.source_format, "rejects": self.rejects_file, **keywords}

    def taken_by(self, function: Callable[..., object]) -> Keywords:
        """The keywords for which a stage, or another function of the library, has a parameter."""
        wanted = signature(function).parameters
        return {name: value for name, value in self.keywords.items() if name in wanted}

    def for_writing(self, group: type[Group], **changes: object) -> Group:
        """Its warnings name no file, since a command has only one output."""
        changes["on_problem"] = lambda problem: self.problems(replace(problem, file=None))
        return keywords_for(group, self.keywords | changes)
