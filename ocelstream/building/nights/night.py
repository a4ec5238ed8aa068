"""Goes on from the places that the log keeps for a mapping, and tells the log how far it got."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from hashlib import blake2b

from ocelstream.building.mapping.blocks import Block
from ocelstream.building.nights.choosing import Choice, Chooser
from ocelstream.building.nights.corrected_types import CorrectedTypes
from ocelstream.building.nights.cursor_cells import CursorCells
from ocelstream.building.nights.older_places import MisreadPlaceError, checked_place
from ocelstream.building.nights.windows import Window
from ocelstream.building.rows import BlockReader
from ocelstream.building.tables.catalog import TableCatalog
from ocelstream.building.tables.chunks import Chunk
from ocelstream.building.tables.options import Cursor
from ocelstream.building.tables.table import Table
from ocelstream.formats.reading import Reading
from ocelstream.formats.sqlite.append.places import (
    Bookmark,
    CursorPlace,
    Move,
    Moves,
    StoredLog,
    place_text,
)
from ocelstream.model.problems import Reporter, show
from ocelstream.model.summary import CursorCount
from ocelstream.spill.scratch import Scratch


@dataclass
class _Followed:
    """A table with a cursor."""

    table: Table
    found: Bookmark
    window: Window
    is_checked: bool  # see `Bookmark`


@dataclass
class Night:
    log: StoredLog  # open while the records are made
    scratch: Scratch  # open until they are in the log
    moves: Moves
    full: bool = False
    counts: list[CursorCount] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._followed: dict[str, _Followed] = {}
        self._contested: set[str] = set()  # tables read whole, in which others have a place
        self._changed = self.scratch.table()  # records that their own rows may have changed
        self.moves.are_corrections = self._have_all_changed

    def choices(
        self, mapping: str, readers: list[BlockReader], catalog: TableCatalog, scratch: Scratch
    ) -> Iterator[Choice]:
        """`mapping` is its fingerprint. The blocks must read each choice before the next."""
        reporter, blocks = catalog.context.reading.reporter, [reader.block for reader in readers]
        tables = {block.table: catalog.table(block.table) for block in blocks}
        self._begin(mapping, blocks, tables, catalog)
        corrected = CorrectedTypes(blocks, {*self._followed}, self.log, scratch.sorter())
        watched = [r for r in readers if corrected.concerns(r.block) and not r.mapper.has_plain_ids]
        watched = watched if self.log.exists else []
        for reader in watched:
            reader.listener = corrected.see_mapped
        windows = {name: followed.window for name, followed in self._followed.items()}
        for choice in Chooser(readers, windows, scratch).choices(tables):
            for reader, chosen in choice.by_reader.items():
                if self._contested:
                    self._note_changed(reader, choice.chunk)
                if not all(chosen) and (reader in watched or reader.learns_from_all_rows):
                    left_out = choice.chunk.only([not is_chosen for is_chosen in chosen])
                    reader.learn_from(left_out)
                    if reader in watched:
                        corrected.see_left_out(reader, left_out)
            yield choice
        corrected.advise(reporter)
        self._finish(readers, catalog.context.reading)

    def _begin(
        self, mapping: str, blocks: list[Block], tables: dict[str, Table], catalog: TableCatalog
    ) -> None:
        bookmarks, reporter = self.log.bookmarks(), catalog.context.reading.reporter
        for name, table in tables.items():
            if cursor := catalog.cursor_of(name):
                of_table = [block for block in blocks if block.table == name]
                found = bookmarks.get((mapping, name), Bookmark())
                self._followed[name] = self._follow(table, cursor, of_table, found)
        known = {table for _, table in bookmarks if table in self._followed}
        if known and not self.full and all(digest != mapping for digest, _ in bookmarks):
            message = f"the log's place in table {show(min(known))} belongs to another mapping, "
            message += "or to other parameters or sources, so this run starts from the beginning"
            reporter.warn("new-cursor", message)
        in_part = {name for name, f in self._followed.items() if f.window.since is not None}
        self.moves.mapping, self.moves.read_whole = mapping, tables.keys() - in_part
        others = {
            table for (digest, table), b in bookmarks.items() if digest != mapping and b.place
        }
        self._contested = others & self.moves.read_whole

    def _follow(
        self, table: Table, cursor: Cursor, blocks: list[Block], found: Bookmark
    ) -> _Followed:
        cells = CursorCells(table, table.column(cursor.column, cursor.place), blocks)
        reading, start = table.context.reading, None if self.full else found.place
        reason, is_checked = None, start is None or found.is_checked
        if found.dropped_place is not None and not self.full:
            reason = "a run with another mapping, or other parameters or sources, has replaced "
            reason += f"records of table {show(table.name)}"
        if start is not None and not is_checked and (sample := _sample(table, cells)):
            try:
                start = checked_place(start, cells, cursor, sample, blocks, reading.settings)
            except MisreadPlaceError as cause:
                reason = f"an earlier release has stored the wrong place {place_text(start)} for "
                reason, start = f"{reason}table {show(table.name)}: {cause}", None
            is_checked = True
        if reason is not None:
            message = f"{reason}, so this run reads that table from the beginning"
            reading.reporter.warn("new-cursor", message, subject=table.name)
        return _Followed(table, found, Window(cells, cursor, start), is_checked)

    def _note_changed(self, reader: BlockReader, chunk: Chunk) -> None:
        name = reader.block.table
        if reader.block.id is None or (name in self._contested and name not in self._followed):
            return
        if name in self._contested:
            found, window = self._followed[name].found, self._followed[name].window
            former = found.dropped_place if found.place is None else found.place
            chunk = chunk.only(window.after(former, chunk))
        self._changed.put(filter(None, reader.ids_in(chunk)))

    def _have_all_changed(self, ids: Iterable[str]) -> bool:
        """Without this, two plants that both have corrections would drop each other's places."""
        if not self._contested:
            return True
        answers = self._changed.look_up(ids, lambda id: [id])
        return all(found for _, (found,) in answers)

    def _finish(self, readers: list[BlockReader], reading: Reading) -> None:
        reporter = reading.reporter
        with_rejects = {r.block.table for r in readers if r.count.rejected}
        # A row that is set aside before any block sees it may belong to any table, through a query.
        if reading.rejects and reading.rejects.count > sum(r.count.rejected for r in readers):
            with_rejects.update(self._followed)
        in_part = [f.found for f in self._followed.values() if f.window.since is not None]
        if rejected_at := min(filter(None, (found.rejected_at for found in in_part)), default=None):
            message = f"the run of {rejected_at} set rows aside, which a night does not read "
            message += "again; once they are mended, run with --full (full=True)"
            reporter.warn("earlier-rejects", message)
        for name, followed in self._followed.items():
            window = followed.window
            window.finish(reporter)
            move = Move(
                name,
                window.column,
                followed.found.place,
                window.reached,
                followed.is_checked,
                has_rejects=name in with_rejects,
                is_behind=_check_if_behind(followed, reporter),
            )
            self.moves.tables.append(move)
            self.counts.append(CursorCount(name, move.column, *_texts(window.since, move.reached)))


