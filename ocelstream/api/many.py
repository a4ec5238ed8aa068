"""Pairs the inputs of a pattern with their outputs, and has some work done on each pair."""

import os
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import chain, product
from typing import Any, NamedTuple

from ocelstream.api.planning import Workers
from ocelstream.api.targets import WriteOptions, choose_format
from ocelstream.engine.side_by_side import in_helpers, on_cluster
from ocelstream.formats.table import FORMATS, split_compression
from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.progress import advance
from ocelstream.spill.workspace import open_workspace
from ocelstream.storage import patterns
from ocelstream.storage.input.source import READ_SIZE, name_of, open_bytes
from ocelstream.storage.output.file import Output, is_plain_file, refuse_same_file
from ocelstream.storage.remote.urls import as_path, is_url


class Files(NamedTuple):
    """Of one input."""

    source: str
    target: str
    rejects: str | None

    def as_asked(self, message: str, rejects: str | None) -> str:
        """With the user's file of rejects in place of this input's part of it."""
        if self.rejects is None or rejects is None or patterns.has_slot(rejects):
            return message
        return message.replace(name_of(self.rejects), name_of(rejects))


def is_many(source: str, target: str) -> bool:
    return patterns.has_star(source) and patterns.has_slot(target)


def check_target(pattern: str, format: str | None) -> None:
    """A mistake that every file would meet is said once."""
    choose_format(patterns.filled(pattern, "name"), WriteOptions(format))


def for_each_file(
    work: Callable[[Files], Any],
    pattern: str,
    target_pattern: str,
    rejects: str | None,
    workers: Workers,
    *,
    skip_existing: bool,
    report: str | None = None,
) -> Generator[tuple[Files, Any], None, None]:
    """What `work` returns, an error that it raised, or None for a file that is skipped."""
    with ExitStack() as stack:
        all_files = _pair_up(pattern, target_pattern, rejects)
        due = [
            files for files in all_files if not (skip_existing and patterns.exists(files.target))
        ]
        for side_file, name in product(
            filter(None, (rejects, report)), chain(*(f[:2] for f in all_files))
        ):
            refuse_same_file(side_file, name, "the file for rejects or the report")
        if rejects is not None and not patterns.has_slot(rejects):
            parts = stack.enter_context(_gathered(rejects, len(due), len(all_files)))
            due = [files._replace(rejects=part) for files, part in zip(due, parts)]
        is_here = workers.scheduler is None
        calls = [partial(_attempt, work, files if is_here else _absolute(files)) for files in due]
        if due and not is_here:
            patterns.make_room(due[0].target)
            results = on_cluster(calls, workers.scheduler, due[0].target)
        else:
            results = (
                in_helpers(calls, workers.jobs) if workers.jobs > 1 else (call() for call in calls)
            )
        stack.enter_context(closing(results))  # type: ignore[type-var]
        by_source = {files.source: files for files in due}
        for done, files in enumerate(all_files):
            advance("files", done, len(all_files))
            is_due = files.source in by_source
            yield (by_source[files.source], next(results)) if is_due else (files, None)
        advance("files", len(all_files), len(all_files))


@contextmanager
def _gathered(path: str, due: int, inputs: int) -> Iterator[list[str]]:
    """A file of rejects for each input. Those that get written become one, however the run ends."""
    is_file = is_plain_file(path)
    patterns.make_room(path)
    output = Output(path, overwrite=True)
    try:
        beside = path if is_file else os.path.join(tempfile.gettempdir(), "rejects")
        with open_workspace(beside) as workspace:
            parts = [workspace.folder.address_of(f"rejects-{number}") for number in range(due)]
            try:
                yield parts
            finally:
                if written := [*filter(patterns.exists, parts)]:
                    # The other inputs may have outputs from an earlier run, with their rejects.
                    earlier = len(written) < inputs and is_file and patterns.exists(path)
                    _concatenate([path] * earlier + written, output)
    finally:
        output.discard()


def _concatenate(paths: list[str], output: Output) -> None:
    for path in paths:
        with open_bytes(path) as file:
            while data := file.read(READ_SIZE):
                output.write(data)
    output.commit()


def _pair_up(pattern: str, target_pattern: str, rejects: str | None) -> list[Files]:
    sources = patterns.matching(patterns.only_stars(as_path(pattern)))
    if not sources:
        raise error("usage", f"no file matches {show(name_of(pattern))}")
    owners = {_identity(source): source for source in sources}
    found = []
    for source in sources:
        name = _without_endings(source)
        files = Files(
            source,
            patterns.filled(target_pattern, name),
            rejects and patterns.filled(rejects, name),
        )
        if (owner := owners.setdefault(_identity(files.target), source)) != source:
            message = f"{show(name_of(source))} and {show(name_of(owner))} would both use the name "
            raise error(
                "usage",
                f"{message}{show(name_of(files.target))}; rename one, or narrow the pattern",
            )
        found.append(files)
    return found


def _identity(name: str) -> str:
    return name if is_url(name) else os.path.realpath(name)


def _without_endings(source: str) -> str:
    name = os.path.basename(source.rstrip("/"))
    stem = split_compression(name)[0]
    known = (suffix for format in FORMATS.values() for suffix in format.suffixes)
    ending = next(filter(stem.endswith, known), os.path.splitext(stem)[1])
    dropped = len(name.lower()) - len(stem) + len(ending)
    return name[: len(name) - dropped] or name


def _absolute(files: Files) -> Files:
    """A trailing slash, which asks for a folder, stays."""
    return Files(*(n if n is None or is_url(n) else os.path.join(os.getcwd(), n) for n in files))  # type: ignore[arg-type]


def _attempt(work: Callable[[Files], Any], files: Files) -> Any:
    try:
        for output in filter(None, (files.target, files.rejects)):
            patterns.make_room(output)
        return work(files)
    except OcelError as failure:
        return OcelError(failure.problem)  # without a traceback, which would keep its frames
    except OSError as failure:
        return OSError(failure.errno, failure.strerror or str(failure), failure.filename)
