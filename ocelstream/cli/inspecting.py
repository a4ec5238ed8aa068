"""The commands that look at a log. What they find is data, so it goes to standard output."""

import os
from contextlib import ExitStack
from typing import Any

import click

from ocelstream.api.process import SEPARATORS
from ocelstream.cli import options

FOUND_SOMETHING = 1
_FIRST_EVENTS = 10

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
        run.outcome.summary = validate_file(run.read(source), run.problems, **run.workers)
    if as_json:
        reports.emit_json(reports.validation_json(run.problems))
    else:
        reports.emit(reports.validation_lines(run.problems, errors_only=run.quiet))
    return FOUND_SOMETHING if run.problems.error_codes else 0


@click.command()
@options.source
@_as_json
@click.option(
    "--html", metavar="FILE", type=options.FILE, help="Write one page for a browser instead."
)
@options.workers
@options.reading
def stats(source: str, as_json: bool, html: str | None, **shared: Any) -> None:
    """Show what a log holds: types, times, relations and attributes.

    \b
    Examples:
      ocelstream stats extract.json.gz
      ocelstream stats log.sqlite --html overview.html
    """
    from ocelstream.api import files
    from ocelstream.api.inquiring import stats
    from ocelstream.cli import layout, overview, reports
    from ocelstream.cli.run import or_stdout, start
    from ocelstream.model.summary import Summary

    if html == "-" and as_json:
        raise click.UsageError("Only one of --json and --html can go to standard output.")
    with start(shared) as run, ExitStack() as stack:
        if html is not None:
            files.refuse_same_file(html, source, "the file for --html")
            run.keep_side_files_off(html)
            page = stack.enter_context(files.side_file(or_stdout(html)))
            run.target, run.outcome.written = html, "a page"
        found = stats(run.read(source), **run.taken_by(stats), **run.workers)
        run.outcome.summary = Summary(found.events, found.objects, found.e2o, found.o2o)
        if html is not None:
            name = os.path.basename(files.name_of(source).rstrip(SEPARATORS))
            page.write((found.to_html() if source == "-" else found.to_html(name)).encode())
    if as_json:
        reports.emit_json(overview.as_json(found))
    elif html is None:
        reports.emit(overview.lines(found, layout.screen_width()))


@click.command()
@options.source
@click.argument("ids", metavar="[ID]...", nargs=-1)
@options.reading
def show(source: str, ids: tuple[str, ...], **shared: Any) -> None:
    """Print an object's story, an event, or without an id the first few events.

    A story has the object's values and their changes, its relations in both directions, and its
    events in time order. `stats` names an id of each type.

    \b
    Example:
      ocelstream show log.sqlite order-17
    """
    from ocelstream.api.showing import first_events, stories
    from ocelstream.cli import layout, reports, story
    from ocelstream.cli.run import start

    width = layout.screen_width()
    with start(shared) as run:
        if ids:
            with stories(run.counted(run.read(source)), ids, run.keywords["memory"]) as found:
                reports.emit(story.story_lines(run.without_bar(found), width))
            return
        events = first_events(run.read(source), _FIRST_EVENTS)
        run.outcome.summary.count("event", events)
        lines = [
            line for event in run.without_bar(events) for line in story.event_lines(event, width)
        ]
        reports.emit(lines or ["The log has no events."])


@click.command()
@click.argument("first", metavar="A", type=options.FILE)
@click.argument("second", metavar="B", type=options.FILE)
@click.option(
    "--limit",
    metavar="N",
    type=click.IntRange(min=0),
    default=20,
    show_default=True,
    help="Differences to show, shared out among their kinds.",
)
@options.reading
def diff(first: str, second: str, limit: int, **shared: Any) -> int:
    """Tell whether two files hold the same log. Exit 1 if not.

    Formats, record order and the spelling of values do not count.

    \b
    Example:
      ocelstream diff extract.xml.gz log.sqlite
    """
    from ocelstream.api.inquiring import differences_by_kind
    from ocelstream.cli import reports
    from ocelstream.cli.run import refuse_two_pipes, start
    from ocelstream.model.problems import Reporter

    refuse_two_pipes([first, second])
    with start(shared) as run:
        logs = run.counted(run.read(first)), run.read(second)
        found = differences_by_kind(*logs, Reporter(run.problems), run.settings)
        lines = reports.difference_lines(found, limit)
    if lines:
        reports.emit(lines)
    elif not run.quiet:
        reports.emit(["no differences: the two files hold the same log"])
    return FOUND_SOMETHING if lines else 0


COMMANDS = [validate, stats, show, diff]
