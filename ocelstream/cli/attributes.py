"""The attributes in the output of `stats`. One that many types share is shown only once."""

from typing import Any

from ocelstream.cli.layout import TableLine, shortened
from ocelstream.model.wording import most_first, percent, range_text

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
            for name, own in values[type_name].items():
                owners.setdefault((name, own["type"]), []).append(type_name)
        self._shared = [
            (name, own) for (name, _), own in owners.items() if len(own) >= _LEAST_SHARING
        ]
        self.own_filled = {type_name: dict(own) for type_name, own in filled.items()}
        for name, types in self._shared:
            for type_name in types:
                del self.own_filled[type_name][name]

    def own_values(self, width: int) -> list[TableLine]:
        lines: list[TableLine] = []
        for type_name in most_first(self._totals):
            for number, name in enumerate(self.own_filled[type_name]):
                own = self._values[type_name][name]
                cells = ["" if number else type_name, shortened(name, width // 4), own["type"]]
                lines.append((cells, [range_text(own)]))
        return lines

    def shared_values(self) -> list[TableLine]:
        return [self._shared_line(name, types) for name, types in self._shared]

    def _shared_line(self, name: str, types: list[str]) -> TableLine:
        each = [self._values[type_name][name] for type_name in types]
        united = dict(next((own for own in each if "example" in own), each[0]))
        if ends := [own[end] for own in each for end in ("min", "max") if end in own]:
            united |= {"min": min(ends), "max": max(ends)}
        filled = sum(self._filled[type_name][name] for type_name in types)
        share = percent(filled, sum(map(self._totals.__getitem__, types)))
        owners = (
            ", ".join(map(shortened, types))
            if len(types) <= _MOST_NAMED
            else f"{len(types):,} types"
        )
        where = "all types" if len(types) == len(self._totals) else owners
        return [name, united["type"], share], [range_text(united), f"in {where}"]
