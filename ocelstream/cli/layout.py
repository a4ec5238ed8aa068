"""Lines and tables that fit the terminal. What does not fit goes on in the next line."""

import shutil
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from ocelstream.model.problems import printable

_WIDTH_OF_A_PIPE = 100
_NARROWEST = 20
_LONGEST_NAME = 60

# Cells that are aligned, and then items that are listed.
TableLine = tuple[Sequence[str], Sequence[str]]


def screen_width() -> int:
    return max(shutil.get_terminal_size((_WIDTH_OF_A_PIPE, 0)).columns, _NARROWEST)


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def shortened(name: str, width: int = _LONGEST_NAME) -> str:
    name = printable(name)
    return name if width_of(name) <= width else _start(name, width - 3) + "..."


def wrapped(start: str, items: Iterable[str], width: int, joint: str = ", ") -> Iterator[str]:
    """The items after `start`. A line ends between items, or else between words."""
    indent = " " * (width_of(start) if width_of(start) <= width // 2 else min(6, width // 4))
    line, gap = start, ""
    for item in items:
        for word in [item] if len(indent) + width_of(item + joint) <= width else item.split(" "):
            if width_of(line + gap + word + joint.rstrip()) > width and line.strip():
                yield from _broken((line + gap).rstrip(), indent, width)
                line, gap = indent, ""
            line, gap = line + gap + word, " "
        gap = joint
    yield from _broken(line.rstrip(), indent, width)


def table(
    title: str, rows: Sequence[TableLine], width: int, right: int | None = None
) -> Iterator[str]:
    """The column `right` is aligned to the right. The first may be cut to a third of the width."""
    if not rows:
        return
    cells = [[shortened(row[0], min(width // 3, _LONGEST_NAME)), *row[1:]] for row, _ in rows]
    widths = [max(map(width_of, column)) for column in zip(*cells)]
    yield ""
    yield from wrapped("", title.split(" "), width, " ")
    for of_row, (_, items) in zip(cells, rows):
        gaps = (" " * (most - width_of(cell)) for cell, most in zip(of_row, widths))
        padded = (g + c if n == right else c + g for n, (c, g) in enumerate(zip(of_row, gaps)))
        yield from wrapped("".join(f"  {cell}" for cell in padded) + "  ", items, width)


def _broken(line: str, indent: str, width: int) -> Iterator[str]:
    while width_of(line) > width:
        yield (start := _start(line, width))
        line = indent + line[len(start) :]
    yield line


def _start(text: str, width: int) -> str:
    text = text[:width]
    while width_of(text) > width:
        text = text[:-1]
    return text
