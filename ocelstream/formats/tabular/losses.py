"""Warnings for what a target cannot hold. docs/formats.md has them in one table."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import KINDS, Kind
from ocelstream.model.values.times import NanoTime, format_time


def report_lost_precision(
    times: Sequence[Any],
    owner: Callable[[int], tuple[Kind, str]],
    target: str,
    reporter: Reporter,
    *,
    keeps_nanoseconds: bool = False,
) -> None:
    """For a column of times that goes to UTC. `owner` gives the record of a row."""
    zoned = ((n, t) for n, t in enumerate(times) if isinstance(t, datetime) and t.tzinfo is not UTC)
    shifted = [n for n, time in zoned if time.utcoffset()]
    if shifted:
        kind, id = owner(shifted[0])
        message = f"{kind} {show(id)}: {target} cannot hold the offset of "
        message += f"{format_time(times[shifted[0]])}; the instant is kept, in UTC"
        reporter.warn("lost-offset", message, id, count=len(shifted))
    if not keeps_nanoseconds and NanoTime in map(type, times):
        cut = [n for n, time in enumerate(times) if type(time) is NanoTime]
        kind, id = owner(cut[0])
        message = f"{kind} {show(id)}: {target} cannot hold the nanoseconds of "
        message += f"{format_time(times[cut[0]])}; cut to microseconds"
        reporter.warn("lost-nanoseconds", message, id, count=len(cut))


def report_lost_value(
    kind: Kind, id: str, name: str, value: object, target: str, reporter: Reporter
) -> None:
    what = "the empty text" if value == "" else f"the value {show(value)}"
    message = f"{kind} {show(id)}: {target} cannot hold {what} of {show(name)}; left out"
    reporter.warn("lost-value", message, id, subject=name)


def report_lost_declarations(
    declared: Declarations, read_back: Declarations, target: str, reporter: Reporter
) -> None:
    """For a target whose types are told from its values, as in `read_back`."""
    for kind in KINDS:
        for type_name, attributes in declared.of[kind].items():
            about = f"{kind} type {show(type_name)}: {target} holds no declarations, so"
            if (found := read_back.of[kind].get(type_name)) is None:
                message = f"{about} this unused type is left out"
                reporter.warn("lost-declaration", message, subject=type_name)
                continue
            for name, value_type in attributes.items():
                if name not in found:
                    message = f"{about} the unused {show(name)} is left out"
                    reporter.warn("lost-declaration", message, subject=name)
                elif found[name] != value_type:
                    message = (
                        f"{about} {show(name)} will be read as {found[name]}, not {value_type}"
                    )
                    reporter.warn("lost-declaration", message, subject=name)


def duplicate_id(kind: Kind, id: str, target: str) -> OcelError:
    message = f"two {kind}s have the id {show(id)}, which {target} cannot hold; "
    return error("duplicate-id", message + "`ocelstream repair` mends that", id)


def lone_surrogate(what: str, target: str, id: str | None = None) -> OcelError:
    message = f"{what} holds a lone surrogate, which {target} cannot; "
    return error("cannot-hold", message + "write JSON instead, or drop it with `project`", id)
