"""`split`."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC
from typing import Unpack

from ocelstream.api.targets import choose_format
from ocelstream.api.writing import write
from ocelstream.formats.sink import WriteOptions
from ocelstream.model.batches import Piece
from ocelstream.model.keywords import OutputKeywords, with_keywords
from ocelstream.model.problems import Reporter, error
from ocelstream.model.progress import listening
from ocelstream.model.records import Record
from ocelstream.model.settings import settings_among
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


@with_keywords
def split(
    records: Iterable[Record],
    pattern: str | os.PathLike[str],
    *,
    by: Period | None = None,
    events: int | None = None,
    format: str | None = None,
    **keywords: Unpack[OutputKeywords],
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
    settings = settings_among(keywords)
    choose_format(filled(pattern, REST), WriteOptions(format))
    zone = settings.timezone or UTC
    parts_of = by_count(count_of(events, "events", 1)) if by is None else by_period(by, zone)
    origin = origin_of(records)
    reporter = Reporter(keywords["on_problem"], strict=keywords["strict"])
    summaries = {}
    with listening(keywords["on_progress"]), Scratch(settings.memory) as scratch:
        pieces = pieces_of(conformed(records, reporter, settings), reporter, copied=True)
        splitting = Splitting(pieces, parts_of, scratch)
        for name in splitting.names:
            _check_target(filled(pattern, name), origin, overwrite=keywords["overwrite"])
        if REST not in splitting.names and _is_there(stale := filled(pattern, REST)):
            message = "this split has no rest, so this file is from another; remove it"
            reporter.file = name_of(stale)
            reporter.warn("stale-part", message)
        for name, content in splitting.parts():
            make_room(target := filled(pattern, name))
            part = _as_stream(content) if origin else records_in(content)
            summaries[name] = write(part, target, format=format, **keywords)
    in_order = sorted(summaries, key=lambda name: (name == REST, len(name), name))
    return {name: summaries[name] for name in in_order}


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
