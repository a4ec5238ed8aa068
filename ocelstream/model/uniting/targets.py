"""Relations of which a record has just one, as an order has one buyer."""

from collections.abc import Callable, Iterator

from ocelstream.model.batches import keeping_links
from ocelstream.model.notes import notes_of
from ocelstream.model.problems import Problem, show
from ocelstream.model.records import Event, Object, Relationship, label
from ocelstream.model.uniting.conflicts import Conflicts

# How many targets a relation has: one by the mapping's word, one in these rows, or more.
SINGLE, ONE, SEVERAL = "single", "one", "several"
ANY_TYPE = ""  # for a relation whose rows say the type of its target

TypeOf = Callable[[str], str | None]


def target_clash(
    record: Object | Event, qualifier: str, targets: tuple[str, str], origins: tuple[str, str]
) -> str:
    both = f"both {show(targets[0])}, in {origins[0]}, and {show(targets[1])}, in {origins[1]},"
    return f"{label(record)} has {both} as its single {show(qualifier)}"


class AppendedTargets:
    """Goes by the notes that `build` leaves on its objects."""

    def __init__(self) -> None:
        self._several: set[tuple[str, str]] = set()  # types of objects, each with one of targets

    def observe(self, record: Object) -> None:
        """Every object of the batch, before the first is united."""
        for _, target_type, how_many in _targets_of(record):
            if how_many == SEVERAL:
                self._several.add((record.type, target_type))

    def settled(
        self,
        stored: Object,
        later: Object,
        origins: tuple[str, str],
        conflicts: Conflicts,
        type_of: TypeOf,
    ) -> tuple[Object, Object]:
        """Both, without the relations that have lost."""
        for link, target_type, how_many in [*_targets_of(later)]:
            if how_many != SINGLE and link in stored.relationships:
                continue
            if how_many != SINGLE and (later.type, target_type) in self._several:
                continue
            if not (rivals := _rivals_of(link, target_type, stored, later, type_of)):
                continue
            targets = rivals[0].object_id, link.object_id
            if how_many != SINGLE:
                conflicts.listener(_another_target(later, link.qualifier, targets), None)
            elif conflicts.later_wins(target_clash(later, link.qualifier, targets, origins), later):
                stored = _without(stored, rivals)
            else:
                later = _without(later, [link])
        return stored, later


def _rivals_of(
    link: Relationship, target_type: str, stored: Object, later: Object, type_of: TypeOf
) -> list[Relationship]:
    """The relations of the log in whose place this one stands."""
    alike = [other for other in stored.relationships if other.qualifier == link.qualifier]
    rivals = [other for other in alike if other not in later.relationships]
    if not rivals or target_type == ANY_TYPE:
        return rivals
    target_type = type_of(link.object_id) or target_type  # a stage may have given it another
    return [rival for rival in rivals if type_of(rival.object_id) == target_type]


def _targets_of(record: Object) -> Iterator[tuple[Relationship, str, str]]:
    notes = notes_of(record)
    if notes:
        for target, qualifier, target_type, how_many in notes.targets:
            if (link := Relationship(target, qualifier)) in record.relationships:
                yield link, target_type, how_many


def _without(record: Object, lost: list[Relationship]) -> Object:
    return keeping_links(record, [link for link in record.relationships if link not in lost])


def _another_target(record: Object, qualifier: str, targets: tuple[str, str]) -> Problem:
    message = f"{label(record)} had {show(targets[0])} as {show(qualifier)}, and now has "
    message += f"{show(targets[1])} too; if that is a correction, give the relation single = true, "
    message += "and run again with --on-conflict replace"
    return Problem("another-target", "warning", message, record.id, subject=qualifier)
