"""A log with one case notion, as case-centric tools want it. The names are pm4py's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ocelstream.model.batches import Batch
from ocelstream.model.values.types import Value, ValueType

EVENT_ID, TIME, NAME, OBJECT_TYPE = "ocel:eid", "time:timestamp", "concept:name", "ocel:type"
CASE_PREFIX = "case:"

Cells = dict[str, Value]  # by column; what has no value is left out
Column = Sequence[Value | None]


class FlatRows(NamedTuple):
    """Some rows, in the order of their cases."""

    events: Batch  # whose attributes have the names of their columns
    object_values: list[Cells]  # for each event
    cases: list[Cells]  # for each event; the same dict for all of one case


@dataclass
class FlatLog:
    """In a table, the columns of cases follow those of events, with `CASE_PREFIX`."""

    event_columns: dict[str, ValueType]
    case_columns: dict[str, ValueType]
    content: Iterator[FlatRows]

    @property
    def columns(self) -> dict[str, ValueType]:
        return self.event_columns | {CASE_PREFIX + n: t for n, t in self.case_columns.items()}

    def by_column(self) -> Iterator[list[Column]]:
        """The cells of some rows at a time. The first column has the events' ids."""
        for events, object_values, cases in self.content:
            found: dict[str, Column] = {
                EVENT_ID: events.ids(),
                TIME: events.times(),
                NAME: events.types(),
            }
            blank = [None] * len(events)
            for name, (places, values) in events.columns().items():
                found[name] = column = list[Value | None](blank)
                for at, value in zip(places, values):
                    column[at] = value
            for name in set[str]().union(*object_values):
                found[name] = [of_row.get(name) for of_row in object_values]
            of_cases = [[case.get(name) for case in cases] for name in self.case_columns]
            yield [*(found.get(name, blank) for name in self.event_columns), *of_cases]
