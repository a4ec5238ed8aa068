"""The commands that look at a log. What they find is data, so it goes to standard output."""

from itertools import islice
from typing import Any

import click

from ocelstream.cli import options

FOUND_SOMETHING = 1

_as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


@click.command()
@options.source
@_as_json
@options.workers
@options.reading
def validate(source: str, as_json: bool, **shared: Any) -> int:
    """Check a log against the specification. Exit 1 if it has errors.

    \b
    Example:
      ocelstream validate export.xml
    """
    from ocelstream.api.checking import validate_file
    from ocelstream.cli import reports
    from ocelstream.cli.run import start

    with start(shared, show_warnings=False) as run:
        run.problems.ignored.clear()
        run.summary = validate_file(run.read(source), run.problems, **run.workers)
    if as_json:
        reports.emit_json(reports.validation_json(run.problems))
    else:
        reports.emit(reports.validation_lines(run.problems, errors_only=run.quiet))
    return FOUND_SOMETHING if run.problems.error_codes else 0


@click.command()
@options.source
@_as_json
@options.workers
@options.reading
def stats(source: str, as_json: bool, **shared: Any) -> None:
    """Show what a log holds: types, times, relations and attributes.

    \b
    Example:
      ocelstream stats extract.json.gz
    """
    from ocelstream.api.inquiring import stats
    from ocelstream.cli import overview, reports
    from ocelstream.cli.run import start
    from ocelstream.model.summary import Summary

    with start(shared) as run:
        found = stats(run.read(source), memory=run.memory, **run.workers)
        run.summary = Summary(found.events, found.objects, found.e2o, found.o2o)
    if as_json:
        reports.emit_json(overview.as_json(found))
    else:
        reports.emit(overview.lines(found))


@click.command()
@click.argument("first", metavar="A", type=options.FILE)
@click.argument("second", metavar="B", type=options.FILE)
@click.option(
    "--limit",
    metavar="N",
    type=click.IntRange(min=0),
    default=20,
    show_default=True,
    help="Differences to show.",
)
@options.reading
def diff(first: str, second: str, limit: int, **shared: Any) -> int:
    """Tell whether two files hold the same log. Exit 1 if not.

    Formats, record order and the spelling of values do not count.

    \b
    Example:
      ocelstream diff extract.xml.gz log.sqlite
    """
    from ocelstream.api.stages import diff
    from ocelstream.cli import reports
    from ocelstream.cli.messages import plural
    from ocelstream.cli.run import refuse_two_pipes, start

    refuse_two_pipes([first, second])
    with start(shared) as run:
        differences = diff(run.counted(run.read(first)), run.read(second), memory=run.memory)
        shown = [str(difference) for difference in islice(differences, limit)]
        count = len(shown) + sum(1 for _ in differences)
    if count:
        cut = f", of which the first {limit} are shown" if count > limit else ""
        reports.emit([*shown, plural(count, "difference") + cut])
    elif not run.quiet:
        reports.emit(["no differences: the two files hold the same log"])
    return FOUND_SOMETHING if count else 0


COMMANDS = [validate, stats, diff]
