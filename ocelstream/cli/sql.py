"""The commands `query` and `edit`."""

import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice, starmap
from typing import TYPE_CHECKING, Any

import click

from ocelstream.api.format_names import RESULT_FORMATS
from ocelstream.cli import options
from ocelstream.cli.options import flag, once

if TYPE_CHECKING:
    from ocelstream.api.sql import Request
    from ocelstream.cli.run import Run

_ROWS_FOR_WIDTHS = 1000

_statements = options.together(
    once("--sql", metavar="TEXT", help="The SQL, in DuckDB's dialect."),
    once("--sql-file", metavar="FILE", type=options.FILE, help="Take it from a file."),
    options.named_values("--table", "tables", "NAME=FILE", "A further table, read as by `build`."),
    options.named_values("--set", "parameters", "NAME=VALUE", "A value for :NAME in the SQL."),
)


@click.command()
@options.source_and_target
@_statements
@click.option(
    "--to",
    "result_format",
    type=click.Choice(RESULT_FORMATS),
    help="Output format. [default: by name; csv on a pipe]",
)
@flag("--raw-text", "In CSV, put no apostrophe before text that a spreadsheet would run.")
@options.force
@options.jobs
@options.reading
def query(result_format: str | None, raw_text: bool, **given: Any) -> None:
    """Ask a log anything in SQL. OUT is .csv, .parquet or .xlsx.

    The tables are events, objects, e2o, o2o, history and relations. Without SQL, it lists their
    columns. The SQL runs with your rights.

    \b
    Example:
      ocelstream query log.sqlite --sql "select ocel_type, count(*) from events group by 1"
    """
    from ocelstream.cli import reports
    from ocelstream.cli.messages import plural
    from ocelstream.cli.run import or_stdout, start

    with start(given) as run:
        request, target = _request(run, **given), str(run.target)
        if target == "-" and sys.stdout.isatty() and result_format in ("parquet", "xlsx"):
            raise click.UsageError(f"{result_format} is not for the terminal: name OUT.")
        if target == "-" and sys.stdout.isatty() and result_format is None:
            with request.result() as result:
                reports.emit(_aligned(run.without_bar(result.by_column())))
                reports.emit([f"({plural(result.rows, 'row')})"])
            run.target, rows = None, result.rows
        else:
            rows = request.save(
                or_stdout(target),
                result_format,
                overwrite=run.keywords["overwrite"],
                raw_text=raw_text,
            )
        run.outcome.rows, run.outcome.written = rows, plural(rows, "row")


@click.command()
@options.source_and_target
@_statements
@options.on_conflict
@options.writing
@options.jobs
@options.reading
def edit(**given: Any) -> None:
    """Change a log with update, delete, insert and alter table, and write the result.

    The tables are events, objects, e2o and o2o. Relations follow their records, and all else stays
    exactly as it is. IN never changes. The SQL runs with your rights.

    \b
    Example:
      ocelstream edit log.sqlite new.sqlite --sql "update objects set ocel_id = upper(ocel_id)"
    """
    from ocelstream.cli.run import start

    if given["sql"] is None and given["sql_file"] is None:
        raise click.UsageError("Say what to change, with --sql or --sql-file.")
    with start(given) as run:
        request = _request(run, **given)
        run.write(request.edited(run.keywords["on_conflict"], run.rejects_file), has_united=True)
        run.outcome.changes = request.changes


def _request(
    run: "Run",
    source: str,
    sql: str | None,
    sql_file: str | None,
    tables: dict[str, str],
    parameters: dict[str, str],
) -> "Request":
    from ocelstream.api.files import read_text, refuse_same_file
    from ocelstream.api.sql import Request, Workers
    from ocelstream.cli.run import refuse_two_pipes
    from ocelstream.model.problems import Reporter

    if sql is not None and sql_file is not None:
        raise click.UsageError("Give the SQL either with --sql or with --sql-file.")
    refuse_two_pipes(inputs := [source, *tables.values(), *filter(None, [sql_file])])
    if run.replaced_file:
        for name in inputs:
            refuse_same_file(str(run.target), name, "OUT")
    return Request(
        run.read(source),
        sql if sql_file is None else read_text(run.input(sql_file)),
        run.settings,
        Reporter(run.problems, strict=run.keywords["strict"]),
        Workers(**run.workers),
        {name: file if "*" in file else run.input(file) for name, file in tables.items()},
        parameters,
    )


def _aligned(by_column: Iterable[list[list[object]]]) -> Iterator[str]:
    """The first rows set the widths. Numbers stand to the right."""
    from decimal import Decimal

    from ocelstream.cli.layout import width_of
    from ocelstream.model.problems import printable
    from ocelstream.model.values.types import as_text

    def spelt(row: tuple[object, ...]) -> list[str]:
        return ["" if cell is None else printable(as_text(cell), sys.maxsize) for cell in row]

    rows = chain.from_iterable(starmap(zip, by_column))
    first = [*islice(rows, _ROWS_FOR_WIDTHS)]
    widths = [max(map(width_of, column)) for column in zip(*map(spelt, first))]
    are_numbers = [
        not {int, float, Decimal}.isdisjoint(map(type, of_column)) for of_column in zip(*first)
    ]
    for row in chain(first[:1], [tuple("-" * width for width in widths)], first[1:], rows):
        texts = spelt(row)
        gaps = (" " * (width - width_of(text)) for text, width in zip(texts, widths))
        cells = (g + t if is_number else t + g for t, g, is_number in zip(texts, gaps, are_numbers))
        yield "  ".join(cells).rstrip()


COMMANDS = [query, edit]
