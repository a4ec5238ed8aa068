"""The `global` blocks of OCEL 1.0 may give default values, which other tools do not apply."""

from ocelstream.model.problems import Position, Reporter, show

_NO_DEFAULT: tuple[object, ...] = ("__INVALID__", None, "", [], {})


def skip_default(name: object, value: object, position: Position, reporter: Reporter) -> None:
    if value not in _NO_DEFAULT:
        message = f"skipped the default {show(value)} of {show(name)}; OCEL 2.0 has no defaults"
        reporter.warn("unknown-field", message, None, position, str(name))
