"""Counts events over time in bounded memory, without knowing the span beforehand.

Counts are kept by the second, and folded into ever longer periods as they become too many.
"""

from bisect import bisect_left
from collections import Counter
from datetime import datetime, tzinfo
from itertools import accumulate
from typing import NamedTuple

from ocelstream.model.values.times import EPOCH
from ocelstream.stages.stats.periods import (
    DAY,
    PERIODS,
    WEEK,
    YEAR,
    Period,
    start_after,
    start_of,
    time_at,
)

_MOST_KEPT = 20_000
_MOST_SHOWN = 24
# A time is far if the gap to the others is longer than both of these.
_LEAST_GAP, _SPANS_IN_A_GAP = 2 * YEAR, 3
# Far times are few if they are at most this share of the events, or lie on so many days.
_FEW_EVENTS, _FEW_DAYS = 0.05, 5

ByPeriod = Counter[int]  # by the second at which a period starts


class Chart(NamedTuple):
    period: str | None
    counts: dict[datetime, int]  # from each period's start
    far: dict[str, int]  # under "before" and "after"; they are the first and the last of the counts


class Timeline:
    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._level = zone, 0
        self._counts = ByPeriod()

    def add(self, times: list[datetime]) -> None:
        spans = [time - EPOCH for time in times]
        self._add(ByPeriod([span.days * DAY + span.seconds for span in spans]), 0)

    def absorb(self, other: "Timeline") -> None:
        while self._level < other._level:
            self._fold()
        self._add(other._counts, other._level)

    def chart(self) -> Chart:
        """By the shortest period that gives few bars."""
        if not self._counts:
            return Chart(None, {}, {})
        before, usual, after = _without_far_times(self._counts)
        for period in PERIODS[self._level :]:
            if starts := self._starts(period, min(usual), max(usual)):
                break
        counts = self._by(period, usual)
        bars = {start: counts[start] for start in starts}
        sides = {side: far for side, far in (("before", before), ("after", after)) if far}
        for far in sides.values():
            bars[start_of(period, min(far), self._zone)] = far.total()
        by_time = {time_at(start, self._zone): bars[start] for start in sorted(bars)}
        return Chart(period.name, by_time, {side: far.total() for side, far in sides.items()})

    def _add(self, counts: ByPeriod, level: int) -> None:
        is_alike = level == self._level
        self._counts.update(counts if is_alike else self._by(PERIODS[self._level], counts))
        while len(self._counts) > _MOST_KEPT:
            self._fold()

    def _fold(self) -> None:
        # Weeks straddle months, so counts are never kept by the week.
        self._level += 2 if PERIODS[self._level + 1] == WEEK else 1
        self._counts = self._by(PERIODS[self._level], self._counts)

    def _by(self, period: Period, counts: ByPeriod) -> ByPeriod:
        found: dict[int, int] = {}
        start = end = min(counts, default=0)
        for second in sorted(counts):
            if second >= end:
                start = start_of(period, second, self._zone)
                end = start_after(period, start, self._zone)
                found.setdefault(start, 0)
            found[start] += counts[second]
        return ByPeriod(found)

    def _starts(self, period: Period, first: int, last: int) -> list[int]:
        """Of all periods from one second to another. Empty if they are too many to show."""
        starts, end = [start_of(period, first, self._zone)], start_of(period, last, self._zone)
        while starts[-1] < end and len(starts) < _MOST_SHOWN:
            starts.append(start_after(period, starts[-1], self._zone))
        return starts if starts[-1] == end else []


def _without_far_times(counts: ByPeriod) -> tuple[ByPeriod, ByPeriod, ByPeriod]:
    """Those before, the usual ones, and those after. The usual ones grow from the median."""
    starts, total = sorted(counts), counts.total()
    first = last = bisect_left([*accumulate(counts[start] for start in starts)], total / 2)
    while True:
        reach = max(_LEAST_GAP, _SPANS_IN_A_GAP * (starts[last] - starts[first]))
        if first > 0 and starts[first] - starts[first - 1] <= reach:
            first -= 1
        elif last + 1 < len(starts) and starts[last + 1] - starts[last] <= reach:
            last += 1
        else:
            break
    runs = starts[:first], starts[first : last + 1], starts[last + 1 :]
    before, usual, after = (ByPeriod({start: counts[start] for start in run}) for run in runs)
    far, days = total - usual.total(), {start // DAY for start in before + after}
    are_few = far <= _FEW_EVENTS * total or (len(days) <= _FEW_DAYS and 2 * far < total)
    return (before, usual, after) if are_few else (ByPeriod(), counts, ByPeriod())
