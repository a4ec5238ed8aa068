"""A command that turns one log into one, on each file that matches a pattern."""

import os
from collections import Counter
from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from ocelstream.cli.options import Keywords

if TYPE_CHECKING:
    from ocelstream.model.problems import Problem
    from ocelstream.model.summary import Summary

_SOME_FAILED = 2


def one_or_many(body: Callable[..., None], name: str | None = None) -> click.Command:
    """The command for a function with options, which takes a `Run`, the input, and its own options.

    This is no decorator, since a worker must find the function itself under its name.
    """

    @click.command(name)
    @wraps(body)
    def command(source: str, skip_existing: bool, **given: Any) -> int | None:
        from ocelstream.api.files import has_slot, has_star
        from ocelstream.cli.run import start

        has_braces = has_slot(given["target"])
        if has_braces and has_star(source):
            return _run_many(body, source, given, skip_existing=skip_existing)
        if skip_existing:
            message = '--skip-existing is for a pattern, as in "raw/*.xml" "out/{}.db".'
            raise click.UsageError(message)
        with start(given) as run:
            if has_braces:
                run.problems(_braces_as_a_name())
            body(run, source, **given)
        return None

    help = "With a pattern, leave out the inputs whose OUT exists."
    command.params.append(click.Option(["--skip-existing"], is_flag=True, help=help))
    return command


def _braces_as_a_name() -> "Problem":
    from ocelstream.model.problems import Problem

    message = "IN has no *, so the {} in OUT is part of its name; if IN was a pattern, put it in "
    return Problem("literal-braces", "warning", message + "quotes, or the shell replaces it")


def _run_many(
    body: Callable[..., None], pattern: str, given: Keywords, *, skip_existing: bool
) -> int:
    from ocelstream.api import files, many
    from ocelstream.api.planning import Workers
    from ocelstream.cli.messages import explain, plural, say
    from ocelstream.cli.run import start
    from ocelstream.model.problems import printable

    _prepare_for_many(given)
    for_one_file = given | {"jobs": 1, "scheduler": None, "report": None}
    work = partial(_run_one, body, for_one_file, given["scheduler"] is None)
    outcomes = Counter[str]()
    with start(given | {"target": None, "rejects": None}, show_warnings=False) as run:
        results = many.for_each_file(
            work,
            pattern,
            given["target"],
            given["rejects"],
            Workers(**run.workers),
            skip_existing=skip_existing,
            report=given["report"],
        )
        with closing(results):
            for source, result in results:
                name = printable(files.name_of(source))
                if result is None:
                    outcomes["skipped"] += 1
                elif isinstance(result, Exception):
                    outcomes["failed"] += 1
                    run.outcome.outputs[name] = {"error": (reason := explain(result))}
                    say(f"error: {reason if reason.startswith(name) else f'{name}: {reason}'}")
                else:
                    outcomes["done"] += 1
                    run.outcome.add_output(name, result[0])
                    run.problems.counts.update(result[0].counts)
                    if not run.quiet:
                        for line in result[1]:
                            say(line)
    if not run.quiet:
        others = "".join(f", {outcomes[k]:,} {k}" for k in ("skipped", "failed") if outcomes[k])
        say(f"{plural(outcomes['done'], 'file')} done{others}")
    return _SOME_FAILED if outcomes["failed"] else 0


def _prepare_for_many(given: Keywords) -> None:
    """Refuses the options that make sense for one file only."""
    from ocelstream.api import files, many

    if given.get("keep_parts"):
        raise click.UsageError("With a pattern, each worker takes whole files; drop --keep-parts.")
    if "flat_format" not in given:
        many.check_target(given["target"], given["target_format"])
    if ids := given.get("objects_from"):
        if not files.is_plain_file(ids) or ids == "/dev/stdin":
            message = "With a pattern, --objects-from is read for each input; save it as a file."
            raise click.UsageError(message)
        given["objects_from"] = ids if "://" in ids else os.path.abspath(ids)
    if given["report"] is not None:
        if files.has_slot(given["report"]):
            raise click.UsageError("There is one --report for all files, so its name has no {}.")
        files.make_room(given["report"])


def _run_one(
    body: Callable[..., None],
    given: Keywords,
    is_own_process: bool,
    source: str,
    target: str,
    rejects: BinaryIO | None,
) -> "tuple[Summary, list[str]]":
    """Perhaps in a worker, so it says nothing itself."""
    from ocelstream.api.process import own_process
    from ocelstream.cli.run import Run

    given = given | {"target": target, "rejects": None, "rejects_file": rejects}
    run = Run.taken_from(given)
    with own_process() if is_own_process else nullcontext():
        body(run, source, **given)
    run.outcome.summary.counts = dict(run.problems.counts)
    return run.outcome.summary, run.lines()
