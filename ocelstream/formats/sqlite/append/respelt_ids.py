"""Finds new records that the log seems to have already, with or without the type in their id."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ocelstream.model.batches import Records
from ocelstream.model.problems import Problem, show
from ocelstream.model.records import Kind

# Those columns of a table, for the rows that have one of these ids in that column.
Select = Callable[[str, str, str, list[str]], Iterable[Any]]


class RespeltIds:
    def __init__(self, select: Select, last_old_row: dict[Kind, int]) -> None:
        self._select, self._last_old_row = select, last_old_row
        self._first: dict[tuple[Kind, str], tuple[str, str]] = {}  # by type: the new id, the old
        self._counts = Counter[tuple[Kind, str]]()

    def note(self, kind: Kind, new: Records) -> None:
        if not self._last_old_row[kind]:
            return
        by_other_id = {(_other_id(record.id, record.type), record.type): record for record in new}
        ids = [id for id, _ in by_other_id]
        for id, type_name, row in self._select("ocel_id, ocel_type, rowid", kind, "ocel_id", ids):
            if row <= self._last_old_row[kind] and (record := by_other_id.get((id, type_name))):
                self._first.setdefault((kind, type_name), (record.id, id))
                self._counts[kind, type_name] += 1

    def advice(self) -> Iterator[Problem]:
        for (kind, type_name), (new, old) in self._first.items():
            remedy = "with" if len(new) > len(old) else "without"
            message = f"the new {kind} {show(new)} seems to be a twin of the log's {show(old)}; if "
            message += f"they are one, build {remedy} plain_ids = true (--plain-ids), and append "
            message += "to the log as it was before this run"
            count = self._counts[kind, type_name]
            yield Problem("twin-id", "warning", message, new, None, None, type_name, count)


def _other_id(id: str, type_name: str) -> str:
    prefix = f"{type_name}:"
    return id[len(prefix) :] if id.startswith(prefix) else prefix + id
