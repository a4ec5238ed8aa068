"""For a message about a name that does not exist."""

from collections.abc import Mapping
from difflib import get_close_matches

from ocelstream.model.problems import show


def did_you_mean(name: str, by_lowercase: Mapping[str, str]) -> str:
    """The end of the sentence, which is empty if no name comes near."""
    nearest = get_close_matches(name.lower(), by_lowercase, n=1, cutoff=0.5)
    return f"; did you mean {show(by_lowercase[nearest[0]])}?" if nearest else ""
