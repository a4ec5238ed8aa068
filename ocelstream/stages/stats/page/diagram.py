"""Where the boxes and arrows of the object types' relations go: around an ellipse."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ocelstream.stages.stats.page.charts import LETTER, WIDTH, cut

if TYPE_CHECKING:
    from ocelstream.stages.stats.counts import Stats

Pair = tuple[str, str]

_MOST_BOXES, _MOST_ARROWS = 12, 20
_LONGEST_LABEL = 22
_HALF_HEIGHT = 20
_MARGIN = 66
_ROW_HEIGHT = 105
_HALF_WIDTH = 350
_BEND = 22


@dataclass
class Box:
    name: str
    label: str
    count: int
    at: complex
    half_width: float
    half_height: float = _HALF_HEIGHT

    def edge_towards(self, point: complex) -> complex:
        way = point - self.at
        scale = max(abs(way.real) / (self.half_width + 3), abs(way.imag) / (self.half_height + 3))
        return self.at + way / scale


def of_relations(stats: "Stats") -> dict[str, object] | None:
    """The most frequent relations, for as long as their types have room."""
    counts = Counter(
        {(s, t): n for s, by_target in stats.object_relations.items() for t, n in by_target.items()}
    )
    shown: dict[Pair, int] = {}
    names: dict[str, None] = {}
    for pair, count in counts.most_common():
        if len(shown) < _MOST_ARROWS and len({*names, *pair}) <= _MOST_BOXES:
            shown[pair] = count
            names |= dict.fromkeys(pair)
    if not shown:
        return None
    places = _places(len(names))
    centre, boxes = complex(WIDTH / 2, max(place.imag for place in places) + _MARGIN), {}
    for place, name in zip(places, _neighbours_together([*names], shown, places)):
        label = cut(name, _LONGEST_LABEL)
        half_width = max(len(label), len(f"{stats.object_types[name]:,}"), 5) * LETTER * 0.58 + 10
        boxes[name] = Box(name, label, stats.object_types[name], centre + place, half_width)
    most = max(shown.values())
    arrows = [
        _arrow(boxes[source], boxes[target], centre, is_mutual=(target, source) in shown)
        | {"source": source, "target": target, "count": n, "width": 1 + 2.5 * math.sqrt(n / most)}
        for (source, target), n in shown.items()
    ]
    return {
        "boxes": boxes.values(),
        "arrows": arrows,
        "height": 2 * centre.imag,
        "others": len(counts) - len(shown),
    }


def _places(count: int) -> list[complex]:
    """Around the centre. Many boxes stand in two arcs, since they are wider than they are high."""
    if count <= 6:
        width, height = min(90 * count, _HALF_WIDTH) * (count > 1), 20 * count * (count > 2)
        angles = (math.pi + 2 * math.pi * number / count for number in range(count))
        return [complex(width * math.cos(angle), height * math.sin(angle)) for angle in angles]
    rows = math.ceil(count / 2)
    heights = [2 * row / (rows - 1) - 1 for row in range(rows)]
    arc = [
        complex(_HALF_WIDTH * (1 - 0.6 * y * y), y * (rows - 1) * _ROW_HEIGHT / 2) for y in heights
    ]
    return [*arc, *(-place for place in arc)][:count]


def _neighbours_together(
    names: list[str], pairs: dict[Pair, int], places: list[complex]
) -> list[str]:
    """It moves one name at a time, while that shortens arrows or frees them from other boxes."""
    costs = [[_cost(start, end, places) for end in places] for start in places]

    def length(order: list[str]) -> int:
        return sum(costs[order.index(source)][order.index(target)] for source, target in pairs)

    while True:
        others = [(name, [other for other in names if other != name]) for name in names]
        moves = (
            [*rest[:at], name, *rest[at:]] for name, rest in others for at in range(len(names))
        )
        if length(best := min(moves, key=length)) >= length(names):
            return names
        names = best


def _cost(start: complex, end: complex, places: list[complex]) -> int:
    points = [start + (end - start) * step / 10 for step in range(11)]
    gaps = (point - place for place in places if place not in (start, end) for point in points)
    is_hidden = any(abs(gap.real) < 110 and abs(gap.imag) < 2 * _HALF_HEIGHT for gap in gaps)
    return round(abs(end - start)) + WIDTH * is_hidden


def _arrow(source: Box, target: Box, centre: complex, *, is_mutual: bool) -> dict[str, object]:
    if source is target:
        outwards = 1j if source.at.imag > centre.imag + 1 else -1j
        base = source.at + outwards * (source.half_height + 2)
        points = [base - 14, base - 30 + 34 * outwards, base + 30 + 34 * outwards, base + 14]
        return {"path": _path("C", points), "at": base + 35 * outwards}
    way = target.at - source.at
    control = source.at + way / 2 + (2j * _BEND * way / abs(way) if is_mutual else 0)
    start, end = source.edge_towards(control), target.edge_towards(control)
    # Off the middle, where arrows across the ellipse would meet.
    at = 0.36 * start + 0.48 * control + 0.16 * end if is_mutual else 0.58 * start + 0.42 * end
    return {"path": _path("Q", [start, control if is_mutual else (start + end) / 2, end]), "at": at}


def _path(curve: str, points: list[complex]) -> str:
    first, *others = (f"{point.real:.1f} {point.imag:.1f}" for point in points)
    return f"M {first} {curve} {' '.join(others)}"
