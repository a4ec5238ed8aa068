"""The driver for many files, which `convert_many` and the commands share.

It pairs the inputs of a pattern with their outputs, and has some work done on each pair.
"""

import os
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from ocelstream.api.files import side_file
from ocelstream.api.planning import Workers
from ocelstream.api.targets import choose_format
from ocelstream.engine.side_by_side import results_in_order
from ocelstream.formats.sink import WriteOptions
from ocelstream.formats.table import FORMATS, split_compression
from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.progress import advance
from ocelstream.spill.workspace import open_workspace
from ocelstream.storage import patterns
from ocelstream.storage.input.source import READ_SIZE, PathOrFile, name_of, open_bytes
from ocelstream.storage.output.file import Output, is_plain_file, refuse_same_file
from ocelstream.storage.remote.urls import as_path, is_url
from ocelstream.storage.system import SEPARATORS, identity_of


class Files(NamedTuple):
    """Of one input."""

    source: str
    target: str
    rejects: str | None


class FileOutcome(NamedTuple):
    source: str
    result: Any  # what the work returned, an error that it raised, or None if it was skipped


# It is picklable, and takes an input, its output, and its file for rejects.
Work = Callable[[str, str, PathOrFile | None], Any]


def each_match(name: str) -> list[str]:
    """For a command with several inputs, since the shells of Windows leave patterns to it."""
    is_pattern = patterns.has_star(name) and not is_url(name) and not os.path.lexists(name)
    return _matching(name) if is_pattern else [name]


def check_target(pattern: str, format: str | None) -> None:
    """A mistake that every file would meet is said once."""
    choose_format(patterns.filled(pattern, "name"), WriteOptions(format))


def for_each_file(
    work: Work,
    pattern: str,
    target_pattern: str,
    rejects: str | None,
    workers: Workers,
    *,
    skip_existing: bool,
    report: str | None = None,
) -> Generator[FileOutcome, None, None]:
    """In the order of the inputs' names."""
    all_files = _pair_up(pattern, target_pattern, rejects)
    for other in filter(None, (rejects, report)):
        for name in chain.from_iterable(files[:2] for files in all_files):
            refuse_same_file(other, name, "the file for rejects or the report")
    due = [f for f in all_files if not (skip_existing and patterns.exists(f.target))]
    with ExitStack() as stack:
        one_file = None if rejects is None or patterns.has_slot(rejects) else rejects
        if one_file is not None:
            parts = stack.enter_context(_gathered(one_file, len(due), len(all_files)))
            due = [files._replace(rejects=part) for files, part in zip(due, parts)]
        is_remote = workers.scheduler is not None
        calls = [
            partial(_attempt, work, _absolute(files) if is_remote else files, one_file)
            for files in due
        ]
        beside = due[0].target if due else target_pattern
        if due and is_remote:
            patterns.make_room(beside)
        results = results_in_order(calls, workers.jobs, workers.scheduler, beside)
        stack.enter_context(closing(results))
        due_sources = {files.source for files in due}
        for done, files in enumerate(all_files):
            advance("files", done, len(all_files))
            yield FileOutcome(files.source, next(results) if files.source in due_sources else None)
        advance("files", len(all_files), len(all_files))


@contextmanager
def _gathered(path: str, due: int, inputs: int) -> Iterator[list[str]]:
    """A file of rejects for each input. Those that get written become one, however the run ends."""
    is_file = is_plain_file(path)
    patterns.make_room(path)
    beside = path if is_file else os.path.join(tempfile.gettempdir(), "rejects")
    with Output(path, overwrite=True) as output, open_workspace(beside) as workspace:
        parts = [workspace.folder.address_of(f"rejects-{number}") for number in range(due)]
        try:
            yield parts
        finally:
            if written := [*filter(patterns.exists, parts)]:
                # The other inputs may have outputs from an earlier run, with their rejects.
                earlier = len(written) < inputs and is_file and patterns.exists(path)
                _concatenate([path] * earlier + written, output)


def _concatenate(paths: list[str], output: Output) -> None:
    for path in paths:
        with open_bytes(path) as file:
            while data := file.read(READ_SIZE):
                output.write(data)
    output.commit()


def _pair_up(pattern: str, target_pattern: str, rejects: str | None) -> list[Files]:
    sources = _matching(pattern)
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
            message += f"{show(name_of(files.target))}; rename one, or narrow the pattern"
            raise error("usage", message)
        found.append(files)
    return found


def _matching(pattern: str) -> list[str]:
    if not (found := patterns.matching(patterns.only_stars(as_path(pattern)))):
        raise error("usage", f"no file matches {show(name_of(pattern))}")
    return found


def _identity(name: str) -> str:
    return name if is_url(name) else identity_of(name)


def _without_endings(source: str) -> str:
    name = os.path.basename(source.rstrip(SEPARATORS))
    stem = split_compression(name)[0]
    known = (suffix for format in FORMATS.values() for suffix in format.suffixes)
    ending = next(filter(stem.endswith, known), os.path.splitext(stem)[1])
    dropped = len(name.lower()) - len(stem) + len(ending)
    return name[: len(name) - dropped] or name


def _absolute(files: Files) -> Files:
    """A trailing slash, which asks for a folder, stays."""
    return Files(*(n if n is None or is_url(n) else os.path.join(os.getcwd(), n) for n in files))  # type: ignore[arg-type]


def _attempt(work: Work, files: Files, all_rejects: str | None) -> Any:
    """Messages name `all_rejects`, since the user knows nothing of this input's part of that."""
    try:
        for output in filter(None, (files.target, files.rejects)):
            patterns.make_room(output)
        with side_file(files.rejects, all_rejects) if files.rejects else nullcontext() as rejects:
            return work(files.source, files.target, rejects)
    except OcelError as failure:
        return OcelError(failure.problem)  # without a traceback, which would keep its frames
    except OSError as failure:
        return OSError(failure.errno, failure.strerror or str(failure), failure.filename)
