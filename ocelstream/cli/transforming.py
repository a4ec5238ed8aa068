"""The commands that write a log."""

import os
import re
from typing import Any

import click

from ocelstream.api.format_names import FLAT_FORMATS
from ocelstream.cli import options
from ocelstream.cli.many import one_or_many
from ocelstream.cli.options import flag, repeatable


@click.command()
@options.source_and_target
@options.writing
@options.appending
@options.workers
@options.keep_parts
@options.reading
@one_or_many
def convert(source: str, **shared: Any) -> None:
    """Write a log in another format.

    \b
    Examples:
      ocelstream convert extract.xml.gz log.sqlite
      ocelstream convert tonight.json log.sqlite --append
      ocelstream convert 'raw/*.xml.gz' 'out/{}.sqlite' --skip-existing
    """
    from ocelstream.cli.run import start

    with start(shared) as run:
        run.write(run.read(source))


@click.command("filter")
@options.source_and_target
@repeatable("--event-type", "event_types", "TYPE", "Keep events of this type.")
@repeatable("--exclude-event-type", "exclude_event_types", "TYPE", "Drop events of this type.")
@repeatable("--object-type", "object_types", "TYPE", "Keep objects of this type.")
@repeatable("--exclude-object-type", "exclude_object_types", "TYPE", "Drop objects of this type.")
@repeatable("--object", "objects", "ID", "Keep the events that touch this object.")
@options.once(
    "--objects-from", metavar="FILE", type=click.Path(), help="More such ids, one a line."
)
@options.once(
    "--hops", metavar="N|all", help="Also follow the objects that many events or relations away."
)
@repeatable("--through", "through", "TYPE", "Let --hops add only objects of this type.")
@repeatable("--whole", "whole", "TYPE", "Keep all events of such objects if one of them matches.")
@repeatable("--event", "events", "ID", "Keep this event.")
@repeatable("--exclude-event", "exclude_events", "ID", "Drop this event.")
@click.option(
    "--limit", metavar="N", type=click.IntRange(min=0), help="Stop after this many events."
)
@repeatable("--qualifier", "qualifiers", "TEXT", "Keep relations with this qualifier.")
@click.option("--since", metavar="TIME", help="Keep events at or after this time.")
@click.option("--until", metavar="TIME", help="Keep events before this time.")
@repeatable("--where", "where", "CONDITION", "Keep events whose attributes meet this.")
@repeatable(
    "--object-where", "object_where", "CONDITION", "Keep objects whose final values meet this."
)
@flag("--prune", "Drop events left without objects, then objects left without events.")
@options.writing
@options.workers
@options.keep_parts
@options.reading
@one_or_many
def filter_(source: str, hops: str | None, **given: Any) -> None:
    """Keep the events and objects that meet all criteria.

    Types, ids, qualifiers and conditions can be given more than once. A condition compares
    attributes with = != < <= > >=, `in (a, b)` or `is missing`, joined by `and`, `or`, `not` and
    parentheses.

    \b
    Examples:
      ocelstream filter log.json march.json --since 2025-03 --until 2025-04 --whole Order --prune
      ocelstream filter log.json story.json --object o17 --hops all --through Item --prune
      ocelstream filter log.json big.xml --where 'amount > 900 and "cost centre" = "North 2"'
    """
    from ocelstream.api.stages import filter
    from ocelstream.cli.run import start

    if given["through"] and hops is None:
        raise click.UsageError("--through limits what --hops adds; give --hops N too.")
    with start(given) as run:
        given["hops"] = int(hops) if hops and hops.isdecimal() else 0 if hops is None else hops
        run.write(filter(run.read(source), **_without_unused(given), **run.spilling_options))


@click.command()
@options.source_and_target
@repeatable(
    "--keep-attribute", "keep_attributes", "NAME", "Keep this attribute, and drop the others."
)
@repeatable("--drop-attribute", "drop_attributes", "NAME", "Drop this attribute.")
@repeatable("--rename-attribute", "rename_attributes", "OLD NEW", "Rename an attribute.", nargs=2)
@repeatable(
    "--set-type",
    "set_types",
    "NAME TYPE",
    "Convert an attribute to string, integer, float, boolean or time.",
    nargs=2,
)
@repeatable("--of-type", "of_type", "TYPE", "Change the attributes of this type only.")
@repeatable("--rename-type", "rename_types", "OLD NEW", "Rename an event or object type.", nargs=2)
@flag("--drop-o2o", "Drop all object-to-object relations.")
@options.writing
@options.workers
@options.keep_parts
@options.reading
@one_or_many
def project(source: str, **given: Any) -> None:
    """Drop, rename or retype attributes, and rename types.

    \b
    Example:
      ocelstream project log.json shared.json --drop-attribute name --of-type Customer
    """
    from ocelstream.api.stages import project
    from ocelstream.cli.run import start

    with start(given) as run:
        given = _without_unused(given) | run.stage_options
        run.write(project(run.read(source), time_format=run.time_format, **given))


@click.command()
@options.source_and_target
@options.writing
@options.workers
@options.reading
@one_or_many
def repair(source: str, **shared: Any) -> None:
    """Make a log pass `validate`, and count each kind of change.

    Declares what is undeclared, drops exact duplicates, unites objects that share id and type,
    gives other repeated ids a suffix, and drops dangling relations and bad values.

    \b
    Example:
      ocelstream repair export.json clean.sqlite
    """
    from ocelstream.api.checking import ready_for_repair
    from ocelstream.api.stages import repair
    from ocelstream.cli.run import start

    with start(shared) as run:
        run.problems.ignored.remove("repeated-relation")  # a change, here
        records = ready_for_repair(run.read(source), run.problems)
        run.write(repair(records, memory=run.memory, on_problem=run.problems))


