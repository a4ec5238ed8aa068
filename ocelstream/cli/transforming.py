"""The commands that write a whole log in another form."""

from typing import TYPE_CHECKING, Any

import click

from ocelstream.api.format_names import FLAT_FORMATS
from ocelstream.cli import options
from ocelstream.cli.many import one_or_many
from ocelstream.cli.options import flag, repeatable

if TYPE_CHECKING:
    from ocelstream.cli.run import Run


@options.source_and_target
@options.writing
@options.appending
@options.workers
@options.keep_parts
@options.reading
def convert(run: "Run", source: str) -> None:
    """Write a log in another format.

    \b
    Examples:
      ocelstream convert extract.xml.gz log.sqlite
      ocelstream convert tonight.json log.sqlite --append
      ocelstream convert "raw/*.xml.gz" "out/{}.sqlite" --skip-existing
    """
    run.write(run.read(source))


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
@click.option("--to-timezone", metavar="ZONE", help="Write every time with this zone's offset.")
@options.writing
@options.workers
@options.keep_parts
@options.reading
def project(run: "Run", source: str, **given: Any) -> None:
    """Drop, rename or retype attributes, rename types, and respell times.

    \b
    Example:
      ocelstream project log.json shared.json --drop-attribute name --of-type Customer
    """
    from ocelstream import project

    run.write(project(run.read(source), **options.without_unused(given), **run.taken_by(project)))


@options.source_and_target
@options.writing
@options.workers
@options.reading
def repair(run: "Run", source: str) -> None:
    """Make a log pass `validate`, and count each kind of change.

    Declares what is undeclared, drops exact duplicates, unites objects that share id and type,
    gives other repeated ids a suffix, and drops dangling relations and bad values.

    \b
    Example:
      ocelstream repair export.json clean.sqlite
    """
    from ocelstream import repair
    from ocelstream.api.checking import ready_for_repair

    run.problems.ignored.remove("repeated-relation")  # a change, here
    run.write(repair(ready_for_repair(run.read(source)), **run.taken_by(repair)))


@options.source_and_target
@options.writing
@options.workers
@options.reading
def sort(run: "Run", source: str) -> None:
    """Put events in time order; equal times keep theirs.

    \b
    Example:
      ocelstream sort log.xml sorted.xml
    """
    from ocelstream import sort

    run.write(sort(run.read(source), **run.taken_by(sort)))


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
    from ocelstream import merge
    from ocelstream.api.many import each_match
    from ocelstream.cli.run import is_missing_file, refuse_two_pipes, start
    from ocelstream.model.problems import show

    sources = tuple(match for name in sources for match in each_match(name))
    refuse_two_pipes(sources)
    last = sources[-1]
    if shared["target"] == "-" and len(sources) > 1 and is_missing_file(last):
        message = (
            f"There is no input {show(last)}. If it is meant for the result, put -o before it."
        )
        raise click.UsageError(message)
    with start(shared) as run:
        run.write(merge(*map(run.read, sources), **run.taken_by(merge)), has_united=True)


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
def flatten(
    run: "Run", source: str, flat_format: str | None, object_type: str, **given: Any
) -> None:
    """Write XES, CSV or Parquet with one case for each object of a type.

    A case has the events that are related to its object, in time order.

    \b
    Example:
      ocelstream flatten log.sqlite orders.xes --object-type Order
    """
    from ocelstream.api.flattening import FlattenKeywords, write_flat
    from ocelstream.cli.messages import describe_cases

    if run.scheduler is not None:
        raise click.UsageError("flatten takes --scheduler only for a pattern of many files.")
    target = run.output(flat_format)
    keywords = run.for_writing(FlattenKeywords, format=flat_format, **run.workers, **given)
    stage = write_flat(run.read(source), target, object_type, keywords)
    run.outcome.summary = stage.summary
    run.outcome.written = describe_cases(stage.summary, stage.events_left_out)


COMMANDS = [*map(one_or_many, (convert, project, repair, sort, flatten)), merge]
