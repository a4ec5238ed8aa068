"""`split`."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, tzinfo

from ocelstream.api.targets import choose_format
from ocelstream.api.writing import write
from ocelstream.formats.sink import WriteOptions
from ocelstream.model.batches import Piece
from ocelstream.model.limits import LOCK_TIMEOUT
from ocelstream.model.problems import OnProblem, Reporter, error
from ocelstream.model.progress import OnProgress, listening
from ocelstream.model.records import Record
from ocelstream.model.settings import checked_settings
from ocelstream.model.summary import Summary
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.arguments import count_of
from ocelstream.stages.common.batching import pieces_of, records_in
from ocelstream.stages.common.origins import Origin, from_reader, origin_of
from ocelstream.stages.common.streams import conformed
from ocelstream.stages.split import REST, Period, Splitting, by_count, by_period
from ocelstream.storage.input.source import name_of
from ocelstream.storage.output.file import already_exists, refuse_same_file
from ocelstream.storage.patterns import exists, filled, has_slot, make_room


def split(
    records: Iterable[Record],
    pattern: str | os.PathLike[str],
    *,
    by: Period | None = None,
    events: int | None = None,
    format: str | None = None,
    overwrite: bool = False,
    string_values: bool = False,
    timezone: str | tzinfo | None = None,
    lock_timeout: float = LOCK_TIMEOUT,
    memory: int | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
    on_progress: OnProgress | None = None,
) -> dict[str, Summary]:
    """Write a log for each period, or for each run of `events`, and return their counts by name.

    The name takes the place of `{}` in the pattern. A part has the objects that its events touch.
    What no part holds goes to one called "rest", so that `merge` gives the log back.

    >>> import tempfile, ocelstream as ocel
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [*ocel.split(ocel.read("fixtures/bikes.json"), folder + "/{}.xml", by="month")]
    ['2025-03', '2025-04', 'rest']
    """
    pattern = os.fspath(pattern) if isinstance(pattern, str | os.PathLike) else ""
    if not has_slot(pattern):
        raise error("usage", 'OUT needs {} where the name of a part goes, as in "parts/{}.sqlite"')
    if (by is None) == (events is None):
        raise error("usage", "choose either --by (by=) or --events (events=)")
    settings = checked_settings(timezone=timezone, lock_timeout=lock_timeout, memory=memory)
    choose_format(filled(pattern, REST), WriteOptions(format))
    zone = settings.timezone or UTC
    parts_of = by_count(count_of(events, "events", 1)) if by is None else by_period(by, zone)
    origin, reporter = origin_of(records), Reporter(on_problem, strict=strict)
    summaries = {}
    with listening(on_progress), Scratch(settings.memory) as scratch:
        pieces = pieces_of(conformed(records, reporter, settings), reporter, copied=True)
        splitting = Splitting(pieces, parts_of, scratch)
        for name in splitting.names:
            _check_target(filled(pattern, name), origin, overwrite=overwrite)
        if REST not in splitting.names and _is_there(stale := filled(pattern, REST)):
            message = "this split has no rest, so this file is from another; remove it"
            Reporter(on_problem, strict=strict, file=name_of(stale)).warn("stale-part", message)
        for name, content in splitting.parts():
            make_room(target := filled(pattern, name))
            summaries[name] = write(
                _as_stream(content) if origin else records_in(content),
                target,
                format=format,
                overwrite=overwrite,
                string_values=string_values,
                lock_timeout=lock_timeout,
                memory=memory,
                strict=strict,
                on_problem=on_problem,
            )
    return dict(
        sorted(summaries.items(), key=lambda item: (item[0] == REST, len(item[0]), item[0]))
    )


def _check_target(target: str, origin: Origin | None, *, overwrite: bool) -> None:
    """Before the first part is written."""
    if origin is not None and origin.name is not None:
        refuse_same_file(target, origin.name, "a part")
    if not overwrite and exists(target):
        failure = already_exists()
        raise FileExistsError(failure.errno, failure.strerror, name_of(target))


def _is_there(target: str) -> bool:
    with suppress(PermissionError):  # a store may allow nothing but writing
        return exists(target)
    return False


def _as_stream(pieces: Iterator[Piece]) -> Iterator[Record]:
    """As one of our own, which a writer takes in batches."""
    return from_reader(records_in(pieces), Origin(None, in_batches=lambda: pieces))
