"""The attributes in the output of `stats`. One that many types share is shown only once."""

from collections import Counter
from typing import Any

from ocelstream.cli.layout import TableLine, shortened
from ocelstream.model.wording import missing_texts, most_first, percent, values_texts

_LEAST_SHARING = 3  # two ranges side by side are still worth comparing
_MOST_NAMED = 4


class Attributes:
    """Of events or of objects. The arguments are fields of `Stats`."""

    def __init__(
        self,
        totals: dict[str, int],
        filled: dict[str, dict[str, int]],
        values: dict[str, dict[str, dict[str, Any]]],
    ) -> None:
        self._totals, self._filled, self._values = totals, filled, values
        owners: dict[tuple[str, str], list[str]] = {}
        for type_name in most_first(totals):
            for name, described in values[type_name].items():
                owners.setdefault((name, described["type"]), []).append(type_name)
        self._shared = [
            (name, described)
            for (name, _), described in owners.items()
            if len(described) >= _LEAST_SHARING
        ]
        self.own_filled = {type_name: dict(described) for type_name, described in filled.items()}
        for name, types in self._shared:
            for type_name in types:
                del self.own_filled[type_name][name]

    def own_values(self, width: int) -> list[TableLine]:
        lines: list[TableLine] = []
        for type_name in most_first(self._totals):
            for number, name in enumerate(self.own_filled[type_name]):
                described = self._values[type_name][name]
                owner = "" if number else type_name
                cells = [owner, shortened(name, width // 4), described["type"]]
                share = self._filled[type_name][name], self._totals[type_name]
                lines.append((cells, values_texts(described, *share) + missing_texts(*share)))
        return lines

    def shared_values(self) -> list[TableLine]:
        return [self._shared_line(name, types) for name, types in self._shared]

    def _shared_line(self, name: str, types: list[str]) -> TableLine:
        united = _united([self._values[type_name][name] for type_name in types])
        filled = sum(self._filled[type_name][name] for type_name in types)
        records = sum(self._totals[type_name] for type_name in types)
        are_few = len(types) <= _MOST_NAMED
        owners = ", ".join(map(shortened, types)) if are_few else f"{len(types):,} types"
        where = "all types" if len(types) == len(self._totals) else owners
        cells = [name, united["type"], percent(filled, records)]
        return cells, [*values_texts(united, filled, records), f"in {where}"]


def _united(each: list[dict[str, Any]]) -> dict[str, Any]:
    """A value is left out if some type may have it without listing it."""
    united = dict(next((part for part in each if "example" in part), each[0]))
    counts = Counter[Any]()
    if ends := [part[end] for part in each for end in ("min", "max") if end in part]:
        united |= {"min": min(ends), "max": max(ends)}
    for value, count in (entry for part in each for entry in part["frequent"]):
        counts[value] += count
    distinct = max(len(counts), *(part["distinct"] for part in each))
    cut_lists = [
        dict(part["frequent"]) for part in each if part["distinct"] > len(part["frequent"])
    ]
    frequent = [(v, n) for v, n in counts.most_common() if all(v in part for part in cut_lists)]
    united |= {"values": sum(part["values"] for part in each), "frequent": frequent}
    return united | {"distinct": distinct, "exact": not cut_lists and all(o["exact"] for o in each)}
