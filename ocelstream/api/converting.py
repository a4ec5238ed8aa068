"""`convert`, which is `write` of `read`, and `convert_many`."""

import os
from collections import Counter
from contextlib import closing
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any, Unpack

from ocelstream.api.many import check_target, for_each_file
from ocelstream.api.planning import Workers
from ocelstream.api.reading import input_of, read
from ocelstream.api.writing import write
from ocelstream.model.keywords import ReaderKeywords, WriterKeywords, keywords_for, with_keywords
from ocelstream.model.problems import OcelError, OnProblem, Problem, Reporter, error
from ocelstream.model.progress import OnProgress, listening
from ocelstream.model.summary import Summary
from ocelstream.storage.input.source import PathOrFile
from ocelstream.storage.patterns import has_slot, has_star

SKIPPED = "skipped-existing"

_PROBLEMS_KEPT = 100  # of each code, from a file in another process


class ConvertKeywords(ReaderKeywords, WriterKeywords, total=False):
    pass


@with_keywords
def convert(
    source: PathOrFile,
    target: PathOrFile,
    *,
    source_format: str | None = None,
    target_format: str | None = None,
    rejects: PathOrFile | None = None,
    jobs: int = 1,
    scheduler: object = None,
    keep_parts: bool = False,
    **keywords: Unpack[ConvertKeywords],
) -> Summary:
    """`write(read(source), target)`, with a summary that counts the reader's warnings too.

    >>> import io, ocelstream as ocel
    >>> ocel.convert("fixtures/bikes.sqlite", io.BytesIO(), target_format="json").events
    6
    """
    for_reading = keywords_for(ReaderKeywords, keywords)
    for_reading["on_progress"] = None  # `write` tells it of the reading too
    records = read(source, format=source_format, rejects=rejects, **for_reading)
    reader_counts = input_of(records).reporter.counts
    summary = write(
        records,
        target,
        format=target_format,
        jobs=jobs,
        scheduler=scheduler,
        keep_parts=keep_parts,
        **keywords_for(WriterKeywords, keywords),
    )
    summary.counts = dict(reader_counts + Counter(summary.counts))
    return summary


def convert_many(
    pattern: str | os.PathLike[str],
    target_pattern: str | os.PathLike[str],
    *,
    skip_existing: bool = False,
    jobs: int = 1,
    scheduler: object = None,
    rejects: str | os.PathLike[str] | None = None,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
    **options: Any,
) -> dict[str, Summary | OcelError | OSError]:
    """`convert` each file that matches a pattern with `*`, and return how each of them went.

    `{}` in the target's pattern is the input's name without its endings. Files run side by side
    with `jobs` or on a `scheduler`. The other keywords are those of `convert`.

    >>> import tempfile, ocelstream as ocel
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ocel.convert_many("fixtures/*.xml", folder + "/{}.sqlite")
    {'fixtures/bikes.xml': Summary(events=6, objects=7, e2o=13, o2o=2, counts={})}
    """
    pattern, target_pattern = os.fspath(pattern), os.fspath(target_pattern)
    if not (has_star(pattern) and has_slot(target_pattern)):
        raise error("usage", "the input needs * and the output {}, as in 'raw/*.xml', 'out/{}.db'")
    if unknown := options.keys() - [*signature(convert).parameters][2:]:
        raise TypeError(f"convert_many() got an unexpected keyword argument {min(unknown)!r}")
    check_target(target_pattern, options.get("target_format"))
    workers, reporter = Workers(jobs, scheduler), Reporter(on_problem)
    is_here = workers.jobs == 1 and scheduler is None
    work = partial(_convert_one, options, reporter.report if is_here else None)
    all_rejects = None if rejects is None else os.fspath(rejects)
    outcomes = for_each_file(
        work, pattern, target_pattern, all_rejects, workers, skip_existing=skip_existing
    )
    results: dict[str, Summary | OcelError | OSError] = {}
    with listening(on_progress), closing(outcomes):
        for source, result in outcomes:
            result, problems = result if isinstance(result, tuple) else (result, [])
            results[source] = result or Summary(counts={SKIPPED: 1})
            for problem in problems:
                reporter.report(problem)
    return results


def _convert_one(
    options: dict[str, Any],
    on_problem: OnProblem | None,
    source: str,
    target: str,
    rejects: PathOrFile | None,
) -> tuple[Summary, list[Problem]]:
    """Without a callback, it returns the problems. The last of a code then stands for many."""
    kept: dict[str, list[Problem]] = {}

    def keep(problem: Problem) -> None:
        alike = kept.setdefault(problem.code, [])
        if len(alike) < _PROBLEMS_KEPT:
            alike.append(problem)
        else:
            alike[-1] = replace(alike[-1], count=alike[-1].count + problem.count)

    summary = convert(source, target, rejects=rejects, on_problem=on_problem or keep, **options)
    return summary, [problem for alike in kept.values() for problem in alike]
