"""What the command `show` reads. In the library, `filter` gives the same as records."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import cast

from ocelstream.api.reading import input_of
from ocelstream.model.problems import error
from ocelstream.model.records import Event, Record
from ocelstream.model.settings import checked_settings
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.story import StoryEntry, mentions

__all__ = ["StoryEntry", "first_events", "stories"]


def first_events(records: Iterable[Record], count: int) -> list[Event]:
    """Takes a `read` that has not been started."""
    source = input_of(records)
    glance = replace(source, options=replace(source.options, first_events_only=True))
    with glance.open() as log:
        batches = (batch for section in log.sections for batch in section.batches())
        events = (r for batch in batches if batch and isinstance(batch[0], Event) for r in batch)
        return cast(list[Event], [*islice(events, count)])


@contextmanager
def stories(
    records: Iterable[Record], ids: Iterable[str], memory: int | None
) -> Iterator[Iterator[StoryEntry]]:
    """An id that the log does not have is an error, once the others have been shown."""
    wanted = [*dict.fromkeys(ids)]
    check = NameCheck("object or event", wanted)
    with Scratch(checked_settings(memory=memory).memory) as scratch:
        yield mentions(records, check, wanted, scratch)
    if complaints := [message for message, _ in check.complaints()]:
        raise error("unknown-name", "; ".join(complaints))
