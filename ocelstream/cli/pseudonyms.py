"""The command `pseudonymise`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ocelstream.cli import options
from ocelstream.cli.many import one_or_many
from ocelstream.cli.options import flag, repeatable

if TYPE_CHECKING:
    from ocelstream.cli.run import Run


@options.source_and_target
@options.once(
    "--key-file",
    metavar="FILE",
    type=click.Path(readable=False),
    required=True,
    help="Holds the secret key.",
)
@flag("--new-key", "Make the key file first. It never replaces one.")
@repeatable("--keep-attribute", "keep_attributes", "NAME", "Keep this attribute as it is.")
@repeatable("--hash-attribute", "hash_attributes", "NAME", "Give its values pseudonyms.")
@click.option("--shift-days", metavar="N", type=int, default=0, help="Move every time by N days.")
@options.writing
@options.workers
@options.keep_parts
@options.reading
def pseudonymise(run: "Run", source: str, **given: Any) -> None:
    """Replace all ids with pseudonyms, and drop attributes.

    One key gives the same pseudonyms in every file, so keep it, and keep it secret. Types,
    qualifiers, times and order remain: the result is not anonymous.

    \b
    Example:
      ocelstream pseudonymise log.sqlite shared.json --key-file study.key --new-key
    """
    from ocelstream import pseudonymise

    run.write(pseudonymise(run.read(source), **given, **run.taken_by(pseudonymise)))


def _with_key(
    command: Callable[..., int | None], key_file: str, new_key: bool, **given: Any
) -> int | None:
    """What happens once, however many files there are."""
    from ocelstream.api import files
    from ocelstream.api.keys import checked_key, make_key, read_key
    from ocelstream.cli.messages import say
    from ocelstream.model.problems import printable

    for name in ("source", "target", "report", "rejects"):
        if given[name] not in (None, "-"):
            files.refuse_same_file(key_file, given[name], "the key file")
    if new_key:
        make_key(key_file)
        if not given["quiet"]:
            say(f"made the key {printable(key_file)}; keep it for later files, and keep it secret")
    code = command(key=checked_key(read_key(key_file)), **given)
    if not given["quiet"]:
        say(_what_remains(given["keep_attributes"], given["hash_attributes"], given["shift_days"]))
    return code


def _what_remains(kept: tuple[str, ...], hashed: tuple[str, ...], shift_days: int) -> str:
    from ocelstream.model.problems import show

    things = ["the names of types", "the qualifiers"]
    if kept:
        things.append(f"the values of the attributes that you kept ({', '.join(map(show, kept))})")
    if hashed:
        things.append(f"which hashed values are equal ({', '.join(map(show, hashed))})")
    things.append("the shifted times" if shift_days else "the times")
    return f"what remains: {', '.join(things)} and the order of the records; this is not anonymity"


def _command(name: str, *, hidden: bool) -> click.Command:
    command = one_or_many(pseudonymise, name)
    assert command.callback is not None
    command.callback, command.hidden = partial(_with_key, command.callback), hidden
    return command


COMMANDS = [_command("pseudonymise", hidden=False), _command("pseudonymize", hidden=True)]
