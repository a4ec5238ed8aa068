"""Where the bars of the timeline and the cells of the heat map go."""

import math
from collections import Counter
from typing import TYPE_CHECKING

from ocelstream.model.wording import most_first, percent, period_labels

if TYPE_CHECKING:
    from ocelstream.stages.stats.counts import Stats

WIDTH = 920
LETTER = 7  # about, at the size of the labels

_CHART_HEIGHT = 150
_MOST_ROWS, _MOST_COLUMNS = 40, 16
_LONGEST_LABEL = 28
_ROW_HEIGHT = 24


def cut(name: str, length: int = _LONGEST_LABEL) -> str:
    """Long names often differ only at their end."""
    return name if len(name) <= length else f"{name[: length - 9]}…{name[-8:]}"


def timeline(stats: "Stats") -> list[dict[str, object]]:
    if not stats.timeline:
        return []
    step, highest = min(WIDTH / len(stats.timeline), 110), max(stats.timeline.values())
    labels = period_labels(stats.period, stats.timeline, stats.far_times)
    every = math.ceil((max(map(len, labels)) + 2) * LETTER / step)
    far = {0 if side == "before" else len(labels) - 1 for side in stats.far_times}
    return [
        {
            "x": number * step,
            "width": step - 3,
            "height": count and max(count / highest * _CHART_HEIGHT, 1),
            "count": count,
            "short": _short(count),
            "label": label,
            "is_far": number in far,
            "is_labelled": not number % every and number * step + len(label) * LETTER < WIDTH,
        }
        for number, (label, count) in enumerate(zip(labels, stats.timeline.values()))
    ]


def _short(count: int) -> str:
    if count < 10**4:
        return f"{count:,}"
    return f"{count / 10**3:.0f}k" if count < 10**6 else f"{count / 10**6:.1f}M"


def heat_map(stats: "Stats") -> dict[str, object] | None:
    """Of the most frequent event types, and the object types that those touch most."""
    touching = [name for name in most_first(stats.event_types) if stats.touches.get(name)]
    rows, touched = touching[:_MOST_ROWS], Counter[str]()
    for name in rows:
        touched.update(stats.touches[name])
    if not (columns := most_first(touched)[:_MOST_COLUMNS]):
        return None
    row_label = _LONGEST_LABEL if len(columns) > 8 else 50
    left = max(len(cut(name, row_label)) for name in rows) * LETTER
    longest = max(len(cut(name)) for name in columns) * LETTER
    left, top, overhang = left + 16, round(longest * 0.6) + 20, round(longest * 0.8)
    step = min((WIDTH - left - overhang / 2) // len(columns), 64)
    cells = [
        {
            "x": left + column * step,
            "y": top + row * _ROW_HEIGHT,
            "share": count / stats.event_types[event_type],
            "text": percent(count, stats.event_types[event_type]),
            "count": count,
            "event_type": event_type,
            "object_type": object_type,
        }
        for row, event_type in enumerate(rows)
        for column, object_type in enumerate(columns)
        if (count := stats.touches[event_type].get(object_type, 0))
    ]
    return {
        "rows": rows,
        "row_label": row_label,
        "columns": columns,
        "cells": cells,
        "left": left,
        "top": top,
        "step": step,
        "row_height": _ROW_HEIGHT,
        "width": max(WIDTH, left + len(columns) * step + overhang),
        "other_rows": len(touching) - len(rows),
        "other_columns": len({name for by_type in stats.touches.values() for name in by_type})
        - len(columns),
    }
