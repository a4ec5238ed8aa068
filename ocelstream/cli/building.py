"""The command `build`."""

from typing import Any

import click

from ocelstream.api.format_names import TABLE_FORMATS
from ocelstream.api.process import writing_to_a_pipe
from ocelstream.cli import options
from ocelstream.cli.options import flag, once, repeatable


@click.command()
@options.source_and_target
@once("--activity", metavar="COLUMN", help="The events' types. [default: concept:name]")
@once(
    "--time",
    metavar="COLUMN",
    help="The events' times, or '{Day} {Clock}'. [default: time:timestamp]",
)
@once("--id", metavar="COLUMN", help="The events' ids. [default: by each row's content]")
@repeatable("--object", "objects", "[TYPE=]COLUMN", "A column of object ids.")
@once("--split", metavar="TEXT", help="What separates several object ids in one cell.")
@once("--sql", metavar="QUERY", help="The rows to take, if IN is an SQLite database.")
@once("--sheet", metavar="NAME", help="The sheet, if IN is a workbook. [default: the first]")
@repeatable(
    "--set-type",
    "set_types",
    "COLUMN TYPE",
    "Read a column as string, integer, float, boolean or time.",
    nargs=2,
)
@flag("--plain-ids", "Put no type in front of ids.")
@flag("--print-mapping", "Print the mapping that these flags stand for, and build nothing.")
@flag("--preview", "Show what the first 1,000 rows of each table make, and write no log.")
@flag("--full", "With --append, read the tables from their beginning, whatever their cursors.")
@options.named_values(
    "--set", "parameters", "NAME=VALUE", "A value for :NAME in SQL, and for {NAME} in templates."
)
@options.writing
@options.appending
@options.jobs
@options.from_one_of(TABLE_FORMATS)
@options.reading_any_format
def build(
    source: str,
    parameters: dict[str, str],
    plain_ids: bool,
    print_mapping: bool,
    preview: bool,
    full: bool,
    set_types: tuple[tuple[str, str], ...],
    **given: Any,
) -> None:
    """Make a log from XES, from a table of events, or from several tables by a mapping.

    IN is XES, CSV, JSON Lines, Parquet, xlsx or SQLite, where each row is an event and the flags
    name its columns. Or IN is a mapping, whose name ends in .toml.

    \b
    Examples:
      ocelstream build old.xes.gz log.sqlite --object Person=org:resource
      ocelstream build events.csv log.sqlite --activity Step --time When --object Order
      ocelstream build shop.toml log.sqlite --append
      ocelstream build shop.toml --preview
    """
    from ocelstream.api import building
    from ocelstream.cli.run import start
    from ocelstream.model.keywords import WriterKeywords

    flags = {
        name: given.pop(name)
        for name in ("activity", "time", "id", "objects", "split", "sql", "sheet")
    }
    is_mapping = source.lower().partition("?")[0].endswith(".toml")
    if is_mapping and (print_mapping or any(flags.values())):
        raise click.UsageError("IN is a mapping, which names its columns itself.")
    if flags["split"] is not None and not (flags["split"] and flags["objects"]):
        raise click.UsageError("--split takes a separator for the columns of --object.")
    if full and not given["append"]:
        raise click.UsageError("--full is for --append; any other run reads all rows anyway.")
    if print_mapping or preview:
        given["target"] = None
    with start(given) as run:
        mapping: str | building.Shorthand = source
        if not is_mapping:
            table = {
                "path": source if "*" in source else run.input(source),
                "sql": flags.pop("sql"),
                "sheet": flags.pop("sheet"),
                "format": run.source_format,
            }
            settings = _settings(run.keywords) | {"plain_ids": plain_ids}
            mapping = building.Shorthand(_given(table), **flags, settings=_given(settings))
        records = building.build(
            mapping,
            parameters=parameters,
            plain_ids=plain_ids,
            set_types=set_types,
            on_conflict=run.keywords["on_conflict"],
            **run.reader_options,
        )
        builder = building.builder_of(records)
        builder.outputs += filter(None, [run.report, run.rejects, run.replaced_file])
        if print_mapping:
            with writing_to_a_pipe():
                click.echo(builder.as_toml().encode(), nl=False)
            return
        if preview:
            from ocelstream.cli import layout, reports
            from ocelstream.cli.preview import preview_lines

            previews = run.without_bar(building.previews_of(builder))
            reports.emit(preview_lines(previews, layout.screen_width()))
            return
        if run.keywords["append"]:
            format, keywords = run.target_format, run.for_writing(WriterKeywords)
            log = run.output(format)
            run.outcome.summary = building.add_night(builder, log, format, keywords, full=full)
            run.outcome.cursors = builder.cursors
        else:
            run.write(records, has_united=True)
        run.outcome.blocks = builder.counts


def _settings(keywords: options.Keywords) -> options.Keywords:
    formats = keywords["time_format"]
    return {
        "timezone": keywords["timezone"],
        "time_format": formats[0] if len(formats) == 1 else [*formats],
        "encoding": keywords["encoding"],
    }


def _given(keys: options.Keywords) -> options.Keywords:
    return {key: value for key, value in keys.items() if value}
