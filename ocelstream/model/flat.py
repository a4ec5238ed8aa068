"""A log with one case notion, as case-centric tools want it. The names are pm4py's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ocelstream.model.values.types import Value, ValueType

EVENT_ID, TIME, NAME, OBJECT_TYPE = "ocel:eid", "time:timestamp", "concept:name", "ocel:type"
CASE_PREFIX = "case:"

Cells = dict[str, Value]  # by column; what has no value is left out


class Case(NamedTuple):
    cells: Cells
    events: Iterator[Cells]


@dataclass
class FlatLog:
    """In a table, the columns of cases follow those of events, with `CASE_PREFIX`."""

    event_columns: dict[str, ValueType]
    case_columns: dict[str, ValueType]
    cases: Iterator[Case]

    @property
    def columns(self) -> dict[str, ValueType]:
        return self.event_columns | {CASE_PREFIX + n: t for n, t in self.case_columns.items()}

    def rows(self) -> Iterator[list[Value | None]]:
        """Each starts with the event's id."""
        for case in self.cases:
            of_case = [*map(case.cells.get, self.case_columns)]
            for event in case.events:
                yield [*map(event.get, self.event_columns), *of_case]
