"""A run that adds to a log, and goes on from the places that the log keeps for its mapping."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from hashlib import blake2b

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.tables.catalog import Catalog
from ocelstream.building.windows import Window
from ocelstream.formats.sqlite.append.places import Move, StoredLog, place_text
from ocelstream.model.problems import Reporter, show
from ocelstream.model.summary import CursorCount


@dataclass
class Night:
    full: bool = False
    log: StoredLog | None = None  # open while the records are made
    # These are filled in by the run:
    moves: list[Move] = field(default_factory=list)
    counts: list[CursorCount] = field(default_factory=list)
    _windows: dict[str, Window] = field(default_factory=dict)

    def begin(self, mapping: str, blocks: list[Block], catalog: Catalog) -> dict[str, Window]:
        """`mapping` is its fingerprint."""
        reading = catalog.context.reading
        cursors = {block.table: c for block in blocks if (c := catalog.cursor_of(block.table))}
        places = self.log.places() if self.log and cursors else {}
        for name, cursor in cursors.items():
            table, found = catalog.table(name), places.get((mapping, name))
            column, settings = table.column(cursor.column, cursor.place), reading.settings
            for block in blocks:  # which may know better how to read that column
                if block.table == name and block.time and block.time.columns == (column,):
                    zone, formats = block.settings.timezone, block.settings.time_formats
                    settings = replace(settings, timezone=zone or settings.timezone)
                    settings = replace(settings, time_formats=formats or settings.time_formats)
            window = Window(table, cursor, None if self.full else found, settings)
            self._windows[name] = window
            self.moves.append(Move(mapping, name, column, found, window.since is None, None))
        known = {table for _, table in places if table in cursors}
        if known and not self.full and all(own != mapping for own, _ in places):
            message = f"the log's place in table {show(min(known))} belongs to another mapping, "
            message += "or to other parameters or sources, so this run starts from the beginning"
            reading.reporter.warn("new-cursor", message)
        return self._windows

    def finish(self, reporter: Reporter) -> None:
        for at, (name, window) in enumerate(self._windows.items()):
            window.finish(reporter)
            self.moves[at] = self.moves[at]._replace(reached=window.reached)
            since, reached = (
                p if p is None else place_text(p) for p in (window.since, window.reached)
            )
            self.counts.append(CursorCount(name, window.column, since, reached))


def fingerprint(parts: Mapping[str, object]) -> str:
    """If a release changed this, every log would be read from the beginning once."""

    def plain(value: object) -> object:
        return dict(value) if isinstance(value, Mapping) else str(value)

    text = json.dumps(parts, sort_keys=True, default=plain)
    return blake2b(text.encode(), digest_size=16).hexdigest()