@click.command()
@options.source_and_target
@options.writing
@options.workers
@options.reading
@one_or_many
def sort(source: str, **shared: Any) -> None:
    """Put events in time order; equal times keep theirs.

    \b
    Example:
      ocelstream sort log.xml sorted.xml
    """
    from ocelstream.api.stages import sort
    from ocelstream.cli.run import start

    with start(shared) as run:
        run.write(sort(run.read(source), memory=run.memory))


@click.command()
@click.argument("sources", metavar="IN...", nargs=-1, required=True, type=options.FILE)
@click.option(
    "--output", "-o", "target", metavar="OUT", type=options.FILE, default="-", help="The result."
)
@options.on_conflict
@options.writing
@options.reading
def merge(sources: tuple[str, ...], **shared: Any) -> None:
    """Unite logs into one, with its events in time order.

    An object that recurs gets all its values and relations, and an identical event is kept once.
    A true conflict is an error, unless --on-conflict says otherwise.

    \b
    Example:
      ocelstream merge january.json february.xml -o both.sqlite
    """
    from ocelstream.api.stages import merge
    from ocelstream.cli.run import is_missing_file, refuse_two_pipes, start
    from ocelstream.model.problems import show

    refuse_two_pipes(sources)
    last = sources[-1]
    if shared["target"] == "-" and len(sources) > 1 and is_missing_file(last):
        message = (
            f"There is no input {show(last)}. If it is meant for the result, put -o before it."
        )
        raise click.UsageError(message)
    with start(shared) as run:
        logs = map(run.read, sources)
        run.write(
            merge(*logs, on_conflict=run.on_conflict, **run.spilling_options), has_united=True
        )


@click.command()
@options.source_and_target
@options.once("--object-type", metavar="TYPE", required=True, help="The type to pick objects of.")
@click.option("--fraction", type=click.FloatRange(0, 1), required=True, help="The share to pick.")
@click.option("--seed", type=int, default=0, show_default=True, help="One seed gives one sample.")
@options.writing
@options.workers
@options.reading
@one_or_many
def sample(source: str, **given: Any) -> None:
    """Pick some objects, with their events and what those touch.

    \b
    Example:
      ocelstream sample log.sqlite small.json --object-type Order --fraction 0.1 --seed 7
    """
    from ocelstream.api.stages import sample
    from ocelstream.cli.run import start

    with start(given) as run:
        run.write(sample(run.read(source), **given, **run.spilling_options))


@click.command()
@options.source_and_target
@options.once("--object-type", metavar="TYPE", required=True, help="Its objects are the cases.")
@flag("--object-values", "Add the object's attribute values as of each event.")
@flag("--raw-text", "In CSV, put no apostrophe before text that looks like a formula.")
@click.option(
    "--to",
    "flat_format",
    type=click.Choice(FLAT_FORMATS),
    help="Output format. [default: by name; csv on a pipe]",
)
@options.force
@options.workers
@options.reading
@one_or_many
def flatten(source: str, flat_format: str | None, **given: Any) -> None:
    """Write XES, CSV or Parquet with one case for each object of a type.

    A case has the events that are related to its object, in time order.

    \b
    Example:
      ocelstream flatten log.sqlite orders.xes --object-type Order
    """
    from ocelstream.api.commands import counting
    from ocelstream.api.flattening import flatten
    from ocelstream.cli.messages import describe_cases
    from ocelstream.cli.run import start
    from ocelstream.model.summary import Summary

    with start(given) as run:
        if run.scheduler is not None:
            raise click.UsageError("flatten takes --scheduler only for a pattern of many files.")
        whole_log, target = Summary(), run.output(flat_format)
        records = counting(run.read(source), whole_log)
        run.summary = flatten(records, target, format=flat_format, **given, **run.writer_options)
        run.written = describe_cases(run.summary, whole_log.events - run.summary.events)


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
      ocelstream split log.sqlite 'months/{}.sqlite' --by month --timezone Europe/Berlin
    """
    from ocelstream.api.commands import make_room
    from ocelstream.api.splitting import split
    from ocelstream.cli.messages import describe_parts
    from ocelstream.cli.run import start

    a_part = re.escape(os.path.realpath(given["target"])).replace(r"\{\}", r"(\d[-\dW]*|rest)")
    for side_file in filter(None, (given["report"], given["rejects"])):
        if re.fullmatch(a_part, os.path.realpath(side_file)):
            raise click.UsageError("The files of --report and --rejects cannot have a part's name.")
        make_room(side_file)
    with start(given) as run:
        how: dict[str, Any] = {
            "format": run.target_format,
            "string_values": run.string_values,
            "lock_timeout": run.lock_timeout,
        }
        for name, summary in split(
            run.read(source), str(run.target), **given, **how, **run.writer_options
        ).items():
            run.add_output(name, summary)
        run.written = describe_parts([*run.outputs], run.summary.events)


def _without_unused(given: dict[str, Any]) -> dict[str, Any]:
    """To click an option that was not used is empty; to a stage, empty means "keep none"."""
    return {name: value for name, value in given.items() if value != ()}


COMMANDS = [convert, filter_, project, repair, sort, merge, sample, split, flatten]
