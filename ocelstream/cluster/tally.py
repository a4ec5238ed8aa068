"""Warnings for the way back to the client. A span may have a million, so alike ones are counted."""

from collections import Counter
from collections.abc import Collection

from ocelstream.parallel.tasks import Recorder, Warned

_MOST_SUBJECTS = 32


class Tally(Recorder):
    def __init__(self, foreign_types: Collection[str] = (), file: str | None = None) -> None:
        super().__init__(foreign_types, file)
        self._places: dict[tuple[str, str | None], int] = {}
        self._subjects: Counter[str] = Counter()

    def keep(self, warned: Warned) -> None:
        key = warned.code, warned.subject
        if key not in self._places and self._subjects[warned.code] >= _MOST_SUBJECTS:
            key = warned.code, None
        if (place := self._places.get(key)) is None:
            self._places[key] = len(self.warnings)
            self._subjects[warned.code] += 1
            self.warnings.append(warned)
        else:
            first = self.warnings[place]
            self.warnings[place] = first._replace(times=first.times + warned.times)

    def clear(self) -> None:
        self.warnings.clear()
        self._places.clear()
        self._subjects.clear()
