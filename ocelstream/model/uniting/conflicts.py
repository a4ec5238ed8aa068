"""`on_conflict`: what happens when a later record contradicts an earlier one of its id."""

import json
from collections import Counter
from collections.abc import Callable
from typing import Literal, get_args

from ocelstream.model.problems import Problem, error, show
from ocelstream.model.records import Event, Object, kind_of, label
from ocelstream.model.uniting.sameness import event_clash
from ocelstream.model.values.types import as_text

OnConflict = Literal["error", "keep", "replace", "reject"]
POLICIES: tuple[OnConflict, ...] = get_args(OnConflict)

# It gets each conflict that was settled, and the later record if that is to be set aside.
Listener = Callable[[Problem, str | None], object]


def check_policy(policy: object, *, has_rejects: bool) -> None:
    if policy not in POLICIES:
        message = f"on_conflict must be one of {', '.join(POLICIES)}, not {show(policy)}"
        raise error("usage", message)
    if policy == "reject" and not has_rejects:
        message = "--on-conflict reject needs a file for the later records; add --rejects FILE"
        raise error("usage", f"{message} (rejects=)")


class Conflicts:
    def __init__(self, policy: OnConflict, listener: Listener) -> None:
        self.policy = policy
        self.listener = listener

    def later_wins(self, clash: str, later: Object | Event, count: int = 1) -> bool:
        """`clash` says what differs. `count` is how many of an object's values do."""
        id, original = later.id, None
        if self.policy == "error":
            remedy = "correct one of them, or choose with --on-conflict (on_conflict=)"
            raise error("conflict", f"{clash}; {remedy}", id)
        if self.policy == "replace":
            message = f"{clash}; the later replaced the earlier"
            problem = Problem("replaced-earlier", "warning", message, id, count=count)
        elif self.policy == "keep":
            message = f"{clash}; the earlier was kept"
            problem = Problem("kept-earlier", "warning", message, id, count=count)
        else:
            message, original = f"{clash}; the later was set aside", _as_line(later)
            problem = Problem("rejected-later", "warning", message, id, count=count)
        self.listener(problem, original)
        return self.policy == "replace"

    def later_event_wins(
        self, stored: Event, later: Event, origins: tuple[str, str], *, is_built: bool
    ) -> bool:
        """An event is replaced as a whole, which surprises if a mapping only adds a value."""
        clash = event_clash(stored, later, origins)
        had, has = (Counter(link[1] for link in e.relationships) for e in (stored, later))
        if not (lost := had - has):
            return self.later_wins(clash, later)
        relations = f"{lost.total():,} of its relations, such as one as {show(next(iter(lost)))}"
        wins = self.later_wins(f"{clash}; replacing it costs it {relations}", later)
        if wins and is_built:
            message = f"{label(later)} was replaced as a whole, and so has lost {relations}; "
            message += "to keep them, its block must have all of the event's relations"
            self.listener(Problem("fewer-relations", "warning", message, later.id), None)
        return wins


def _as_line(record: Object | Event) -> str:
    """As JSON Lines has it, so that it can be corrected and read again."""
    line: dict[str, object] = {"kind": kind_of(record), "id": record.id, "type": record.type}
    if isinstance(record, Event):
        line["time"] = record.time
        line["attributes"] = [{"name": n, "value": v} for n, v in record.attributes.items()]
    else:
        line["attributes"] = [entry._asdict() for entry in record.attributes]
    line["relationships"] = [{"objectId": id, "qualifier": q} for id, q in record.relationships]
    return json.dumps(line, ensure_ascii=False, default=as_text)
