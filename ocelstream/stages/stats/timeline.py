"""Counts events over time in bounded memory, without knowing the span beforehand.

Counts are kept by the second, and folded into ever longer periods as they become too many.
"""

from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from itertools import repeat
from operator import sub
from typing import NamedTuple

from ocelstream.model.values.times import EPOCH

_MOST_KEPT = 20_000
_MOST_SHOWN = 24
_DAY = 86_400
_FIRST_MONDAY = 4 * _DAY
_SECOND = timedelta(seconds=1)
_EARLIEST, _LATEST = (
    (time.replace(tzinfo=UTC) - EPOCH) // _SECOND for time in (datetime.min, datetime.max)
)


class _Period(NamedTuple):
    name: str
    seconds: int = 0
    months: int = 0
    shift: int = 0

    def numbers(self, seconds: Iterable[int]) -> list[int]:
        if length := self.seconds:
            return [(second - self.shift) // length for second in seconds]
        return [(time.year * 12 + time.month - 1) // self.months for time in map(_time_at, seconds)]

    def start(self, index: int) -> int:
        if self.seconds:
            return index * self.seconds + self.shift
        year, month = divmod(max(index * self.months, 12), 12)
        return (datetime(year, month + 1, 1, tzinfo=UTC) - EPOCH) // _SECOND


_PERIODS = (
    _Period("second", 1),
    _Period("10 seconds", 10),
    _Period("minute", 60),
    _Period("10 minutes", 600),
    _Period("hour", 3600),
    _Period("6 hours", 6 * 3600),
    _Period("day", _DAY),
    _Period("week", 7 * _DAY, shift=_FIRST_MONDAY),
    _Period("month", months=1),
    _Period("quarter", months=3),
    _Period("year", months=12),
    _Period("decade", months=120),
    _Period("century", months=1200),
    _Period("millennium", months=12_000),
)


class Timeline:
    def __init__(self) -> None:
        self._level = 0
        self._counts: Counter[int] = Counter()

    def add(self, times: list[datetime]) -> None:
        seconds = [span.days * _DAY + span.seconds for span in map(sub, times, repeat(EPOCH))]
        self._counts.update(_PERIODS[self._level].numbers(seconds))
        self._make_room()

    def absorb(self, other: "Timeline") -> None:
        while self._level < other._level:
            self._fold()
        self._counts.update(other._by(_PERIODS[self._level]))
        self._make_room()

    def result(self) -> tuple[str | None, dict[datetime, int]]:
        """The shortest period that gives a small chart, and the count from each period's start."""
        if not self._counts:
            return None, {}
        for period in _PERIODS[self._level :]:
            counts = self._by(period)
            if max(counts) - min(counts) < _MOST_SHOWN:
                break
        indexes = range(min(counts), max(counts) + 1)
        return period.name, {_time_at(period.start(index)): counts[index] for index in indexes}

    def _make_room(self) -> None:
        while len(self._counts) > _MOST_KEPT:
            self._fold()

    def _fold(self) -> None:
        # Weeks straddle months, so counts are never kept by the week.
        level = self._level + (2 if _PERIODS[self._level + 1].shift else 1)
        self._counts, self._level = self._by(_PERIODS[level]), level

    def _by(self, period: _Period) -> Counter[int]:
        if period is _PERIODS[self._level]:
            return self._counts
        counts: Counter[int] = Counter()
        numbers = period.numbers(map(_PERIODS[self._level].start, self._counts))
        for number, count in zip(numbers, self._counts.values()):
            counts[number] += count
        return counts


def _time_at(second: int) -> datetime:
    return EPOCH + timedelta(seconds=min(max(second, _EARLIEST), _LATEST))
