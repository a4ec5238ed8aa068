"""Makes one object of the rows that have its id. They arrive in the order of their times."""

from collections.abc import Iterator

from ocelstream.building.advice import Unmatched
from ocelstream.building.gathering import Gathering
from ocelstream.building.history import History
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.records import (
    Object,
    make_object,
)
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.sameness import type_conflict
from ocelstream.model.values.marks import Mark, marks_of


class Objects:
    def __init__(
        self,
        gathering: Gathering,
        types: Declarations,
        conflicts: Conflicts,
        reporter: Reporter,
        largest: int,
        unmatched: Unmatched | None,
    ) -> None:
        """`unmatched` is None if the tables were cut short, so that no gap is worth advice."""
        self.unmatched = unmatched
        self.gathering = gathering
        self.types, self.yielding = types.of["object"], types.yielding("object")
        self.conflicts = conflicts
        self.reporter = reporter
        self.largest = largest
        self.snapshots = {
            type_name: {name for name, t in declared.items() if Mark.SNAPSHOT in marks_of(t)}
            for type_name, declared in self.types.items()
        }

    def __iter__(self) -> Iterator[Object]:
        origin, unmatched = self.gathering.origin, self.unmatched
        for id, rows in self.gathering.object_rows():
            first, history, blocks = None, None, set()
            for row in rows:
                first = first or row
                if row.type != first.type:
                    bare = make_object(id, first.type, [], [])
                    raise type_conflict(bare, row.type, (origin(first), origin(row)))
                if row.number is not None:  # it is more than a mention
                    history = history or History(make_object(id, row.type, [], []), self)
                    history.add(row)
                    blocks.add(row.block)
            assert first is not None
            for block in blocks:
                self.gathering.counts[block].made += 1
            if unmatched:
                unmatched.see(id, first.type, has_rows=history is not None)
            yield history.result() if history else make_object(id, first.type, [], [])
        if unmatched:
            unmatched.advise(self.reporter)