def _check_if_behind(followed: _Followed, reporter: Reporter) -> bool:
    """As after a restore from a backup. It is remembered, since the table will catch up."""
    table, window = followed.table, followed.window
    if window.start is None or window.since is None:
        return False
    is_behind = not window.has_come_to_start and (
        window.has_read_any or (not table.was_read and _sample(table, window.cells) is not None)
    )
    if is_behind:
        message = f"table {show(table.name)} ends before its place {place_text(window.start)}"
    elif when := followed.found.behind_at:
        message = f"in the run of {when}, table {show(table.name)} ended before its place"
    else:
        return False
    message += ", as after a restore from a backup, so new rows may have been passed over; run "
    message += "with --full (full=True), which reads them and may lower the place"
    reporter.warn("source-behind", message, subject=table.name)
    return is_behind


def _sample(table: Table, cells: CursorCells) -> Chunk | None:
    """Some rows, of which one at least has a cursor."""
    found = None
    for chunk in table.sample(cells.column):
        if found is None and any(cells.texts(chunk)):
            found = chunk
    return found


def _texts(*places: CursorPlace | None) -> list[str | None]:
    return [None if place is None else place_text(place) for place in places]


def fingerprint(parts: Mapping[str, object]) -> str:
    """If a release changed this, every log would be read from the beginning once."""

    def plain(value: object) -> object:
        return dict(value) if isinstance(value, Mapping) else str(value)

    text = json.dumps(parts, sort_keys=True, default=plain)
    return blake2b(text.encode(), digest_size=16).hexdigest()
