"""The commands that write a piece of a log."""

import re
from typing import TYPE_CHECKING, Any

import click

from ocelstream.api.process import identity_of
from ocelstream.cli import options
from ocelstream.cli.many import one_or_many
from ocelstream.cli.options import flag, repeatable
from ocelstream.model.problems import Reporter, show

if TYPE_CHECKING:
    from ocelstream.cli.run import Run


@options.source_and_target
@repeatable("--event-type", "event_types", "TYPE", "Keep events of this type.")
@repeatable("--exclude-event-type", "exclude_event_types", "TYPE", "Drop events of this type.")
@repeatable("--object-type", "object_types", "TYPE", "Keep objects of this type.")
@repeatable("--exclude-object-type", "exclude_object_types", "TYPE", "Drop objects of this type.")
@repeatable("--object", "objects", "ID", "Keep the events that touch this object.")
@repeatable("--exclude-object", "exclude_objects", "ID", "Drop this object, but not its events.")
@options.once(
    "--objects-from",
    metavar="FILE",
    type=click.Path(readable=False),
    help="More such ids, one a line.",
)
@options.once(
    "--hops", metavar="N|all", help="Also follow the objects that many events or relations away."
)
@repeatable("--through", "through", "TYPE", "Let --hops add only objects of this type.")
@click.option(
    "--along", type=click.Choice(["relations"]), help="Let --hops follow no shared events."
)
@repeatable("--whole", "whole", "TYPE", "Keep all events of such objects if one of them matches.")
@repeatable("--event", "events", "ID", "Keep this event.")
@repeatable("--exclude-event", "exclude_events", "ID", "Drop this event.")
@click.option(
    "--limit", metavar="N", type=click.IntRange(min=0), help="Stop after this many events."
)
@repeatable("--qualifier", "qualifiers", "TEXT", "Keep relations with this qualifier.")
@repeatable("--exclude-qualifier", "exclude_qualifiers", "TEXT", "Drop relations with this one.")
@repeatable("--since", "since", "TIME", "Keep events at or after this time.")
@repeatable("--until", "until", "TIME", "Keep events before this time.")
@repeatable("--where", "where", "CONDITION", "Keep events whose attributes meet this.")
@repeatable(
    "--object-where", "object_where", "CONDITION", "Keep objects whose final values meet this."
)
@flag("--prune", "Drop events left without objects, then objects left without events.")
@options.writing
@options.workers
@options.keep_parts
@options.reading
def filter_(run: "Run", source: str, hops: str | None, **given: Any) -> None:
    """Keep the events and objects that meet all criteria.

    Types, ids, qualifiers and conditions can be given more than once. A condition compares
    attributes with = != < <= > >=, `in (a, b)`, `like "a*"` or `is missing`, joined by `and`,
    `or`, `not` and parentheses. `count(TYPE)` is the number of related objects of that type.

    \b
    Examples:
      ocelstream filter log.json march.json --since 2025-03 --until 2025-04 --whole Order --prune
      ocelstream filter log.json story.json --object o17 --hops all --through Item --prune
      ocelstream filter log.json big.xml --where 'amount > 900 and "cost centre" = "North 2"'
      ocelstream filter log.json large.json --where "count(Item) > 3" --whole Order --prune
    """
    from ocelstream import filter

    if given["through"] and hops is None:
        raise click.UsageError("--through limits what --hops adds; give --hops N too.")
    given["hops"] = int(hops) if hops and hops.isdecimal() else 0 if hops is None else hops
    for name in ("since", "until"):
        given[name] = _last_bound(run, f"--{name}", given[name])
    run.write(filter(run.read(source), **options.without_unused(given), **run.taken_by(filter)))


def _last_bound(run: "Run", option: str, times: tuple[str, ...]) -> str | None:
    if len(times) > 1:
        message = f"only the last {option} counts, which is {show(times[-1])}; for several "
        message += "periods, filter each and `merge` the results"
        Reporter(run.problems).advise("repeated-option", message, subject=option)
    return times[-1] if times else None


@options.source_and_target
@options.once("--object-type", metavar="TYPE", required=True, help="The type to pick objects of.")
@click.option("--fraction", type=click.FloatRange(0, 1), required=True, help="The share to pick.")
@click.option("--seed", type=int, default=0, show_default=True, help="One seed gives one sample.")
@options.writing
@options.workers
@options.reading
def sample(run: "Run", source: str, **given: Any) -> None:
    """Pick some objects, with their events and what those touch.

    \b
    Example:
      ocelstream sample log.sqlite small.json --object-type Order --fraction 0.1 --seed 7
    """
    from ocelstream import sample

    run.write(sample(run.read(source), **given, **run.taken_by(sample)))


@click.command()
@options.source
@click.argument("target", metavar="OUT", type=options.FILE)
@click.option(
    "--by", type=click.Choice(["year", "month", "week", "day"]), help="A part for each period."
)
@click.option("--events", metavar="N", type=click.IntRange(min=1), help="A part for each N events.")
@options.writing
@options.reading
def split(source: str, **given: Any) -> None:
    """Write a log for each period, or for each N events.

    The name of a part takes the place of {} in OUT. Each has the objects that its events touch.
    What no part holds goes to the part `rest`.

    \b
    Example:
      ocelstream split log.sqlite "months/{}.sqlite" --by month --timezone Europe/Berlin
    """
    from ocelstream import split
    from ocelstream.api.files import make_room
    from ocelstream.cli.messages import describe_parts
    from ocelstream.cli.run import start
    from ocelstream.model.keywords import OutputKeywords

    a_part = re.escape(identity_of(given["target"])).replace(r"\{\}", r"(\d[-\dWw]*|rest)")
    for side_file in filter(None, (given["report"], given["rejects"])):
        if re.fullmatch(a_part, identity_of(side_file)):
            raise click.UsageError("The files of --report and --rejects cannot have a part's name.")
        make_room(side_file)
    with start(given) as run:
        keywords = run.for_writing(OutputKeywords)
        parts = split(
            run.read(source), str(run.target), format=run.target_format, **given, **keywords
        )
        for name, summary in parts.items():
            run.outcome.add_output(name, summary)
        run.outcome.written = describe_parts([*run.outcome.outputs], run.outcome.summary.events)


COMMANDS = [one_or_many(filter_, "filter"), one_or_many(sample), split]
