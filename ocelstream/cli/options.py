"""The arguments and options that commands share. `SharedOptions` takes their values."""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from ocelstream.api.format_names import LOG_FORMATS
from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE, MEMORY
from ocelstream.model.uniting.conflicts import POLICIES

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]
Keywords = dict[str, Any]  # the values of options, by the names of their parameters

FILE = click.Path(allow_dash=True, readable=False)
_UNITS = {"": 0, "k": 10, "m": 20, "g": 30}


class _LogFormat(click.Choice[str]):
    def get_invalid_choice_message(self, value: object, ctx: click.Context | None) -> str:
        if value in ("xes", "parquet"):
            bundle = "; `--to bundle` writes the whole log as Parquet" if value == "parquet" else ""
            return f"{value} has cases and no objects, so `ocelstream flatten` writes it{bundle}."
        return super().get_invalid_choice_message(value, ctx)


def together(*decorators: Decorator) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _byte_size(ctx: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,15}) ?([kmg]?)i?b?", text.strip().lower())
    if match is None or not int(match[1]):
        raise click.BadParameter("give a size such as 200MB.")
    return int(match[1]) << _UNITS[match[2]]


def _only_one(
    ctx: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> str | None:
    if len(values) > 1:
        raise click.BadParameter("give it only once.")
    return values[0] if values else None


def once(name: str, **settings: Any) -> Decorator:
    """For an option that looks repeatable, and of which click would keep only the last."""
    return click.option(name, multiple=True, callback=_only_one, **settings)


def flag(name: str, help: str) -> Decorator:
    return click.option(name, is_flag=True, help=help)


def repeatable(name: str, keyword: str, metavar: str, help: str, nargs: int = 1) -> Decorator:
    return click.option(name, keyword, metavar=metavar, multiple=True, nargs=nargs, help=help)


def named_values(name: str, keyword: str, metavar: str, help: str) -> Decorator:
    """It gives a dict."""

    def pairs(ctx: click.Context, option: click.Parameter, given: list[str]) -> dict[str, str]:
        found: dict[str, str] = {}
        for key, sign, value in (text.partition("=") for text in given):
            if not key or not sign or found.setdefault(key, value) != value:
                example = "since=2025-03-01" if name == "--set" else "prices=prices.csv"
                raise click.BadParameter(f"give each name once, as in {example}.")
        return found

    return click.option(name, keyword, metavar=metavar, multiple=True, callback=pairs, help=help)


source = click.argument("source", metavar="IN", type=FILE)
source_and_target = together(
    source, click.argument("target", metavar="[OUT]", type=FILE, default="-")
)


def from_one_of(formats: Iterable[str]) -> Decorator:
    help = "Input format. [default: by content]"
    return click.option("--from", "source_format", type=click.Choice([*formats]), help=help)


reading_any_format = together(
    flag("--strict", "Make warnings errors."),
    click.option("--timezone", metavar="ZONE", help="Zone of times that have none. [default: UTC]"),
    click.option(
        "--time-format",
        metavar="PATTERN",
        multiple=True,
        help="How times are written: a strptime pattern, excel, epoch-s or epoch-ms. If repeated, "
        "the first that fits wins.",
    ),
    click.option("--encoding", metavar="NAME", help="Encoding of the input, such as cp1252."),
    click.option(
        "--rejects", metavar="FILE", type=click.Path(), help="Set unusable records aside there."
    ),
    click.option(
        "--max-record-size",
        metavar="SIZE",
        default=str(MAX_RECORD_SIZE),
        callback=_byte_size,
        help="Largest record. [default: 64MB]",
    ),
    click.option(
        "--memory",
        metavar="SIZE",
        callback=_byte_size,
        help=f"Memory for sorting; the rest waits in TMPDIR. [default: {MEMORY >> 20}MB]",
    ),
    click.option(
        "--lock-timeout",
        metavar="SECONDS",
        type=click.FloatRange(min=0),
        default=LOCK_TIMEOUT,
        help=f"Wait this long for an SQLite log that is in use. [default: {LOCK_TIMEOUT}]",
    ),
    click.option("--quiet", "-q", is_flag=True, help="Print only errors on standard error."),
    click.option("--report", metavar="FILE", type=click.Path(), help="Save the counts as JSON."),
)
reading = together(from_one_of(LOG_FORMATS), reading_any_format)
force = click.option("--force", "-f", "overwrite", is_flag=True, help="Replace an existing OUT.")
writing = together(
    click.option(
        "--to",
        "target_format",
        type=_LogFormat(LOG_FORMATS),
        help="Output format. [default: by name; jsonl on a pipe]",
    ),
    force,
    flag("--string-values", "Write JSON values as strings, as the printed schema asks."),
)
on_conflict = click.option(
    "--on-conflict",
    type=click.Choice(POLICIES),
    default="error",
    help="If records of one id disagree: stop, keep the earlier, take the later, or send the later "
    "to --rejects. [default: error]",
)
appending = together(
    flag("--append", "Add to the SQLite log OUT in one transaction, by the rules of `merge`."),
    on_conflict,
    flag("--validate", "With --append, refuse a batch that would make the log invalid."),
)
jobs = click.option(
    "--jobs",
    "-j",
    metavar="N",
    type=click.IntRange(min=1),
    help="Processes for a large input, or for many files. [default: up to 4]",
)
workers = together(
    jobs,
    click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster: tcp://host:8786."),
)
keep_parts = flag("--keep-parts", "On a cluster, leave each table a folder of Parquet files.")


def without_unused(given: Keywords) -> Keywords:
    """To click an option that was not used is empty; to a stage, empty means "keep none"."""
    return {name: value for name, value in given.items() if value != ()}
