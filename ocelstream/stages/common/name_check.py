"""Tells a user who has named a type, an attribute or an id that the log has no such thing."""

from collections.abc import Iterable, Iterator, Mapping

from ocelstream.model.near_names import did_you_mean
from ocelstream.model.problems import Reporter, show

_MOST_CANDIDATES = 20_000
_LONGEST_CANDIDATE = 200


class NameCheck:
    """Warns of names that the user gave and the log turns out not to have."""

    def __init__(
        self, what: str, wanted: Iterable[str], hints: Mapping[str, str] | None = None
    ) -> None:
        """`hints` say, by name in lower case, what a user may have meant in place of a name."""
        self.missing = set(wanted)
        self._hints = hints or {}
        self._what = what
        self._candidates: set[str] = set()
        self._prefixed: dict[str, str] = {}  # as `build` makes Tray:0415 of 0415

    def see(self, names: Iterable[str]) -> None:
        if not self.missing:
            return
        for name in names:
            self.missing.discard(name)
            if len(self._candidates) < _MOST_CANDIDATES and len(name) < _LONGEST_CANDIDATE:
                self._candidates.add(name)
            if (rest := name.partition(":")[2]) and rest in self.missing:
                self._prefixed.setdefault(rest, name)

    def absorb(self, copy: "NameCheck") -> None:
        """Take in what a copy of this check has seen."""
        self.missing &= copy.missing
        self._prefixed = copy._prefixed | self._prefixed
        self.see(sorted(copy._candidates))

    def report(self, reporter: Reporter) -> None:
        for message, name in self.complaints():
            reporter.warn("unknown-name", message, subject=name)
        self.missing.clear()  # so that it is said once

    def complaints(self) -> Iterator[tuple[str, str]]:
        """A message for each missing name, with that name."""
        for name in sorted(self.missing):
            yield f"the log has no {self._what} {show(name)}{self.hint(name)}", name

    def hint(self, name: str) -> str:
        """The end of a message about a name that is missing."""
        if name in self._prefixed:
            return f"; did you mean {show(self._prefixed[name])}?"
        by_lowercase = {other.lower(): other for other in sorted(self._candidates)}
        if name.lower() in self._hints and name.lower() not in by_lowercase:
            return f"; {self._hints[name.lower()]}"
        return did_you_mean(name, by_lowercase)
