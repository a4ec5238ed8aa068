"""The entry point: turns every way a command can end into one line and an exit code."""

import gc
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

import click

from ocelstream import __version__
from ocelstream.api.process import stand_in_for_closed_streams, write_text_as_utf8
from ocelstream.cli import building, cutting, inspecting, pseudonyms, sql, transforming
from ocelstream.model import twins

FAILED = 2
_LOOPS = "compiled" if twins.compiled else "pure Python"
_BROKEN_PIPE = 128 + 13
_STOP_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]


class _Stopped(BaseException):
    """Unwinds the stack like KeyboardInterrupt, so that drafts and temporary files are removed."""


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would make this exit code 1
            raise _Stopped(_BROKEN_PIPE) from None


@click.group(
    cls=_Group,
    commands=[
        building.build,
        *cutting.COMMANDS,
        *transforming.COMMANDS,
        *pseudonyms.COMMANDS,
        *inspecting.COMMANDS,
        *sql.COMMANDS,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(
    __version__, prog_name="ocelstream", message=f"%(prog)s %(version)s ({_LOOPS})"
)
def ocelstream() -> None:
    """Build, convert, check and cut OCEL 2.0 event logs of any size.

    Logs are JSON, XML, SQLite, JSON Lines, bundles (.ocel.zip) or .ocel.csv, in files or behind
    URLs. OCEL 1.0 works too. `-`, or a missing OUT, is the standard stream.

    \b
    Example:
      ocelstream convert extract.xml.gz log.sqlite

    \b
    Shell completion (also zsh_source, fish_source):
      eval "$(_OCELSTREAM_COMPLETE=bash_source ocelstream)"
    """


def main() -> NoReturn:
    stand_in_for_closed_streams()
    write_text_as_utf8()
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    try:
        # On Windows, click would replace a pattern by its files, whether it is in quotes or not.
        code = ocelstream(prog_name="ocelstream", standalone_mode=False, windows_expand_args=False)
    except _Stopped as stopped:
        code = stopped.args[0]
    except click.exceptions.NoArgsIsHelpError as usage:
        usage.show()
        code = FAILED
    except click.UsageError as usage:
        command = usage.ctx.command_path if usage.ctx else "ocelstream"
        message = _without_secrets(usage.format_message())
        if "extra argument" in message and any("{}" in argument for argument in sys.argv):
            message += ". Put a pattern in quotes, so that the shell leaves it alone."
        code = _fail(f"{message} See `{command} --help`.")
    except Exception as failure:
        code = _fail(_explain(failure))
    _settle_standard_output()
    if not code:  # nothing is left to clean up, and the last collection would slow a short run
        gc.freeze()
    sys.exit(code or 0)


def _stop(number: int, frame: object) -> None:
    for other in _STOP_SIGNALS:  # a second signal must not cut the cleaning up short
        signal.signal(other, signal.SIG_IGN)
    raise _Stopped(128 + number)


def _explain(failure: Exception) -> str:
    from ocelstream.cli.messages import explain
    from ocelstream.model.problems import OcelError

    if isinstance(failure, OcelError | OSError):
        return explain(failure)
    if isinstance(failure, MemoryError):
        return "out of memory; a lower --max-record-size finds the record that is too large"
    if os.environ.get("OCELSTREAM_DEBUG"):
        raise failure
    import traceback

    # Its text may hold a password or a whole file, so only its kind and its place are shown.
    frame = traceback.extract_tb(failure.__traceback__)[-1]
    place = f"{os.path.basename(frame.filename)}, line {frame.lineno}"
    return (
        f"a bug in ocelstream: {type(failure).__name__} in {place}; OCELSTREAM_DEBUG=1 shows more"
    )


def _without_secrets(message: str) -> str:
    from ocelstream.api.files import scrubbed

    return scrubbed(message, *sys.argv)


def _fail(message: str) -> int:
    with suppress(OSError):
        click.echo(f"error: {message}", err=True)
    return FAILED


def _settle_standard_output() -> None:
    """Keep Python from reporting, as it exits, a failed write that has been dealt with."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
