"""Counts for the report of a command that writes no log."""

from collections.abc import Iterable, Iterator

from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.summary import Summary
from ocelstream.stages.common.origins import derived
from ocelstream.stages.common.streams import consuming


def counting(records: Iterable[Record], summary: Summary) -> Iterator[Record]:
    def counted() -> Iterator[Record]:
        with consuming(records) as stream:
            for record in stream:
                if isinstance(record, (Object, Event)):
                    summary.count(kind_of(record), [record])
                yield record

    return derived(counted(), records)
